using System.Numerics;

namespace IrsFl.Testbed.Planning;

/// <summary>A setting of the surface, and the weights that go with it.</summary>
public sealed record Plan
{
    internal Plan() { }

    /// <summary>Each element's phase in radians; on a board, that of its state in the middle of the band.</summary>
    public IReadOnlyList<double> Phases { get; internal init; } = [];

    /// <summary>Each element's state; null for continuous phases.</summary>
    public IReadOnlyList<byte>? States { get; internal init; }

    /// <summary>Each node's weight (q).</summary>
    public IReadOnlyList<double> Weights { get; internal init; } = [];

    /// <summary>The largest q² mean(beta / |h|²) of any node (xi), to which the received noise is proportional.</summary>
    public double ObjectiveDb { get; internal init; }

    /// <summary>No plan for this surface and scheme has a lower objective; null unless asked for.</summary>
    public double? LowerBoundDb { get; internal init; }

    /// <summary>For the paper's methods, the lifted matrix's trace less its largest eigenvalue: 0 at rank one.</summary>
    public double? RankResidual { get; internal init; }

    /// <summary>For the paper's methods, the number of convex problems solved.</summary>
    public int? Iterations { get; internal init; }

    /// <summary>Null for one antenna.</summary>
    internal Combiner? Combiner { get; init; }

    /// <summary>
    /// A copy of the N x M receive weights, with rows of length 1; null for one antenna. The server hears the sum over m of
    /// conj(combiner[n, m]) h[k, n, m].
    /// </summary>
    public Complex[,]? GetCombiner() => Combiner is null ? null : RowMajor.Matrix(Combiner.Weights, Combiner.AntennaCount);

    /// <summary>K x N: what the server hears of these K x N x M channels.</summary>
    internal Complex[] Combine(Complex[] channels) => Combiner?.Apply(channels) ?? channels;
}
