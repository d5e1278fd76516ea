using System.Numerics;

namespace IrsFl.Testbed.Signalling;

/// <summary>On the paper's channel: the number of groups, which are blocks of the gradient or else dealt out in turn.</summary>
internal sealed record GroupLayout(int Node, int GroupCount, bool AreBlocks, bool RemovesGroupMeans) : IGrant
{
    public int ValueCount => 1;
}

/// <summary>On the paper's channel, how a node is to send: with the precoder b = share / (m h).</summary>
/// <param name="Node">Who sends.</param>
/// <param name="Share">Its share of the mean.</param>
/// <param name="ReceiveFactor">m.</param>
/// <param name="Subcarriers">The subcarrier of each group.</param>
/// <param name="Csi">Its own channel (h) on every subcarrier.</param>
internal sealed record PaperGrant(int Node, double Share, double ReceiveFactor, int[] Subcarriers, Complex[] Csi) : IGrant
{
    /// <summary>Under a scheme's own precoding, what takes the share's place on each subcarrier.</summary>
    public double[] Weights { get; init; } = [];

    public int ValueCount => 2 + Subcarriers.Length + (2 * Csi.Length) + Weights.Length;
}
