using System.Numerics;
using IrsFl.Testbed.Aggregation.Schemes;
using IrsFl.Testbed.Planning;
using IrsFl.Testbed.Signalling;

namespace IrsFl.Testbed.Aggregation.Server;

/// <summary>All that the server knows as a round begins.</summary>
/// <param name="Number">Counted from 1.</param>
/// <param name="Length">The entries of a gradient.</param>
/// <param name="Scheme">What chooses this round's shares.</param>
/// <param name="FairShares">Each node's share of all samples; 0 for a node that is away.</param>
/// <param name="Reports">Each node's statistics.</param>
internal sealed record ServerRound(int Number, int Length, IScheme Scheme, double[] FairShares, GradientReport[] Reports)
{
    /// <summary>The caller's setting of the surface, in the planner's place.</summary>
    public SurfaceSetting? FixedSetting { get; init; }

    /// <summary>What messages call it.</summary>
    public string Name => Invariant($"Round {Number}");

    public int NodeCount => Reports.Length;

    public Modulation Modulation => Scheme.SentAs;

    /// <summary>Whether the means, which travel beside the air, are all there is.</summary>
    public bool IsConstant => Reports.All(report => report.Variance == 0);

    /// <summary>The shares that are aimed at before any channel is known.</summary>
    public double[] WantedShares => Scheme.WantedShares(FairShares, null);

    public WeightRule PlannerRule => Scheme.PlannerRule(NodeCount).Among(FairShares);

    /// <summary>The nodes that take part.</summary>
    public int[] Present => [.. Enumerable.Range(0, NodeCount).Where(node => FairShares[node] > 0)];

    /// <summary>Whether the node has more to send than its mean, and is wanted.</summary>
    public bool MaySend(int node) => Reports[node].Variance > 0 && WantedShares[node] > 0;

    public bool IsSending(int node, double[] shares) => shares[node] > 0 && Reports[node].Variance > 0;

    public int[] Senders(double[] shares) => [.. Enumerable.Range(0, NodeCount).Where(node => IsSending(node, shares))];

    /// <summary>The scheme's shares for these costs. The noise is the variance of a received entry per unit of m².</summary>
    public ShareChoice Weigh(double[] costs, double noisePerEntry)
    {
        double[] means = [.. Reports.Select(report => report.Mean)];
        double[] variances = [.. Reports.Select(report => report.Variance)];
        return Scheme.Weigh(new RoundInfo(Number, FairShares, means, variances, costs, noisePerEntry));
    }

    /// <summary>
    /// How much lower the objective is on the one set of K x N channels than on the other, each with its best weights.
    /// </summary>
    public double GainDb(double[] signalPowers, Complex[] with, Complex[] without)
    {
        double Objective(Complex[] channels)
        {
            var costs = PaperScheme.ScaleByFairShares(WeightRule.Costs(channels, signalPowers, NodeCount), WantedShares);
            return PlannerRule.Choose(costs, new double[NodeCount]);
        }

        return Units.ToDb(Objective(without) / Objective(with));
    }
}
