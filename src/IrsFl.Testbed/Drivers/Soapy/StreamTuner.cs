using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Settings;
using static IrsFl.Testbed.Drivers.Soapy.SoapyNative;

namespace IrsFl.Testbed.Drivers.Soapy;

/// <summary>What a bench file asks of one direction of one radio.</summary>
/// <param name="Direction">One of <see cref="SoapyCodes.Transmit"/> and <see cref="SoapyCodes.Receive"/>.</param>
/// <param name="Channels">The radio's own channel numbers.</param>
/// <param name="GainOffsetsDb">For each channel, what is added to the gain asked for.</param>
/// <param name="Antenna">The port; null for the driver's choice.</param>
/// <param name="LoOffsetHz">How far from the carrier the LO is tuned; the radio's digital mixer makes up the rest.</param>
/// <param name="StreamArguments">"key=value,key=value" for the driver's setupStream.</param>
internal sealed record StreamSetup(
    int Direction,
    int[] Channels,
    double[] GainOffsetsDb,
    string? Antenna = null,
    double LoOffsetHz = 0,
    string StreamArguments = ""
)
{
    /// <summary>How many of a receive stream's channels, from the first on, are kept.</summary>
    public int AntennaCount { get; init; } = 1;
}

/// <summary>
/// Sets the channels of one stream, and reads them back. To be used within <see cref="SoapyDevice.Call(Action)"/>.
/// </summary>
internal sealed unsafe class StreamTuner(SoapyDevice device, StreamSetup setup, RadioSettings radio)
{
    private const DeviceFault Refusal = DeviceFault.Unsupported;

    // An AD9361 calibrates again only after a step of some hundred megahertz.
    private const double RecalibrationStepHz = 500e6;
    private readonly int _direction = setup.Direction;

    private string LoOffsetKey => _direction == SoapyCodes.Transmit ? "nodes.lo_offsets_hz" : "receiver.lo_offset_hz";

    private bool TunesByStage => device.Traits.IgnoresLoOffset && setup.LoOffsetHz != 0;

    public void Set(RadioTuning requested)
    {
        KnownLimits.CheckOpened(device, setup, requested.CarrierHz);
        foreach (var number in setup.Channels)
        {
            var channel = (nuint)number;
            // Automatic gain would change the channel between a sounding and its data.
            _ = SoapySDRDevice_setGainMode(device.Handle, _direction, channel, 0);
            device.Checked(SoapySDRDevice_setSampleRate(device.Handle, _direction, channel, requested.SampleRateHz), Refusal);
            SetAntenna(channel);
            SetBandwidth(channel, requested.SampleRateHz);
            CheckLoOffset(channel, requested.SampleRateHz);
        }

        ClockSetup.FitToSampleRate(device, requested.SampleRateHz);
        SetCarrier(requested.CarrierHz);
        // Last, since what a gain means can depend on the band: on a bladeRF by up to 15 dB.
        foreach (var (number, offsetDb) in setup.Channels.Zip(setup.GainOffsetsDb))
        {
            SetGain((nuint)number, requested.GainDb + offsetDb);
        }
    }

    /// <summary>Sets each channel as near to its gain as its range allows: drivers differ in what they do beyond it.</summary>
    public void SetGains(double[] gainsDb)
    {
        foreach (var (number, gainDb) in setup.Channels.Zip(gainsDb))
        {
            var range = device.Checked(SoapySDRDevice_getGainRange(device.Handle, _direction, (nuint)number));
            var withinDb = range.Maximum > range.Minimum ? Math.Clamp(gainDb, range.Minimum, range.Maximum) : gainDb;
            SetGain((nuint)number, withinDb);
        }
    }

    public double[] ReadGains() => [.. setup.Channels.Select(channel => ReadBack((nuint)channel).GainDb)];

    /// <summary>A B200's receiver keeps the DC offset of a tune made without a stream, until it tunes away and back.</summary>
    public void RecalibrateDcOffset(double carrierHz)
    {
        if (device.Traits.IsB200Family && _direction == SoapyCodes.Receive)
        {
            SetCarrier(carrierHz + (carrierHz > 2 * RecalibrationStepHz ? -RecalibrationStepHz : RecalibrationStepHz));
            SetCarrier(carrierHz);
        }
    }

    /// <summary>The channels' common carrier and rate, and their highest gain.</summary>
    public RadioTuning ReadBack()
    {
        var found = setup.Channels.Select(channel => ReadBack((nuint)channel)).ToArray();
        if (found[0].SampleRateHz is not > 0)
        {
            throw device.Fault(Refusal, "it reads back no sample rate");
        }

        if (found.Any(other => other.SampleRateHz != found[0].SampleRateHz || Math.Abs(other.CarrierHz - found[0].CarrierHz) >= 1))
        {
            throw device.Fault(Refusal, "its channels read back different carriers or sample rates");
        }

        return found.MaxBy(tuning => tuning.GainDb)!;
    }

    /// <summary>Where the first channel's LO really is. The digital mixer makes up the rest to the carrier.</summary>
    public double ReadLoHz() => ReadStageHz((nuint)setup.Channels[0], "RF");

    private double ReadStageHz(nuint channel, string stage) =>
        device.Checked(SoapySDRDevice_getFrequencyComponent(device.Handle, _direction, channel, stage));

    private RadioTuning ReadBack(nuint channel) =>
        new(
            TunesByStage
                ? ReadStageHz(channel, "RF") + ReadStageHz(channel, "BB")
                : device.Checked(SoapySDRDevice_getFrequency(device.Handle, _direction, channel)),
            device.Checked(SoapySDRDevice_getSampleRate(device.Handle, _direction, channel)),
            device.Checked(SoapySDRDevice_getGain(device.Handle, _direction, channel))
        );

    private void SetGain(nuint channel, double gainDb)
    {
        device.Checked(SoapySDRDevice_setGain(device.Handle, _direction, channel, gainDb), Refusal);
        // Each coarse stage is put on a step that it has, and passes the rest on to the next.
        var restDb = 0.0;
        foreach (var (stage, stepDb) in _direction == SoapyCodes.Receive ? device.Traits.CoarseGainStages : [])
        {
            var shareDb = restDb + device.Checked(SoapySDRDevice_getGainElement(device.Handle, _direction, channel, stage));
            var mostDb = device.Checked(SoapySDRDevice_getGainElementRange(device.Handle, _direction, channel, stage)).Maximum;
            var takenDb = Math.Floor(Math.Min(shareDb, mostDb) / stepDb) * stepDb;
            device.Checked(SoapySDRDevice_setGainElement(device.Handle, _direction, channel, stage, takenDb), Refusal);
            restDb = shareDb - takenDb;
        }
    }

    private void SetAntenna(nuint channel)
    {
        if (setup.Antenna is not { } antenna)
        {
            return;
        }

        device.Checked(SoapySDRDevice_setAntenna(device.Handle, _direction, channel, antenna), Refusal);
        var found = TakeString(device.Checked(SoapySDRDevice_getAntenna(device.Handle, _direction, channel)));
        if (found != antenna)
        {
            throw device.Mismatch("the antenna", antenna, found);
        }
    }

    private void SetBandwidth(nuint channel, double sampleRateHz)
    {
        // The analog filter is centred on the LO. Left alone, a Lime's is as wide as the sample rate, and does not read back.
        var neededHz = (sampleRateHz * radio.Subcarriers / radio.FftSize) + (2 * Math.Abs(setup.LoOffsetHz));
        if ((radio.BandwidthHz ?? (TunesByStage ? neededHz : null)) is { } bandwidthHz)
        {
            device.Checked(SoapySDRDevice_setBandwidth(device.Handle, _direction, channel, bandwidthHz), Refusal);
        }
        else if (setup.LoOffsetHz == 0)
        {
            return;
        }

        var foundHz = device.Checked(SoapySDRDevice_getBandwidth(device.Handle, _direction, channel));
        if (foundHz <= 0 && radio.BandwidthHz is not null)
        {
            throw device.Fault(Refusal, "its driver cannot set an analog bandwidth. Leave radio.bandwidth_hz out");
        }

        if (foundHz > 0 && foundHz < neededHz)
        {
            throw device.Fault(
                Refusal,
                Invariant($"its analog filter is {foundHz:F0} Hz wide, and the signal with {LoOffsetKey} needs {neededHz:F0} Hz. ")
                    + "Raise radio.bandwidth_hz"
            );
        }
    }

    private void CheckLoOffset(nuint channel, double sampleRateHz)
    {
        if (setup.LoOffsetHz == 0)
        {
            return;
        }

        // Without a digital mixer, SoapySDR would tune the whole radio off the carrier.
        var stages = device.Checked((nint)SoapySDRDevice_listFrequencies(device.Handle, _direction, channel, out var count));
        if (!TakeStrings((nint*)stages, count).Contains("BB"))
        {
            throw device.Fault(Refusal, $"it has no digital mixer, so it cannot tune with an offset. Set its {LoOffsetKey} to 0");
        }

        // A mixer that restarts with each burst keeps its phase only if it makes whole turns per sample.
        if (device.Traits.MixerRestarts && Math.Abs(Math.IEEERemainder(setup.LoOffsetHz, sampleRateHz)) > 0.01)
        {
            throw device.Fault(
                Refusal,
                Invariant($"{LoOffsetKey} must be a whole multiple of the sample rate, such as {sampleRateHz:F0}, ")
                    + "or each burst gets another phase"
            );
        }
    }

    private void SetCarrier(double carrierHz)
    {
        var (hertz, offsetHz) = TunesByStage ? (carrierHz + setup.LoOffsetHz, 0) : (carrierHz, setup.LoOffsetHz);
        var arguments = SoapySDRKwargs_fromString(offsetHz == 0 ? "" : Invariant($"OFFSET={offsetHz:F3}"));
        try
        {
            foreach (var number in setup.Channels)
            {
                var channel = (nuint)number;
                device.Checked(SoapySDRDevice_setFrequency(device.Handle, _direction, channel, hertz, &arguments), Refusal);
                if (TunesByStage)
                {
                    var restHz = carrierHz - ReadStageHz(channel, "RF");
                    var status = SoapySDRDevice_setFrequencyComponent(device.Handle, _direction, channel, "BB", restHz, &arguments);
                    device.Checked(status, Refusal);
                }
            }
        }
        finally
        {
            SoapySDRKwargs_clear(&arguments);
        }
    }
}
