using System.Numerics;
using IrsFl.Testbed.Aggregation.Schemes;
using IrsFl.Testbed.Modem;
using IrsFl.Testbed.Signalling;

namespace IrsFl.Testbed.Aggregation.Server;

/// <summary>
/// The server's plan for a segment of the gradients, from the CSI and the nodes' reports: who sends, and on which subcarriers.
/// </summary>
internal sealed class SegmentSchedule
{
    // A weaker share underflows in the checks of its burst. It is over 1,000 dB below the round's largest entry.
    private const double LeastPower = 1e-300;
    private readonly double[] _shares;
    private readonly GroupReport[] _groups;
    private readonly bool _isInOrder;

    /// <param name="round">The round.</param>
    /// <param name="shares">Each node's share.</param>
    /// <param name="firstEntry">Where in the gradients the segment starts.</param>
    /// <param name="block">Its cells.</param>
    /// <param name="groups">What each node made of it.</param>
    /// <param name="csi">K x N.</param>
    /// <param name="usable">The subcarriers in use, one for each of the block's columns.</param>
    public SegmentSchedule(
        ServerRound round,
        double[] shares,
        int firstEntry,
        DataBlock block,
        GroupReport[] groups,
        Complex[] csi,
        int[] usable
    )
    {
        _shares = shares;
        _groups = groups;
        FirstEntry = firstEntry;
        Block = block;
        bool IsSender(int node) => shares[node] * shares[node] * groups[node].Powers.Average() > LeastPower;
        Senders = [.. Enumerable.Range(0, round.NodeCount).Where(IsSender)];
        Subcarriers = usable;
        var width = csi.Length / round.NodeCount;
        if (round.Scheme.AssignsSubcarriers)
        {
            double[][] inverseGains =
            [
                .. csi.Chunk(width).Select(channel => usable.Select(j => 1 / Math.Max(channel[j].Power(), 1e-40)).ToArray()),
            ];
            var places = SubcarrierAssignment.Choose([.. groups.Select(report => report.Powers)], inverseGains, costs =>
                ShareChoice.Of(shares, costs)
            );
            Subcarriers = [.. places.Select(place => usable[place])];
        }

        _isInOrder = Subcarriers.SequenceEqual(Enumerable.Range(0, width));
        Offsets = new double[usable.Length];
        foreach (var (node, report) in groups.Index())
        {
            for (var group = 0; group < Offsets.Length; group++)
            {
                Offsets[group] += shares[node] * (report.Offsets?[group] ?? round.Reports[node].Mean);
            }
        }
    }

    public int FirstEntry { get; }

    public DataBlock Block { get; }

    /// <summary>The nodes that have something to send.</summary>
    public int[] Senders { get; }

    /// <summary>The subcarrier of each column.</summary>
    public int[] Subcarriers { get; }

    /// <summary>For each group of entries, the weighted mean of what the nodes took off it, which is added back.</summary>
    public double[] Offsets { get; }

    public Placement PlacementOf(int node, bool invertsChannel) =>
        new(_shares[node], _isInOrder ? null : Subcarriers, invertsChannel);

    /// <summary>The mean power of a node's share in one column.</summary>
    public double PowerOf(int node, int column) =>
        _shares[node] * _shares[node] * _groups[node].Powers[column % _groups[node].Powers.Length];

    /// <summary>A node's scattered pilots, times its share.</summary>
    public Complex[] PilotsOf(int node) =>
        Block.PilotsOf(node, Array.ConvertAll(_groups[node].Powers, power => _shares[node] * _shares[node] * power));
}
