using System.Numerics;
using System.Numerics.Tensors;

namespace IrsFl.Testbed.Modem;

/// <summary>Signs as votes: +1 or -1, and 0 for an entry that is zero, which abstains.</summary>
internal static class Votes
{
    // Shares that cancel may leave a rounding error.
    private const double Tie = 1e-9;

    public static void TakeSigns(Span<double> values)
    {
        foreach (ref var value in values)
        {
            value = Math.Sign(value);
        }
    }

    /// <summary>Makes each of these sums of shares times votes the error-free result, which is 0 for a tie.</summary>
    public static void Decide(Span<double> tallies)
    {
        foreach (ref var tally in tallies)
        {
            tally = Math.Abs(tally) > Tie ? Math.Sign(tally) : 0;
        }
    }

    /// <summary>Adds a node's votes on these entries, with its share.</summary>
    public static void Tally(ReadOnlySpan<double> entries, double share, Span<double> tallies)
    {
        double[] signs = [.. entries];
        TakeSigns(signs);
        TensorPrimitives.MultiplyAdd(signs, share, tallies, tallies);
    }

    /// <summary>The two cells of an FSK vote, with a mean power of 1.</summary>
    public static (Complex For, Complex Against) Tones(double vote, SeededRandom random)
    {
        var tone = Complex.FromPolarCoordinates(Math.Sqrt(2), random.NextUniform(0, Math.Tau));
        return (vote > 0 ? tone : 0, vote < 0 ? tone : 0);
    }
}
