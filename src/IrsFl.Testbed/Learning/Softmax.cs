using System.Runtime.CompilerServices;
using System.Runtime.Intrinsics;

namespace IrsFl.Testbed.Learning;

/// <summary>The softmax of a table of scores, eight images at a time.</summary>
internal static class Softmax
{
    // Keeps slow subnormal numbers out of the sums.
    private const float LowestScore = -50;

    /// <summary>Turns each image's scores, which are relative to the last class's, into the classes' probabilities.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static void Apply(ClassTable scores)
    {
        for (var chunk = 0; chunk < SparseRows.ChunksIn(scores.ColumnCount); chunk++)
        {
            var classes = scores.Vectors(chunk);
            var highest = Vector256<float>.Zero;
            foreach (var score in classes)
            {
                highest = Vector256.MaxNative(highest, score);
            }

            var sum = Exp(-highest);
            foreach (ref var score in classes)
            {
                score = Exp(score - highest);
                sum += score;
            }

            var scale = Vector256<float>.One / sum;
            foreach (ref var odds in classes)
            {
                odds *= scale;
            }
        }
    }

    /// <summary>
    /// e^x up to x = 0, within 2e-7 of itself. The library's works in double precision. Here e^x = 2^n e^r with |r| below
    /// ln(2) / 2, where seven terms of the series are enough.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Vector256<float> Exp(Vector256<float> x)
    {
        // ln 2 in two parts, of which the first times n is exact.
        const float Ln2High = 355f / 512;
        const float Ln2Low = (float)(0.693147180559945309 - Ln2High);
        const int ExponentBias = 127;
        const int MantissaBits = 23;

        // Unlike a maximum, this keeps the NaN of a model that has diverged.
        var lowest = Vector256.Create(LowestScore);
        x = Vector256.ConditionalSelect(Vector256.LessThan(x, lowest), lowest, x);
        var n = Vector256.Round(x * (1 / (Ln2High + Ln2Low)));
        var r = x - (n * Ln2High) - (n * Ln2Low);
        var series = Vector256.Create(1f / 5040);
        series = Vector256.MultiplyAddEstimate(series, r, Vector256.Create(1f / 720));
        series = Vector256.MultiplyAddEstimate(series, r, Vector256.Create(1f / 120));
        series = Vector256.MultiplyAddEstimate(series, r, Vector256.Create(1f / 24));
        series = Vector256.MultiplyAddEstimate(series, r, Vector256.Create(1f / 6));
        series = Vector256.MultiplyAddEstimate(series, r, Vector256.Create(1f / 2));
        series = Vector256.MultiplyAddEstimate(series, r, Vector256<float>.One);
        series = Vector256.MultiplyAddEstimate(series, r, Vector256<float>.One);
        var powerOfTwo = (Vector256.ConvertToInt32Native(n) + Vector256.Create(ExponentBias)) << MantissaBits;
        return series * powerOfTwo.AsSingle();
    }
}
