using System.Numerics;
using IrsFl.Testbed.Modem;

namespace IrsFl.Testbed.Aggregation.Signalling;

/// <summary>On the paper's channel, how a node is to send: with the precoder b = share / (m h).</summary>
/// <param name="Share">Its share of the mean.</param>
/// <param name="ReceiveFactor">m.</param>
/// <param name="Subcarriers">The subcarrier of each group.</param>
/// <param name="Csi">Its own channel (h) on every subcarrier.</param>
internal sealed record Grant(double Share, double ReceiveFactor, int[] Subcarriers, Complex[] Csi) : IGrant
{
    public int ValueCount => 2 + Subcarriers.Length + (2 * Csi.Length);
}

/// <summary>The entries of the next segment. The first entry, their number and the number of columns fix the block.</summary>
internal sealed record SegmentLayout(int FirstEntry, DataBlock Block, bool RemovesGroupMeans) : IGrant
{
    public int ValueCount => 3;
}

/// <summary>A node's share of the mean, and the subcarrier of each column; null when all are used, in their order.</summary>
internal sealed record PlacementGrant(double Share, int[]? Subcarriers) : IGrant
{
    public int ValueCount => 1 + (Subcarriers?.Length ?? 0);
}

/// <summary>A node's own channel (h) on every subcarrier, for its precoder.</summary>
internal sealed record CsiGrant(Complex[] Csi) : IGrant
{
    public int ValueCount => 2 * Csi.Length;
}

/// <summary>Send what you owe, divided by the receive factor m.</summary>
internal sealed record PassGrant(double ReceiveFactor) : IGrant
{
    public int ValueCount => 1;
}

/// <summary>The gain, w g, with which a node's last pass joined the sum.</summary>
internal sealed record ArrivalGrant(BurstGain Gain) : IGrant
{
    public int ValueCount => BurstGain.ValueCount;
}

/// <summary>A node's timing and frequency in all of a round's bursts, soundings included. The link hands them out.</summary>
internal sealed record AlignmentGrants(int ValueCount) : IGrant;

/// <summary>On the paper's channel: the number of groups, which are blocks of the gradient or else dealt out in turn.</summary>
internal sealed record GroupLayout(int GroupCount, bool AreBlocks, bool RemovesGroupMeans) : IGrant
{
    public int ValueCount => 1;
}
