using IrsFl.Testbed.Planning;
using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Aggregation.Schemes;

/// <summary>Decides with what weight each node is heard. The surface is planned first, for the nodes' fair shares.</summary>
public interface IScheme
{
    /// <summary>False for the error-free baseline.</summary>
    internal bool UsesAir => true;

    /// <summary>Whether groups of entries are put on the subcarriers where their senders are strong.</summary>
    internal bool AssignsSubcarriers => false;

    /// <summary>Whether a node takes off each group's mean, and not only the gradient's.</summary>
    internal bool RemovesGroupMeans => false;

    /// <summary>Whether what the surface should do depends on choices that in turn depend on the surface.</summary>
    internal bool Alternates => AssignsSubcarriers;

    /// <summary>Null if each node arrives with its share on every subcarrier.</summary>
    internal IPrecodingScheme? Precoder => this as IPrecodingScheme;

    internal Modulation SentAs => Precoder?.Modulation ?? Modulation.Analog;

    /// <summary>The state: the share that each node has missed so far. Null for a scheme that keeps none.</summary>
    internal double[]? Deficits => null;

    /// <summary>
    /// Returns a share for each node: 0 or more, and 1 in all. It is called once in each round that uses the air, which a
    /// round in which every gradient is constant does not.
    /// </summary>
    /// <param name="round">What the server knows of the round.</param>
    IReadOnlyList<double> ChooseShares(RoundInfo round);

    /// <summary>The shares, with what the subcarrier assignment needs to improve on them.</summary>
    internal ShareChoice Weigh(RoundInfo round)
    {
        var shares = ShareChoice.Checked(ChooseShares(round), round.Costs.Count, $"The shares from {GetType().Name}");
        return ShareChoice.Of(ShareChoice.WithoutAbsent(shares, round.FairShares), round.Costs);
    }

    /// <summary>A scheme with a precoding of its own is sent once unless more is asked for. Tones leave no residual to send.</summary>
    internal int PassLimit(AggregationSettings settings) =>
        SentAs == Modulation.Fsk ? 1 : settings.MaxPasses ?? (Precoder is null ? 16 : 1);

    /// <summary>Whether it takes what the air gives in one pass, and does not aim at the target NMSE.</summary>
    internal bool IsSentOnce(AggregationSettings settings) => Precoder is not null && PassLimit(settings) == 1;

    /// <summary>The weights that the planner may count on.</summary>
    internal WeightRule PlannerRule(int nodeCount) => WeightRule.For(WeightScheme.All, null, nodeCount);

    /// <summary>The shares to plan for, given those last chosen in this round, if any. They also hold when nothing is sent.</summary>
    internal double[] WantedShares(double[] fairShares, double[]? chosen) => fairShares;

    /// <summary>Called when a round has been delivered.</summary>
    internal void Settle(double[] fairShares, double[] shares) { }
}
