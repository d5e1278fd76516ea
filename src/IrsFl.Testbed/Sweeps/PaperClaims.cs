namespace IrsFl.Testbed.Sweeps;

internal enum ClaimVerdict
{
    Reproduces,
    DoesNotReproduce,
    Inconclusive,
}

/// <summary>
/// A claim as a difference in final accuracy, paired by seed: the mean of some cases less that of others. Without an expected
/// value the difference should be positive; with one, within two points of it.
/// </summary>
internal sealed record PaperClaim(string Text, PaperCase[] Plus, PaperCase[] Minus, double? Expected = null)
{
    public const double Tolerance = 0.02;

    public (Estimate Difference, ClaimVerdict Verdict) Judge(Func<PaperCase, double[]> accuraciesBySeed)
    {
        double Sum(PaperCase[] cases, int seed) => cases.Sum(setting => accuraciesBySeed(setting)[seed]);
        var difference = Estimate.Of(accuraciesBySeed(Plus[0]).Select((_, seed) => Sum(Plus, seed) - Sum(Minus, seed)));
        var (low, high) = Expected is { } expected ? (expected - Tolerance, expected + Tolerance) : (0, double.PositiveInfinity);
        return (
            difference,
            difference.Low > low && difference.High < high ? ClaimVerdict.Reproduces
            : difference.High <= low || difference.Low >= high ? ClaimVerdict.DoesNotReproduce
            : ClaimVerdict.Inconclusive
        );
    }
}

/// <summary>What section VI of the paper says of its figures.</summary>
internal static class PaperClaims
{
    private static readonly PaperCase Everyone = new("all"),
        Nodes = new("nodes"),
        Weights = new("weights");

    public static IReadOnlyList<PaperClaim> All { get; } =
    [
        Beats("The IRS improves all-node selection", Everyone, Everyone with { HasIrs = false }),
        Beats("Weight selection beats node selection", Weights, Nodes),
        Beats("Weight selection beats all nodes", Weights, Everyone),
        Beats("Node selection beats all nodes", Nodes, Everyone),
        Beats("DC beats SDR", Weights with { Method = "dc" }, Weights with { Method = "sdr" }),
        .. new[] { Nodes, Weights }.SelectMany(scheme =>
            new[]
            {
                Beats($"Under {scheme.Scheme}, a total of 16 beats 10", scheme, scheme with { Total = 10 }),
                Beats($"Under {scheme.Scheme}, a total of 16 beats 18", scheme, scheme with { Total = 18 }),
                Beats($"Under {scheme.Scheme}, a total of 16 beats 20", scheme, scheme with { Total = 20 }),
                Beats($"Under {scheme.Scheme}, 70 dB beats 50 dB", scheme with { SnrDb = 70 }, scheme with { SnrDb = 50 }),
                Beats($"At 70 dB, all nodes beat {scheme.Scheme}", Everyone with { SnrDb = 70 }, scheme with { SnrDb = 70 }),
                Beats($"Under {scheme.Scheme}, 20 nodes beat 10", scheme, scheme with { Nodes = 10 }),
            }
        ),
        new(
            "Weight selection does as well with a total of 10 as of 18",
            [Weights with { Total = 10 }],
            [Weights with { Total = 18 }],
            0
        ),
        new(
            "The lead of weights over nodes is larger at 50 dB than at 70 dB",
            [Weights with { SnrDb = 50 }, Nodes with { SnrDb = 70 }],
            [Nodes with { SnrDb = 50 }, Weights with { SnrDb = 70 }]
        ),
        Beats("All-node selection is better at 70 dB than at 50 dB", Everyone with { SnrDb = 70 }, Everyone with { SnrDb = 50 }),
        Beats(
            "On a static channel, all nodes beat node selection",
            Everyone with
            {
                Coherence = 100,
            },
            Nodes with
            {
                Coherence = 100,
            }
        ),
        new("Weight selection does as well on a static channel", [Weights with { Coherence = 100 }], [Weights], 0),
        Gain(10, 10.12),
        Gain(15, 6.26),
        Gain(20, 2.35),
    ];

    private static PaperClaim Beats(string text, PaperCase better, PaperCase worse) => new(text, [better], [worse]);

    private static PaperClaim Gain(int nodeCount, double points) =>
        new(
            Invariant($"With {nodeCount} nodes, weights gain {points} % over nodes"),
            [Weights with { Nodes = nodeCount }],
            [Nodes with { Nodes = nodeCount }],
            points / 100
        );
}
