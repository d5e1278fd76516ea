using System.Runtime.InteropServices;
using IrsFl.Testbed.Devices;

namespace IrsFl.Testbed.Drivers.Soapy;

/// <summary>SoapySDR 0.8's C API, under its own names. The library is loaded at first use.</summary>
internal static unsafe partial class SoapyNative
{
    private const string Library = "SoapySDR";
    private const StringMarshalling Utf8 = StringMarshalling.Utf8;
    private static readonly Lazy<nint> Handle = new(Load);

    /// <summary>Loads the library, or says how to install it.</summary>
    public static void EnsureLoaded() => _ = Handle.Value;

    /// <summary>A string that the library made for us to free.</summary>
    public static string TakeString(nint text)
    {
        var value = Marshal.PtrToStringUTF8(text) ?? "";
        SoapySDR_free(text);
        return value;
    }

    public static string[] TakeStrings(nint* items, nuint count)
    {
        var values = new string[count];
        for (var i = 0; i < values.Length; i++)
        {
            values[i] = Marshal.PtrToStringUTF8(items[i]) ?? "";
        }

        SoapySDRStrings_clear(&items, count);
        return values;
    }

    public static Dictionary<string, string> TakePairs(Kwargs pairs)
    {
        var values = new Dictionary<string, string>();
        for (nuint i = 0; i < pairs.Size; i++)
        {
            values[Marshal.PtrToStringUTF8(pairs.Keys[i]) ?? ""] = Marshal.PtrToStringUTF8(pairs.Values[i]) ?? "";
        }

        SoapySDRKwargs_clear(&pairs);
        return values;
    }

    private static nint Load()
    {
        // The unversioned names come only with the development packages.
        string[] names =
            Environment.GetEnvironmentVariable("IRSFL_SOAPY_LIBRARY") is { Length: > 0 } chosen ? [chosen]
            : OperatingSystem.IsWindows() ? ["SoapySDR.dll"]
            : OperatingSystem.IsMacOS()
                ? ["libSoapySDR.0.8.dylib", "/opt/homebrew/lib/libSoapySDR.0.8.dylib", "/usr/local/lib/libSoapySDR.0.8.dylib"]
            : ["libSoapySDR.so.0.8", "libSoapySDR.so"];
        var handle = names
            .Select(name => NativeLibrary.TryLoad(name, out var loaded) ? loaded : 0)
            .FirstOrDefault(loaded => loaded != 0);
        var version =
            handle != 0 && NativeLibrary.TryGetExport(handle, "SoapySDR_getABIVersion", out var getter)
                ? Marshal.PtrToStringUTF8(((delegate* unmanaged<nint>)getter)())
                : null;
        if (version?.Split('-')[0] != "0.8")
        {
            throw new DeviceFaultException(
                DeviceFault.Unavailable,
                $"SoapySDR 0.8 is needed, and {(version is null ? $"{names[0]} was not found" : $"version {version} was found")}. Install it with your radio's module "
                    + "(Debian: apt install libsoapysdr0.8 soapysdr-module-uhd; macOS: brew install soapysdr; Windows: PothosSDR), or name it in IRSFL_SOAPY_LIBRARY."
            );
        }

        NativeLibrary.SetDllImportResolver(typeof(SoapyNative).Assembly, (name, _, _) => name == Library ? handle : 0);
        return handle;
    }

    [StructLayout(LayoutKind.Sequential)]
    public readonly struct Kwargs
    {
        public readonly nuint Size;
        public readonly nint* Keys;
        public readonly nint* Values;
    }

    [LibraryImport(Library)]
    public static partial void SoapySDR_free(nint pointer);

    [LibraryImport(Library)]
    public static partial void SoapySDRStrings_clear(nint** items, nuint count);

    [LibraryImport(Library)]
    public static partial void SoapySDRKwargs_clear(Kwargs* pairs);

    [LibraryImport(Library, StringMarshalling = Utf8)]
    public static partial nint SoapySDR_loadModule(string path);

    [LibraryImport(Library)]
    public static partial int SoapySDRDevice_lastStatus();

    [LibraryImport(Library)]
    public static partial nint SoapySDRDevice_lastError();

    [LibraryImport(Library, StringMarshalling = Utf8)]
    public static partial nint SoapySDRDevice_makeStrArgs(string arguments);

    [LibraryImport(Library)]
    public static partial int SoapySDRDevice_unmake(nint device);

    [LibraryImport(Library)]
    public static partial nint SoapySDRDevice_getHardwareKey(nint device);

    [LibraryImport(Library)]
    public static partial Kwargs SoapySDRDevice_getHardwareInfo(nint device);

    [LibraryImport(Library)]
    public static partial nuint SoapySDRDevice_getNumChannels(nint device, int direction);

    [LibraryImport(Library, StringMarshalling = Utf8)]
    public static partial int SoapySDRDevice_setAntenna(nint device, int direction, nuint channel, string name);

    [LibraryImport(Library)]
    public static partial nint SoapySDRDevice_getAntenna(nint device, int direction, nuint channel);

    [LibraryImport(Library)]
    public static partial int SoapySDRDevice_setGainMode(nint device, int direction, nuint channel, byte isAutomatic);

    [LibraryImport(Library)]
    public static partial int SoapySDRDevice_setGain(nint device, int direction, nuint channel, double gainDb);

    [LibraryImport(Library)]
    public static partial double SoapySDRDevice_getGain(nint device, int direction, nuint channel);

    [LibraryImport(Library)]
    public static partial int SoapySDRDevice_setFrequency(
        nint device,
        int direction,
        nuint channel,
        double hertz,
        Kwargs* arguments
    );

    [LibraryImport(Library)]
    public static partial double SoapySDRDevice_getFrequency(nint device, int direction, nuint channel);

    [LibraryImport(Library)]
    public static partial int SoapySDRDevice_setSampleRate(nint device, int direction, nuint channel, double hertz);

    [LibraryImport(Library)]
    public static partial double SoapySDRDevice_getSampleRate(nint device, int direction, nuint channel);

    [LibraryImport(Library)]
    public static partial int SoapySDRDevice_setReferenceClockRate(nint device, double hertz);

    [LibraryImport(Library, StringMarshalling = Utf8)]
    public static partial int SoapySDRDevice_setClockSource(nint device, string source);

    [LibraryImport(Library)]
    public static partial nint SoapySDRDevice_getClockSource(nint device);

    [LibraryImport(Library, StringMarshalling = Utf8)]
    public static partial int SoapySDRDevice_setTimeSource(nint device, string source);

    [LibraryImport(Library)]
    public static partial nint SoapySDRDevice_getTimeSource(nint device);

    [LibraryImport(Library, StringMarshalling = Utf8)]
    public static partial byte SoapySDRDevice_hasHardwareTime(nint device, string what);

    [LibraryImport(Library, StringMarshalling = Utf8)]
    public static partial long SoapySDRDevice_getHardwareTime(nint device, string what);

    [LibraryImport(Library, StringMarshalling = Utf8)]
    public static partial int SoapySDRDevice_setHardwareTime(nint device, long timeNs, string what);

    [LibraryImport(Library)]
    public static partial nint* SoapySDRDevice_listSensors(nint device, out nuint count);

    [LibraryImport(Library, StringMarshalling = Utf8)]
    public static partial nint SoapySDRDevice_readSensor(nint device, string key);

    [LibraryImport(Library, StringMarshalling = Utf8)]
    public static partial nint SoapySDRDevice_setupStream(
        nint device,
        int direction,
        string format,
        nuint[] channels,
        nuint count,
        Kwargs* arguments
    );

    [LibraryImport(Library)]
    public static partial int SoapySDRDevice_closeStream(nint device, nint stream);

    [LibraryImport(Library)]
    public static partial nuint SoapySDRDevice_getStreamMTU(nint device, nint stream);

    [LibraryImport(Library)]
    public static partial int SoapySDRDevice_activateStream(nint device, nint stream, int flags, long timeNs, nuint count);

    [LibraryImport(Library)]
    public static partial int SoapySDRDevice_deactivateStream(nint device, nint stream, int flags, long timeNs);

    [LibraryImport(Library)]
    public static partial int SoapySDRDevice_readStream(
        nint device,
        nint stream,
        void** buffers,
        nuint count,
        ref int flags,
        out long timeNs,
        CLong timeoutUs
    );

    [LibraryImport(Library)]
    public static partial int SoapySDRDevice_writeStream(
        nint device,
        nint stream,
        void** buffers,
        nuint count,
        ref int flags,
        long timeNs,
        CLong timeoutUs
    );

    [LibraryImport(Library)]
    public static partial int SoapySDRDevice_readStreamStatus(
        nint device,
        nint stream,
        ref nuint channelMask,
        ref int flags,
        ref long timeNs,
        CLong timeoutUs
    );
}
