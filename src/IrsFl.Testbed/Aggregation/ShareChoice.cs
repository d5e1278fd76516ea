namespace IrsFl.Testbed.Aggregation;

/// <summary>Shares, how bad they are, and how much each node's cost is to blame: the slope in its logarithm, to any scale.</summary>
internal sealed record ShareChoice(double[] Shares, double Badness, double[] Blame)
{
    /// <summary>How sharply blame for a maximum falls on the worst node.</summary>
    public const double Sharpness = 8;

    /// <summary>Propositions 1 and 2: the least m² with which every node keeps its mean power limit.</summary>
    public static double ReceiveFactorSquared(double[] shares, double[] costs) =>
        shares.Zip(costs, (share, cost) => share > 0 ? share * share * cost : 0).Max();

    /// <summary>Judges shares that are already fixed.</summary>
    public static ShareChoice Of(double[] shares, double[] costs)
    {
        var worst = ReceiveFactorSquared(shares, costs);
        return new ShareChoice(
            shares,
            worst,
            [.. shares.Zip(costs, (share, cost) => share > 0 ? Math.Pow(share * share * cost / worst, Sharpness) : 0)]
        );
    }
}
