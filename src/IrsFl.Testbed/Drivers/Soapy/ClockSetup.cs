using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Settings;
using static IrsFl.Testbed.Drivers.Soapy.SoapyNative;

namespace IrsFl.Testbed.Drivers.Soapy;

/// <summary>Chooses one radio's master clock, frequency reference and PPS.</summary>
internal static unsafe class ClockSetup
{
    private const double ReferenceHz = 10e6;

    // The B200 family's limits with two channels, and its longest chain of filters.
    private const double LowestB200ClockHz = 5e6;
    private const double HighestB200ClockHz = 30.72e6;
    private const int HighestB200Ratio = 256;
    private const string WithoutPps = "Set radio.time_source = \"none\", and time is found over the air";

    public static void Apply(SoapyDevice device, RadioSettings radio, bool usesPps) =>
        device.Call(() =>
        {
            SetMasterClock(device, radio);
            var reference = radio.ClockSource == "external" ? device.Traits.ExternalClockName : radio.ClockSource;
            SelectReference(device, reference);
            if (usesPps)
            {
                SelectPps(device, radio.TimeSource, reference);
            }

            // On its own oscillator a radio has nothing to lock to, and may say that it is unlocked.
            var sensors = SoapySDRDevice_listSensors(device.Handle, out var count);
            var hasSensor = SoapySDRDevice_lastStatus() == 0 && TakeStrings(sensors, count).Contains("ref_locked");
            device.ReportsLock = hasSensor && radio.SharesReference;
        });

    /// <summary>
    /// Makes a clock that follows the receive rate run true on a radio that only sends, and puts it on a whole sample. From between
    /// two, a timestamp can come back rounded to the next one, as if the first sample had been lost.
    /// </summary>
    public static void FitToSampleRate(SoapyDevice device, double sampleRateHz)
    {
        if (device.Traits.ClockFollowsReceiveRate)
        {
            var status = SoapySDRDevice_setSampleRate(device.Handle, SoapyCodes.Receive, 0, sampleRateHz);
            device.Checked(status, DeviceFault.Unsupported);
            var timeNs = SoapyCodes.ToNanoseconds(SoapyCodes.ToTicks(device.ReadTimeNs(""), sampleRateHz), sampleRateHz);
            device.Checked(SoapySDRDevice_setHardwareTime(device.Handle, timeNs, ""));
        }
    }

    private static void SetMasterClock(SoapyDevice device, RadioSettings radio)
    {
        var wantedHz = radio.MasterClockHz ?? (device.Traits.IsB200Family ? B200ClockHz(radio.SampleRateHz) : null);
        if (wantedHz is not { } rateHz || DriverTraits.Argument(device.Arguments, "master_clock_rate") is not null)
        {
            return;
        }

        device.Checked(SoapySDRDevice_setMasterClockRate(device.Handle, rateHz), DeviceFault.Unsupported);
        var foundHz = device.Checked(SoapySDRDevice_getMasterClockRate(device.Handle));
        if (Math.Abs((foundHz / rateHz) - 1) > 1e-6)
        {
            throw device.Fault(
                DeviceFault.Unsupported,
                Invariant($"its master clock was set to {rateHz:F0} Hz and reads back as {foundHz:F0} Hz. ")
                    + "For unlike radios leave radio.master_clock_hz out, and put master_clock_rate= in each one's device arguments"
            );
        }
    }

    // The same on every such radio, however many channels it runs, so that all count the same ticks through the same filters.
    private static double? B200ClockHz(double sampleRateHz)
    {
        var ratio = HighestB200Ratio;
        while (ratio > 1 && ratio * sampleRateHz > HighestB200ClockHz)
        {
            ratio /= 2;
        }

        return ratio * sampleRateHz >= LowestB200ClockHz ? ratio * sampleRateHz : null;
    }

    private static void SelectReference(SoapyDevice device, string reference)
    {
        if (reference == "internal" && ReadReference(device) is "" or "internal")
        {
            return;
        }

        if (reference == device.Traits.ExternalClockName)
        {
            // LimeSuite's driver stays on its own clock until it knows the reference's rate.
            _ = SoapySDRDevice_setReferenceClockRate(device.Handle, ReferenceHz);
        }

        device.Checked(SoapySDRDevice_setClockSource(device.Handle, reference), DeviceFault.Unsupported);
        var found = ReadReference(device);
        if (found == "")
        {
            throw device.Fault(
                DeviceFault.Unsupported,
                "its SoapySDR module cannot choose a reference. Set radio.clock_source = \"internal\", and its oscillator is tracked "
                    + "over the air; or install a newer module"
            );
        }

        if (found != reference)
        {
            throw device.Mismatch("radio.clock_source", reference, found);
        }
    }

    private static void SelectPps(SoapyDevice device, string source, string reference)
    {
        if (!device.IsTimed || !device.HasTime("PPS"))
        {
            throw device.Fault(DeviceFault.Unsupported, $"its driver cannot align its clock to a PPS. {WithoutPps}");
        }

        try
        {
            device.Checked(SoapySDRDevice_setTimeSource(device.Handle, source), DeviceFault.Unsupported);
        }
        catch (DeviceFaultException refusal) when (refusal.Fault == DeviceFault.Unsupported)
        {
            // A B200mini has one input for the reference or the PPS.
            throw new DeviceFaultException(refusal.Fault, $"{refusal.Message} {WithoutPps}.", refusal);
        }

        var found = TakeString(device.Checked(SoapySDRDevice_getTimeSource(device.Handle)));
        if (found != source)
        {
            throw device.Mismatch("radio.time_source", source, found);
        }

        // Some USRPs take only certain pairs, and change the reference to fit.
        if (ReadReference(device) is var now && now != reference)
        {
            throw device.Fault(
                DeviceFault.Unsupported,
                $"choosing the time source '{source}' changed its reference from '{reference}' to '{now}'. "
                    + "Set radio.clock_source and radio.time_source to a pair that it takes"
            );
        }
    }

    private static string ReadReference(SoapyDevice device) =>
        TakeString(device.Checked(SoapySDRDevice_getClockSource(device.Handle)));
}
