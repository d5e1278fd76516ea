using IrsFl.Testbed.Planning;

namespace IrsFl.Testbed.Aggregation.Schemes;

/// <summary>Every node is heard with its fair share.</summary>
internal sealed class AllScheme(int nodeCount) : PaperScheme(WeightRule.For(WeightScheme.All, null, nodeCount));

/// <summary>Node selection: only the K0 cheapest nodes are heard.</summary>
internal sealed class NodesScheme(double? total, int nodeCount) : PaperScheme(WeightRule.For(WeightScheme.Nodes, total, nodeCount));

/// <summary>Weight selection: weights from 0 to 1 that sum to Q0.</summary>
internal sealed class WeightsScheme(double? total, int nodeCount)
    : PaperScheme(WeightRule.For(WeightScheme.Weights, total, nodeCount));

/// <summary>A scheme of the paper. A node's weight (q) applies to its fair share, so unequal shards stay weighted by their sizes.</summary>
internal abstract class PaperScheme(WeightRule rule) : IScheme
{
    /// <summary>The costs at weight 1: a larger shard must arrive more strongly.</summary>
    public static double[] ScaleByFairShares(IReadOnlyList<double> costs, IReadOnlyList<double> fairShares) =>
        [.. costs.Zip(fairShares, (cost, fair) => cost * Math.Pow(costs.Count * fair, 2))];

    public IReadOnlyList<double> ChooseShares(RoundInfo round) => Weigh(round).Shares;

    public WeightRule PlannerRule(int nodeCount) => rule;

    public ShareChoice Weigh(RoundInfo round)
    {
        var scaled = ScaleByFairShares(round.Costs, round.FairShares);
        var weights = new double[scaled.Length];
        var roundRule = rule.Among(round.FairShares);
        roundRule.Choose(scaled, weights);
        var sensitivities = new double[scaled.Length];
        roundRule.Smooth([.. scaled.Select(cost => Math.Max(cost, 1e-300))], ShareChoice.Sharpness, sensitivities);

        var total = weights.Zip(round.FairShares, (weight, fair) => weight * fair).Sum();
        double[] shares = [.. weights.Zip(round.FairShares, (weight, fair) => weight * fair / total)];
        return new ShareChoice(shares, ShareChoice.ReceiveFactorSquared(shares, round.Costs), sensitivities);
    }
}
