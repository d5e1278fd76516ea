namespace IrsFl.Testbed.Planning;

/// <summary>How the nodes' weights (q) may be chosen.</summary>
public enum WeightScheme
{
    /// <summary>Every node has weight 1.</summary>
    All,

    /// <summary>The total (K0) cheapest nodes have weight 1 and the others 0: problem P1 of the paper.</summary>
    Nodes,

    /// <summary>Weights from 0 to 1 that sum to the total (Q0): problem P7.</summary>
    Weights,
}

/// <summary>How the phases are found.</summary>
public enum PlanMethod
{
    /// <summary>Descent on the phases, or a search over the board's states, from many starts.</summary>
    Direct,

    /// <summary>The paper's method: the lifted problem with difference-of-convex penalties.</summary>
    Dc,

    /// <summary>The paper's baseline: the relaxation, then the best of 200 Gaussian draws.</summary>
    Sdr,
}

/// <summary>One planning problem on a <see cref="Planner"/>'s channels.</summary>
/// <param name="Scheme">How the weights may be chosen.</param>
public sealed record PlanOptions(WeightScheme Scheme)
{
    /// <summary>The sum of the weights; null for 80 % of the nodes, rounded. With all nodes it can only be their number.</summary>
    public double? Total { get; init; }

    /// <summary>Each node's signal power on each subcarrier (beta), K x N row by row; null for 1 everywhere.</summary>
    public IReadOnlyList<double>? Beta { get; init; }

    /// <summary>How the phases are found. On a board's states, the paper's methods round to the nearest state.</summary>
    public PlanMethod Method { get; init; }

    /// <summary>Without a time budget, the same seed gives the same plan on any number of cores.</summary>
    public long Seed { get; init; }

    /// <summary>The starts of the direct method; null to choose by the problem's size.</summary>
    public int? Starts { get; init; }

    /// <summary>An earlier plan for this surface. The direct method then only improves it, which is much quicker.</summary>
    public Plan? WarmStart { get; init; }

    /// <summary>When the search has taken this long, the best plan so far is returned.</summary>
    public TimeSpan? TimeBudget { get; init; }

    /// <summary>Whether to prove <see cref="Plan.LowerBoundDb"/>, after the search and outside its budget.</summary>
    public bool ProveBound { get; init; }

    /// <summary>The most threads to use; null for all cores.</summary>
    public int? MaxThreads { get; init; }
}
