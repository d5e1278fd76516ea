using System.Runtime.InteropServices;
using IrsFl.Testbed.Devices;
using static IrsFl.Testbed.Drivers.Soapy.SoapyNative;

namespace IrsFl.Testbed.Drivers.Soapy;

/// <summary>One opened radio. Setters that a driver lacks do nothing and say nothing, so everything is read back.</summary>
internal sealed unsafe class SoapyDevice : IDisposable
{
    private const double ReferenceHz = 10e6;
    private static readonly string[] SerialKeys = ["serial", "mboard_serial", "boardSerialNumber"];
    private bool _hasLockSensor;

    public SoapyDevice(string arguments)
    {
        Name = arguments;
        EnsureLoaded();
        if (DriverTraits.Argument(arguments, "driver") == EmulatorModule.DriverName)
        {
            TakeString(SoapySDR_loadModule(EmulatorModule.Path));
        }

        // SoapyRemote's default, UDP, may drop part of a burst.
        var needsTcp =
            DriverTraits.Argument(arguments, "driver") == "remote" && DriverTraits.Argument(arguments, "remote:prot") is null;
        Handle = SoapySDRDevice_makeStrArgs(needsTcp ? arguments + ",remote:prot=tcp" : arguments);
        if (Handle == 0)
        {
            throw new DeviceFaultException(
                DeviceFault.Unavailable,
                $"{Name}: cannot be opened ({LastError()}). List the radios with 'SoapySDRUtil --find'."
            );
        }

        try
        {
            var info = TakePairs(Checked(SoapySDRDevice_getHardwareInfo(Handle)));
            var driver = DriverTraits.DriverIn(arguments);
            Traits = DriverTraits.Of(info.GetValueOrDefault("imitates", driver));
            Description = new RadioDescription(
                driver,
                TakeString(Checked(SoapySDRDevice_getHardwareKey(Handle))),
                SerialKeys.Select(info.GetValueOrDefault).FirstOrDefault(serial => serial is not null)
                    ?? DriverTraits.Argument(arguments, "serial")
                    ?? ""
            );
            Name = $"{Description.Model} {Description.Serial}".Trim();
            var sensors = SoapySDRDevice_listSensors(Handle, out var count);
            _hasLockSensor = SoapySDRDevice_lastStatus() == 0 && TakeStrings(sensors, count).Contains("ref_locked");
        }
        catch
        {
            Dispose();
            throw;
        }
    }

    public nint Handle { get; }

    /// <summary>What errors call it.</summary>
    public string Name { get; }

    public RadioDescription Description { get; }

    public DriverTraits Traits { get; }

    /// <summary>A driver that throws here answers "true", so the status decides.</summary>
    public bool HasTime(string what) => SoapySDRDevice_hasHardwareTime(Handle, what) != 0 && SoapySDRDevice_lastStatus() == 0;

    public long ReadTimeNs(string what) => Checked(SoapySDRDevice_getHardwareTime(Handle, what));

    public void SetTimeAtNextPulse(long timeNs) => Checked(SoapySDRDevice_setHardwareTime(Handle, timeNs, "PPS"));

    public bool? ReadLock() =>
        _hasLockSensor ? TakeString(Checked(SoapySDRDevice_readSensor(Handle, "ref_locked"))) == "true" : null;

    public void SelectClock(string source)
    {
        var name = source == "external" ? Traits.ExternalClockName : source;
        // On its own oscillator a radio has nothing to lock to, and may say that it is unlocked.
        _hasLockSensor &= source != "internal";
        if (source == "external")
        {
            // LimeSuite's driver stays on its own clock until it knows the reference's rate.
            _ = SoapySDRDevice_setReferenceClockRate(Handle, ReferenceHz);
        }

        Checked(SoapySDRDevice_setClockSource(Handle, name), DeviceFault.Unsupported);
        var found = TakeString(Checked(SoapySDRDevice_getClockSource(Handle)));
        Confirm("radio.clock_source", name, found == "" && name == "internal" ? name : found);
    }

    public void SelectPulse(string source)
    {
        Checked(SoapySDRDevice_setTimeSource(Handle, source), DeviceFault.Unsupported);
        Confirm("radio.time_source", source, TakeString(Checked(SoapySDRDevice_getTimeSource(Handle))));
    }

    public RadioTuning Tune(int direction, int channelIndex, RadioTuning requested, string? antenna)
    {
        const DeviceFault Refusal = DeviceFault.Unsupported;
        var (channel, channelCount) = ((nuint)channelIndex, Checked(SoapySDRDevice_getNumChannels(Handle, direction)));
        if (channel >= channelCount)
        {
            throw Fault(
                Refusal,
                Invariant(
                    $"it has {channelCount} {(direction == SoapyCodes.Transmit ? "transmit" : "receive")} channels, so none numbered {channel}"
                )
            );
        }

        // Automatic gain would change the channel between a sounding and its data.
        _ = SoapySDRDevice_setGainMode(Handle, direction, channel, 0);
        Checked(SoapySDRDevice_setGain(Handle, direction, channel, requested.GainDb), Refusal);
        Checked(SoapySDRDevice_setSampleRate(Handle, direction, channel, requested.SampleRateHz), Refusal);
        if (antenna is not null)
        {
            Checked(SoapySDRDevice_setAntenna(Handle, direction, channel, antenna), Refusal);
            Confirm("the antenna", antenna, TakeString(Checked(SoapySDRDevice_getAntenna(Handle, direction, channel))));
        }

        Checked(SoapySDRDevice_setFrequency(Handle, direction, channel, requested.CarrierHz, null), Refusal);
        var found = new RadioTuning(
            Checked(SoapySDRDevice_getFrequency(Handle, direction, channel)),
            Checked(SoapySDRDevice_getSampleRate(Handle, direction, channel)),
            Checked(SoapySDRDevice_getGain(Handle, direction, channel))
        );
        return found.SampleRateHz > 0 ? found : throw Fault(Refusal, "it reads back no sample rate");
    }

    public nint OpenStream(int direction, int[] channels) =>
        Checked(
            SoapySDRDevice_setupStream(
                Handle,
                direction,
                "CF32",
                [.. channels.Select(channel => (nuint)channel)],
                (nuint)channels.Length,
                null
            ),
            DeviceFault.Unsupported
        );

    /// <summary>Passes on the result of the call just made on this thread, unless the driver threw in it.</summary>
    public T Checked<T>(T result, DeviceFault fault = DeviceFault.NoAnswer) =>
        SoapySDRDevice_lastStatus() == 0 ? result : throw Fault(fault, LastError());

    public DeviceFaultException Fault(DeviceFault fault, string cause) => new(fault, $"{Name}: {cause.TrimEnd('.')}.");

    public void Dispose() => _ = SoapySDRDevice_unmake(Handle);

    // The library owns this string.
    private static string LastError() => Marshal.PtrToStringUTF8(SoapySDRDevice_lastError()) ?? "";

    private void Confirm(string setting, string wanted, string found)
    {
        if (found != wanted)
        {
            throw Fault(
                DeviceFault.Unsupported,
                $"{setting} was set to '{wanted}' and reads back as '{found}'. See what it offers with 'SoapySDRUtil --probe'"
            );
        }
    }
}
