using System.Text.Json.Serialization;
using IrsFl.Testbed.Modem;

namespace IrsFl.Testbed.Signalling;

/// <summary>Tells a node what to send in one slot, and when.</summary>
/// <param name="Node">Who sends. Probes and soundings are sent by a transmitter's first node.</param>
/// <param name="StartTicks">When the burst is to arrive, on the receiver's clock.</param>
/// <param name="LeadTimeS">How far ahead the radio is to be handed its samples.</param>
/// <param name="Level">The share of the nominal amplitude, which all senders of a slot have in common.</param>
/// <param name="Alignment">What to undo.</param>
/// <param name="Content">What to send.</param>
internal sealed record BurstGrant(
    int Node,
    long StartTicks,
    double LeadTimeS,
    double Level,
    Alignment Alignment,
    BurstContent Content
) : IGrant
{
    /// <summary>The length of the chirp by which a burst without a timestamp is found; else 0.</summary>
    public int PreambleSamples { get; init; }

    /// <summary>The zeros that the radio sends before the start, while it turns on.</summary>
    public int TurnOnSamples { get; init; }

    public int ValueCount => 3 + Alignment.ValueCount + Content.ValueCount + Math.Sign(PreambleSamples) + Math.Sign(TurnOnSamples);
}

[JsonDerivedType(typeof(ProbeContent), "probe")]
[JsonDerivedType(typeof(SoundingContent), "sounding")]
[JsonDerivedType(typeof(DataContent), "data")]
internal abstract record BurstContent
{
    public abstract int ValueCount { get; }

    /// <summary>Without a preamble.</summary>
    public abstract int SampleCount(OfdmGrid grid);
}

/// <summary>See <see cref="ProbeSignal"/>.</summary>
internal sealed record ProbeContent(int Effort) : BurstContent
{
    public override int ValueCount => 1;

    public override int SampleCount(OfdmGrid grid) => new ProbeSignal(new Chirps(grid), Effort).Length;
}

/// <summary>Pilots under one of the senders' cover codes, for so many periods. See <see cref="CodedPilots"/>.</summary>
internal sealed record SoundingContent(int Code, int SenderCount, int PeriodSymbols, int PeriodCount) : BurstContent
{
    public override int ValueCount => 4;

    public override int SampleCount(OfdmGrid grid) => Framing.SampleCount(grid, PeriodCount * PeriodSymbols);
}

/// <summary>A body that all send at once, between a head and a tail in which each sender's pilots come alone.</summary>
/// <param name="First">Where the body's cells begin: the first entry of a segment, or the first symbol of a caller's cells.</param>
/// <param name="BodySymbols">Its length.</param>
/// <param name="ReceiveFactor">m, by which the node divides its cells.</param>
internal sealed record DataContent(int First, int BodySymbols, double ReceiveFactor) : BurstContent
{
    /// <summary>The length of the head, and of the tail.</summary>
    public int HeadSymbols { get; init; }

    /// <summary>Where in each of them this node's pilots begin.</summary>
    public int PilotOffset { get; init; }

    public int PilotSymbols { get; init; }

    /// <summary>A further gain for the body alone; or null.</summary>
    public BurstGain? Precoding { get; init; }

    public override int ValueCount => 6 + (Precoding is null ? 0 : BurstGain.ValueCount);

    public override int SampleCount(OfdmGrid grid) => Framing.SampleCount(grid, (2 * HeadSymbols) + BodySymbols);
}
