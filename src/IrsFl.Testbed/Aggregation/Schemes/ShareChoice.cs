namespace IrsFl.Testbed.Aggregation.Schemes;

/// <summary>Shares, and how good they are.</summary>
/// <param name="Shares">Each node's share of the mean.</param>
/// <param name="Objective">What the scheme minimises.</param>
/// <param name="Sensitivities">The objective's slope in the logarithm of each node's cost, to any scale.</param>
internal sealed record ShareChoice(double[] Shares, double Objective, double[] Sensitivities)
{
    /// <summary>The order of the p-norm that stands in for a maximum when slopes are needed.</summary>
    public const double Sharpness = 8;

    private const double SumTolerance = 1e-6;

    /// <summary>Propositions 1 and 2: the least m² with which every node keeps its mean power limit.</summary>
    public static double ReceiveFactorSquared(double[] shares, IReadOnlyList<double> costs) =>
        shares.Zip(costs, (share, cost) => share > 0 ? share * share * cost : 0).Max();

    /// <summary>Judges shares that are already fixed.</summary>
    public static ShareChoice Of(double[] shares, IReadOnlyList<double> costs)
    {
        var worst = ReceiveFactorSquared(shares, costs);
        return new ShareChoice(
            shares,
            worst,
            [.. shares.Zip(costs, (share, cost) => share > 0 ? Math.Pow(share * share * cost / worst, Sharpness) : 0)]
        );
    }

    /// <summary>One node, one vote: equal shares for those that take part.</summary>
    public static double[] Equal(IReadOnlyList<double> fairShares) =>
        [.. fairShares.Select(fair => fair > 0 ? 1.0 / fairShares.Count(other => other > 0) : 0)];

    /// <summary>The shares among the nodes that are there, in the same proportions. Fair ones, if nothing else is left.</summary>
    public static double[] WithoutAbsent(double[] shares, IReadOnlyList<double> fairShares)
    {
        double[] present = [.. shares.Zip(fairShares, (share, fair) => fair > 0 ? share : 0)];
        var sum = present.Sum();
        return present.SequenceEqual(shares) ? shares
            : sum > 0 ? [.. present.Select(share => share / sum)]
            : [.. fairShares];
    }

    /// <summary>A copy of shares that came from outside, summing to 1 without their rounding.</summary>
    public static double[] Checked(IReadOnlyList<double>? given, int nodeCount, string name)
    {
        double[] shares = [.. given ?? []];
        if (shares.Length != nodeCount)
        {
            throw new InvalidInputException(Invariant($"{name}: there are {shares.Length} for {nodeCount} nodes."));
        }

        var wrong = Array.FindIndex(shares, share => !(double.IsFinite(share) && share >= 0));
        if (wrong >= 0)
        {
            throw new InvalidInputException(
                Invariant($"{name}: that of node {wrong} is {shares[wrong]}; each must be finite and 0 or more.")
            );
        }

        var sum = shares.Sum();
        return Math.Abs(sum - 1) <= SumTolerance
            ? [.. shares.Select(share => share / sum)]
            : throw new InvalidInputException(Invariant($"{name}: they sum to {sum}, and must sum to 1."));
    }
}
