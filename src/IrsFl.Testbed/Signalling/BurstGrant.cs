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

    /// <summary>Null unless a stream may slip.</summary>
    public SyncPlace? Sync { get; init; }

    public int ValueCount =>
        3
        + Alignment.ValueCount
        + Content.ValueCount
        + Math.Sign(PreambleSamples)
        + Math.Sign(TurnOnSamples)
        + (Sync is null ? 0 : SyncPlace.ValueCount);

    /// <summary>With its preamble and all senders' sync pilots.</summary>
    public int SampleCount(OfdmGrid grid) =>
        PreambleSamples + (Sync is null ? Content.SampleCount(grid) : Sync.BurstSymbols * grid.SymbolSamples);
}

/// <summary>Where a node's sync pilots lie: after the content, and apart from those of the other senders.</summary>
/// <param name="FirstSymbol">Counted from the start of the burst.</param>
/// <param name="SymbolCount">Their length.</param>
/// <param name="BurstSymbols">The length of the burst, with all senders' sync pilots and the guard symbols after them.</param>
internal sealed record SyncPlace(int FirstSymbol, int SymbolCount, int BurstSymbols)
{
    public const int ValueCount = 3;
}

[JsonDerivedType(typeof(ProbeContent), "probe")]
[JsonDerivedType(typeof(SoundingContent), "sounding")]
[JsonDerivedType(typeof(DataContent), "data")]
[JsonDerivedType(typeof(SearchContent), "search")]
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

/// <summary>No payload: a search for slips needs the sync pilots alone.</summary>
internal sealed record SearchContent : BurstContent
{
    public override int ValueCount => 0;

    public override int SampleCount(OfdmGrid grid) => Framing.SampleCount(grid, 0);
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
