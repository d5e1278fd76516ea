namespace IrsFl.Testbed.Aggregation.Schemes;

/// <summary>What the server knows when it chooses a round's shares. Each list has an entry for each node.</summary>
public sealed class RoundInfo
{
    internal RoundInfo(int round, double[] fairShares, double[] means, double[] variances, double[] costs, double noisePerEntry)
    {
        Round = round;
        FairShares = fairShares.AsReadOnly();
        Means = means.AsReadOnly();
        Variances = variances.AsReadOnly();
        Costs = costs.AsReadOnly();
        NoisePerEntry = noisePerEntry;
    }

    /// <summary>Counted from 1.</summary>
    public int Round { get; }

    /// <summary>
    /// Each node's share of all samples. It is 0 for a node that is away; a share that a scheme gives to such a node goes to
    /// the others, in proportion to theirs.
    /// </summary>
    public IReadOnlyList<double> FairShares { get; }

    /// <summary>The mean of each gradient's entries.</summary>
    public IReadOnlyList<double> Means { get; }

    /// <summary>The variance of each gradient's entries (delta).</summary>
    public IReadOnlyList<double> Variances { get; }

    /// <summary>Each node's mean of signal power over |h|² (c); 0 for a constant gradient.</summary>
    public IReadOnlyList<double> Costs { get; }

    /// <summary>An entry of the mean arrives with a noise variance of this times the largest share² x cost.</summary>
    public double NoisePerEntry { get; }
}
