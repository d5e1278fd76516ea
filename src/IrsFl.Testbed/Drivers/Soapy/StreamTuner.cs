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
);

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

    public void Set(RadioTuning requested)
    {
        foreach (var (place, number) in setup.Channels.Index())
        {
            var channel = (nuint)number;
            // Automatic gain would change the channel between a sounding and its data.
            _ = SoapySDRDevice_setGainMode(device.Handle, _direction, channel, 0);
            var gainDb = requested.GainDb + setup.GainOffsetsDb[place];
            device.Checked(SoapySDRDevice_setGain(device.Handle, _direction, channel, gainDb), Refusal);
            device.Checked(SoapySDRDevice_setSampleRate(device.Handle, _direction, channel, requested.SampleRateHz), Refusal);
            SetAntenna(channel);
            SetBandwidth(channel, requested.SampleRateHz);
            CheckLoOffset(channel, requested.SampleRateHz);
        }

        SetCarrier(requested.CarrierHz);
    }

    /// <summary>Sets each channel as near to its gain as its range allows: drivers differ in what they do beyond it.</summary>
    public void SetGains(double[] gainsDb)
    {
        foreach (var (number, gainDb) in setup.Channels.Zip(gainsDb))
        {
            var range = device.Checked(SoapySDRDevice_getGainRange(device.Handle, _direction, (nuint)number));
            var withinDb = range.Maximum > range.Minimum ? Math.Clamp(gainDb, range.Minimum, range.Maximum) : gainDb;
            device.Checked(SoapySDRDevice_setGain(device.Handle, _direction, (nuint)number, withinDb), Refusal);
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
    public double ReadLoHz() =>
        device.Checked(SoapySDRDevice_getFrequencyComponent(device.Handle, _direction, (nuint)setup.Channels[0], "RF"));

    private RadioTuning ReadBack(nuint channel) =>
        new(
            device.Checked(SoapySDRDevice_getFrequency(device.Handle, _direction, channel)),
            device.Checked(SoapySDRDevice_getSampleRate(device.Handle, _direction, channel)),
            device.Checked(SoapySDRDevice_getGain(device.Handle, _direction, channel))
        );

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
        if (radio.BandwidthHz is { } bandwidthHz)
        {
            device.Checked(SoapySDRDevice_setBandwidth(device.Handle, _direction, channel, bandwidthHz), Refusal);
        }
        else if (setup.LoOffsetHz == 0)
        {
            return;
        }

        // The analog filter is centred on the LO.
        var neededHz = (sampleRateHz * radio.Subcarriers / radio.FftSize) + (2 * Math.Abs(setup.LoOffsetHz));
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
        var arguments = SoapySDRKwargs_fromString(setup.LoOffsetHz == 0 ? "" : Invariant($"OFFSET={setup.LoOffsetHz:F3}"));
        try
        {
            foreach (var channel in setup.Channels)
            {
                var status = SoapySDRDevice_setFrequency(device.Handle, _direction, (nuint)channel, carrierHz, &arguments);
                device.Checked(status, Refusal);
            }
        }
        finally
        {
            SoapySDRKwargs_clear(&arguments);
        }
    }
}
