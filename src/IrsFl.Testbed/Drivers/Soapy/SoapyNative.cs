using System.Runtime.InteropServices;
using IrsFl.Testbed.Devices;

namespace IrsFl.Testbed.Drivers.Soapy;

/// <summary>Loads libSoapySDR at first use, and takes over the strings and lists that it returns.</summary>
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

    public static string[] TakeKeys(nint argumentInfos, nuint count)
    {
        var keys = new string[count];
        for (var i = 0; i < keys.Length; i++)
        {
            keys[i] = Marshal.PtrToStringUTF8(((ArgInfo*)argumentInfos)[i].Key) ?? "";
        }

        SoapySDRArgInfoList_clear(argumentInfos, count);
        return keys;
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
                $"SoapySDR 0.8 is needed, and {(version is null ? $"{names[0]} was not found" : $"version {version} was found")}. "
                    + "Install it with your radio's module (Debian: apt install libsoapysdr0.8 soapysdr-module-uhd; "
                    + "macOS: brew install soapysdr; Windows: PothosSDR), or name it in IRSFL_SOAPY_LIBRARY."
            );
        }

        NativeLibrary.SetDllImportResolver(typeof(SoapyNative).Assembly, (name, _, _) => name == Library ? handle : 0);
        return handle;
    }
}
