using System.Numerics;
using System.Numerics.Tensors;
using IrsFl.Testbed.Planning;
using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Aggregation;

/// <summary>
/// A scheme: what it asks of the planner, and the shares that it gives the nodes. A node's weight (q) applies to its fair share,
/// so unequal shards stay weighted by their sizes. Costs here are each node's mean of beta / |h|² for its own gradient.
/// </summary>
internal sealed class Weighting(AggregationSettings settings, int nodeCount, int roundCount, long seed, int maxThreads)
{
    private const int LeastGroups = 40;

    // Means of smaller groups would move much of the gradient itself to the side channel.
    private const int LeastEntriesForMean = 100;
    private readonly WeightRule _rule = RuleFor(settings, nodeCount);

    /// <summary>The share that each node has missed in the rounds so far.</summary>
    public double[] Owed { get; } = new double[nodeCount];

    public bool AssignsSubcarriers => settings is { Scheme: Scheme.Auto, AssignSubcarriers: true };

    /// <summary>Whether what the surface should do depends on choices that in turn depend on the surface.</summary>
    public bool Alternates => CatchesUp || AssignsSubcarriers;

    private bool RemovesGroupMeans => settings is { Scheme: Scheme.Auto, GroupMeans: true };

    private bool CatchesUp => settings is { Scheme: Scheme.Auto, CatchUp: true };

    public static WeightRule RuleFor(AggregationSettings settings, int nodeCount) =>
        settings.Scheme switch
        {
            Scheme.Nodes => WeightRule.For(WeightScheme.Nodes, settings.Total, nodeCount),
            Scheme.Weights => WeightRule.For(WeightScheme.Weights, settings.Total, nodeCount),
            Scheme.Auto when !settings.CatchUp => WeightRule.For(WeightScheme.Weights, settings.Total, nodeCount),
            _ => WeightRule.For(WeightScheme.All, null, nodeCount),
        };

    /// <summary>The groups that a gradient is cut into. Few subcarriers are each shared by several, so that a strong one can serve more classes.</summary>
    public int GroupCount(int subcarrierCount) =>
        subcarrierCount * (AssignsSubcarriers ? (LeastGroups + subcarrierCount - 1) / subcarrierCount : 1);

    /// <summary>What a node takes off a group's entries, and the server adds back: the group's own mean, or else the gradient's.</summary>
    public double OffsetOf(ReadOnlySpan<double> group, double gradientMean) =>
        RemovesGroupMeans && group.Length >= LeastEntriesForMean ? TensorPrimitives.Average(group) : gradientMean;

    /// <summary>The numbers that a node tells the server for so many groups: their powers, and perhaps their means.</summary>
    public int SideValues(int groupCount, int entriesPerGroup) =>
        groupCount * (RemovesGroupMeans && entriesPerGroup >= LeastEntriesForMean ? 2 : 1);

    /// <summary>Plans the surface for nodes with these K x N signal powers, which are to be heard with these shares.</summary>
    public (PlanOptions Options, Plan Plan) PlanSurface(
        Planner planner,
        GradientBatch batch,
        double[] powers,
        double[]? shares,
        Plan? warmStart,
        CancellationToken cancellation
    )
    {
        var perNode = powers.Length / nodeCount;
        var wanted = CatchesUp ? shares ?? batch.FairShares : batch.FairShares;
        var options = new PlanOptions(_rule.Scheme)
        {
            Total = _rule.Total,
            Beta = [.. powers.Select((power, link) => power * Math.Pow(nodeCount * wanted[link / perNode], 2))],
            Method = settings.Method switch
            {
                PhaseMethod.Dc => PlanMethod.Dc,
                PhaseMethod.Sdr => PlanMethod.Sdr,
                _ => PlanMethod.Direct,
            },
            Seed = (long)new SeededRandom(seed, "plan", batch.Round).NextBits(),
            Starts = settings.Starts,
            WarmStart = warmStart,
            MaxThreads = maxThreads,
        };
        return (options, settings.Method == PhaseMethod.Random ? planner.Guess(options) : planner.Solve(options, cancellation));
    }

    /// <summary>The shares for these costs. The noise is the variance of a received entry per unit of m².</summary>
    public ShareChoice Choose(GradientBatch batch, double[] costs, double noisePerEntry)
    {
        if (CatchesUp)
        {
            return CatchUp.Choose(batch, Owed, costs, noisePerEntry, roundCount);
        }

        var (weights, slopes, scaled) = (new double[nodeCount], new double[nodeCount], ScaleByFairShares(batch, costs));
        _rule.Choose(scaled, weights);
        _rule.Smooth([.. scaled.Select(cost => Math.Max(cost, 1e-300))], ShareChoice.Sharpness, slopes);
        var total = weights.Zip(batch.FairShares, (weight, fair) => weight * fair).Sum();
        double[] shares = [.. weights.Zip(batch.FairShares, (weight, fair) => weight * fair / total)];
        return new ShareChoice(shares, ShareChoice.ReceiveFactorSquared(shares, costs), slopes);
    }

    /// <summary>How much lower the objective is on the one set of channels than on the other, each with its best weights.</summary>
    public double GainDb(GradientBatch batch, double[] powers, Complex[] with, Complex[] without)
    {
        double Objective(Complex[] channels) =>
            _rule.Choose(ScaleByFairShares(batch, WeightRule.Costs(channels, powers, nodeCount)), new double[nodeCount]);
        return Units.ToDb(Objective(without) / Objective(with));
    }

    public void Settle(GradientBatch batch, double[] shares)
    {
        for (var node = 0; CatchesUp && node < nodeCount; node++)
        {
            Owed[node] += batch.FairShares[node] - shares[node];
        }
    }

    private double[] ScaleByFairShares(GradientBatch batch, double[] costs) =>
        [.. costs.Zip(batch.FairShares, (cost, fair) => cost * Math.Pow(nodeCount * fair, 2))];
}
