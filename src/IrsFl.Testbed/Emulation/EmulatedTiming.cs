namespace IrsFl.Testbed.Emulation;

/// <summary>An emulated radio's master clock, reference, PPS input and time register.</summary>
internal sealed class EmulatedTiming(RadioPlan plan, RadioClock clock)
{
    private readonly Imitation _imitation = plan.Imitation;

    public string ClockSource { get; private set; } = plan.Imitation.ExternalClock is null ? "" : "internal";

    public string TimeSource { get; private set; } = plan.Imitation.HasPps ? "internal" : "";

    public string[] ClockSources => _imitation.ExternalClock is { } external ? ["internal", external] : [];

    public string[] TimeSources => _imitation.HasPps ? ["none", "internal", "external"] : [];

    /// <summary>Null until it is set, on a radio that would choose it by itself.</summary>
    public double? MasterClockHz { get; private set; } = plan.Imitation.FixedMasterClockHz;

    public bool IsLocked => clock.IsLocked && (plan.HasReferenceCable || ClockSource == "internal");

    private bool SeesPps => plan.HasPpsCable && TimeSource is "external" or "gpsdo";

    public void SetMasterClock(double rateHz)
    {
        if (_imitation.HasMixer)
        {
            MasterClockHz = _imitation.FixedMasterClockHz ?? rateHz;
        }
    }

    public void SetClockSource(string source)
    {
        RefuseSharedInput(source, TimeSource);
        if (_imitation.ExternalClock is not null)
        {
            // A bladeRF takes any name that it does not know for its own oscillator.
            ClockSource = source == _imitation.ExternalClock ? source : "internal";
        }
    }

    public void SetTimeSource(string source)
    {
        RefuseSharedInput(ClockSource, source);
        if (_imitation.HasPps)
        {
            TimeSource = source;
        }

        // An N310 takes only certain pairs, and changes its reference to fit.
        if (_imitation.Name == "n310" && source is "external" or "gpsdo")
        {
            ClockSource = source;
        }
    }

    /// <summary>An RTL-SDR claims a clock, and counts it in software.</summary>
    public bool HasTime(string what) =>
        what == "now" ? _imitation.IsTimed || _imitation.Driver == "rtlsdr" : what == "PPS" && _imitation.HasPps;

    public long ReadTimeNs(string what, bool isReceiving) =>
        (what, _imitation.Driver) switch
        {
            ("now", "lime" or "rtlsdr") when !isReceiving => 0,
            ("now", _) when HasTime(what) => clock.ToDeviceNs(clock.NowTicks),
            ("PPS", "uhd") when SeesPps => clock.ToDeviceNs(clock.LastPpsTicks) + _imitation.PpsErrorNs,
            (_, "lime") => throw new ArgumentException($"the time '{what}' is not supported"),
            _ => 0,
        };

    public void SetTime(string what, long timeNs)
    {
        switch (what, _imitation.Driver)
        {
            case ("now", _):
                clock.Set(timeNs, atNextPps: false);
                break;
            case ("PPS" or "UNKNOWN_PPS", "uhd") when SeesPps:
                clock.Set(timeNs, atNextPps: true);
                break;
            case (_, "lime"):
                throw new ArgumentException($"the time '{what}' is not supported");
            default:
                // "CMD" only says when later commands take effect, and most drivers ignore what they do not know.
                break;
        }
    }

    private void RefuseSharedInput(string clockSource, string timeSource)
    {
        if (_imitation.Name == "b200mini" && clockSource == "external" && timeSource == "external")
        {
            throw new ArgumentException("its one input takes the reference or the PPS, not both");
        }
    }
}
