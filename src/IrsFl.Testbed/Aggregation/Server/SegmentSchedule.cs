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
    /// <param name="noisePower">In a cell of the sum over all groups, with what the server adds.</param>
    public SegmentSchedule(
        ServerRound round,
        double[] shares,
        int firstEntry,
        DataBlock block,
        GroupReport[] groups,
        Complex[] csi,
        int[] usable,
        double noisePower
    )
    {
        _shares = shares;
        _groups = groups;
        FirstEntry = firstEntry;
        Block = block;
        double[][] signalPowers = [.. groups.Select(report => report.Powers)];
        Precoding = round.Scheme.Precoder is { } precoder
            ? new PrecodingChoice(precoder, new SubcarrierInfo(shares, csi, signalPowers, noisePower, round.Modulation))
            : null;
        bool IsSender(int node) => Enumerable.Range(0, usable.Length).Average(column => PowerOf(node, column)) > LeastPower;
        Senders = [.. Enumerable.Range(0, round.NodeCount).Where(IsSender)];
        Subcarriers = usable;
        var width = csi.Length / round.NodeCount;
        if (round.Scheme.AssignsSubcarriers)
        {
            double[][] inverseGains =
            [
                .. csi.Chunk(width).Select(channel => usable.Select(j => 1 / Math.Max(channel[j].Power(), 1e-40)).ToArray()),
            ];
            var places = SubcarrierAssignment.Choose(signalPowers, inverseGains, costs => ShareChoice.Of(shares, costs));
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

    /// <summary>Null if every node is to arrive with its share. Otherwise column c is subcarrier c.</summary>
    public PrecodingChoice? Precoding { get; }

    /// <summary>Whether the nodes undo only their channels' mean gain, and so arrive at any phase.</summary>
    public bool IsNoncoherent => Block.Layout.Modulation == Modulation.Fsk;

    /// <summary>A node that sends alone needs no precoder.</summary>
    public Placement PlacementOf(int node, bool sendsAlone)
    {
        var placement = new Placement(_shares[node], _isInOrder ? null : Subcarriers, !sendsAlone && !IsNoncoherent);
        if (Precoding is null)
        {
            return placement;
        }

        // One number stands for a list of equal ones.
        var weights = Precoding.Weights[node];
        var largest = weights.Max();
        var meanGain = IsNoncoherent ? Precoding.MeanGain(node) : 1;
        double[] gains = [.. weights.Select((_, subcarrier) => 1 / (meanGain * Precoding.OwnFactor(subcarrier)))];
        return placement with
        {
            Share = largest,
            Weights = weights.Distinct().Count() == 1 ? null : Array.ConvertAll(weights, weight => weight / largest),
            Gains =
                sendsAlone ? null
                : gains.Distinct().Count() == 1 ? gains[..1]
                : gains,
        };
    }

    /// <summary>The mean power with which a node is to arrive in one column.</summary>
    public double PowerOf(int node, int column)
    {
        var weight = Precoding?.Weights[node][column] ?? _shares[node];
        return weight * weight * _groups[node].Powers[column % _groups[node].Powers.Length];
    }

    /// <summary>A node's scattered pilots, as they are to arrive.</summary>
    public Complex[] PilotsOf(int node) =>
        Block.PilotsOf(node, [.. Enumerable.Range(0, Block.ColumnCount).Select(column => PowerOf(node, column))]);
}
