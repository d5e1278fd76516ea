using IrsFl.Testbed.Modem;

namespace IrsFl.Testbed.Signalling;

/// <summary>Has a node pack the next segment of its gradient. From then on the segment is named by its first entry.</summary>
internal sealed record OpenGrant(
    int Node,
    int FirstEntry,
    int EntryCount,
    int ColumnCount,
    bool KeepsGroups,
    bool RemovesGroupMeans
) : IGrant
{
    public Modulation Modulation { get; init; }

    /// <summary>Under FSK, what the tones' random phases are drawn from.</summary>
    public long Seed { get; init; }

    public int ValueCount => Modulation == Modulation.Fsk ? 4 : 3;
}

/// <summary>What is new for a segment. The node takes it in, in the order below, and reports its residual.</summary>
internal sealed record UpdateGrant(int Node, int FirstEntry) : IGrant
{
    /// <summary>Comes once, before the first pass.</summary>
    public Placement? Placement { get; init; }

    /// <summary>
    /// The node's channel (h) on every subcarrier, as [re, im] pairs in a row; null if the last that it was told holds.
    /// </summary>
    public double[]? CsiParts { get; init; }

    /// <summary>The gain, w g, with which the last pass joined the sum, if it went through that channel.</summary>
    public BurstGain? Arrival { get; init; }

    public int ValueCount =>
        1 + (Placement?.ValueCount ?? 0) + (CsiParts?.Length ?? 0) + (Arrival is null ? 0 : BurstGain.ValueCount);
}

/// <summary>How a node sends a segment.</summary>
/// <param name="Share">Its share of the mean.</param>
/// <param name="Subcarriers">The subcarrier of each column; null when all are used, in their order.</param>
/// <param name="InvertsChannel">Whether it precodes by 1 / h, as it must to send together with others.</param>
internal sealed record Placement(double Share, int[]? Subcarriers, bool InvertsChannel)
{
    /// <summary>What each subcarrier's cells are to arrive with, as a multiple of the share; null for 1.</summary>
    public double[]? Weights { get; init; }

    /// <summary>A further gain of the precoder on each subcarrier, or one for all, which the receiver or the channel undoes.</summary>
    public double[]? Gains { get; init; }

    public int ValueCount => 2 + (Subcarriers?.Length ?? 0) + (Weights?.Length ?? 0) + (Gains?.Length ?? 0);
}

/// <summary>The segment is done, and the node may drop it.</summary>
internal sealed record CloseGrant(int Node, int FirstEntry) : IGrant
{
    public int ValueCount => 1;
}
