namespace IrsFl.Testbed.Link;

/// <summary>The timing and frequency part of a grant: how a transmitter's burst would arrive, which it undoes beforehand.</summary>
/// <param name="Ticks">The moment that the other values are for, on the receiver's clock.</param>
/// <param name="ClockOffsetTicks">Roughly the transmitter's clock less the receiver's.</param>
/// <param name="DelaySamples">How much later than that a sample arrives.</param>
/// <param name="DelayPerSample">The growth of that delay: the sample-rate offset.</param>
/// <param name="Radians">The carrier phase.</param>
/// <param name="RadiansPerSample">The CFO.</param>
internal readonly record struct Alignment(
    long Ticks,
    long ClockOffsetTicks,
    double DelaySamples,
    double DelayPerSample,
    double Radians,
    double RadiansPerSample
)
{
    /// <summary>What a transmitter is told for each burst: its start, rate, phase and CFO, and the back-off that all share.</summary>
    public const int DownlinkValues = 5;

    /// <summary>What it tells: its waveform's peak, from which that back-off follows.</summary>
    public const int UplinkValues = 1;

    public double DelayAt(long ticks) => DelaySamples + (DelayPerSample * (ticks - Ticks));

    public double RadiansAt(long ticks) => Radians + (RadiansPerSample * (ticks - Ticks));
}
