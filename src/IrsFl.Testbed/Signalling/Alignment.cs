namespace IrsFl.Testbed.Signalling;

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
    public const int ValueCount = 6;

    public double DelayAt(long ticks) => DelaySamples + (DelayPerSample * (ticks - Ticks));

    public double RadiansAt(long ticks) => Radians + (RadiansPerSample * (ticks - Ticks));
}
