using System.Runtime.InteropServices;

namespace IrsFl.Testbed.Drivers.Soapy;

// SoapySDR 0.8's C API, under its own names.
internal static unsafe partial class SoapyNative
{
    [StructLayout(LayoutKind.Sequential)]
    public readonly struct ValueRange
    {
        public readonly double Minimum, Maximum, Step;
    }

    [StructLayout(LayoutKind.Sequential)]
    public readonly struct Kwargs
    {
        public readonly nuint Size;
        public readonly nint* Keys;
        public readonly nint* Values;
    }

    [StructLayout(LayoutKind.Sequential)]
    private readonly struct ArgInfo
    {
        public readonly nint Key, Value, Name, Description, Units;
        public readonly int Type;
        public readonly double Minimum, Maximum, Step;
        public readonly nuint OptionCount;
        public readonly nint Options, OptionNames;
    }

    [LibraryImport(Library)]
    public static partial void SoapySDR_free(nint pointer);

    [LibraryImport(Library)]
    public static partial void SoapySDRStrings_clear(nint** items, nuint count);

    [LibraryImport(Library)]
    public static partial void SoapySDRKwargs_clear(Kwargs* pairs);

    [LibraryImport(Library, StringMarshalling = Utf8)]
    public static partial Kwargs SoapySDRKwargs_fromString(string markup);

    [LibraryImport(Library)]
    public static partial void SoapySDRArgInfoList_clear(nint infos, nuint count);

    [LibraryImport(Library)]
    public static partial void SoapySDR_loadModules();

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
    public static partial nint SoapySDRDevice_getDriverKey(nint device);

    [LibraryImport(Library)]
    public static partial nint SoapySDRDevice_getHardwareKey(nint device);

    [LibraryImport(Library)]
    public static partial Kwargs SoapySDRDevice_getHardwareInfo(nint device);

    [LibraryImport(Library)]
    public static partial nuint SoapySDRDevice_getNumChannels(nint device, int direction);

    [LibraryImport(Library)]
    public static partial byte SoapySDRDevice_getFullDuplex(nint device, int direction, nuint channel);

    [LibraryImport(Library, StringMarshalling = Utf8)]
    public static partial int SoapySDRDevice_setAntenna(nint device, int direction, nuint channel, string name);

    [LibraryImport(Library)]
    public static partial nint SoapySDRDevice_getAntenna(nint device, int direction, nuint channel);

    [LibraryImport(Library)]
    public static partial int SoapySDRDevice_setGainMode(nint device, int direction, nuint channel, byte isAutomatic);

    [LibraryImport(Library)]
    public static partial int SoapySDRDevice_setGain(nint device, int direction, nuint channel, double gainDb);

    [LibraryImport(Library, StringMarshalling = Utf8)]
    public static partial int SoapySDRDevice_setGainElement(nint device, int direction, nuint channel, string name, double gainDb);

    [LibraryImport(Library, StringMarshalling = Utf8)]
    public static partial double SoapySDRDevice_getGainElement(nint device, int direction, nuint channel, string name);

    [LibraryImport(Library, StringMarshalling = Utf8)]
    public static partial ValueRange SoapySDRDevice_getGainElementRange(nint device, int direction, nuint channel, string name);

    [LibraryImport(Library)]
    public static partial double SoapySDRDevice_getGain(nint device, int direction, nuint channel);

    [LibraryImport(Library)]
    public static partial ValueRange SoapySDRDevice_getGainRange(nint device, int direction, nuint channel);

    [LibraryImport(Library)]
    public static partial int SoapySDRDevice_setFrequency(
        nint device,
        int direction,
        nuint channel,
        double hertz,
        Kwargs* arguments
    );

    [LibraryImport(Library, StringMarshalling = Utf8)]
    public static partial int SoapySDRDevice_setFrequencyComponent(
        nint device,
        int direction,
        nuint channel,
        string name,
        double hertz,
        Kwargs* arguments
    );

    [LibraryImport(Library)]
    public static partial double SoapySDRDevice_getFrequency(nint device, int direction, nuint channel);

    [LibraryImport(Library, StringMarshalling = Utf8)]
    public static partial double SoapySDRDevice_getFrequencyComponent(nint device, int direction, nuint channel, string name);

    [LibraryImport(Library)]
    public static partial nint* SoapySDRDevice_listFrequencies(nint device, int direction, nuint channel, out nuint count);

    [LibraryImport(Library)]
    public static partial int SoapySDRDevice_setSampleRate(nint device, int direction, nuint channel, double hertz);

    [LibraryImport(Library)]
    public static partial double SoapySDRDevice_getSampleRate(nint device, int direction, nuint channel);

    [LibraryImport(Library)]
    public static partial int SoapySDRDevice_setBandwidth(nint device, int direction, nuint channel, double hertz);

    [LibraryImport(Library)]
    public static partial double SoapySDRDevice_getBandwidth(nint device, int direction, nuint channel);

    [LibraryImport(Library)]
    public static partial int SoapySDRDevice_setMasterClockRate(nint device, double hertz);

    [LibraryImport(Library)]
    public static partial double SoapySDRDevice_getMasterClockRate(nint device);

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

    [LibraryImport(Library)]
    public static partial nint SoapySDRDevice_getSettingInfo(nint device, out nuint count);

    [LibraryImport(Library, StringMarshalling = Utf8)]
    public static partial int SoapySDRDevice_writeSetting(nint device, string key, string value);

    [LibraryImport(Library, StringMarshalling = Utf8)]
    public static partial nint SoapySDRDevice_readSetting(nint device, string key);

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
