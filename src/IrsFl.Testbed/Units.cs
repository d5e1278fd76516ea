using System.Numerics;
using System.Numerics.Tensors;
using System.Runtime.InteropServices;

namespace IrsFl.Testbed;

/// <summary>Decibels, degrees and power.</summary>
internal static class Units
{
    public static double ToDb(double powerRatio) => 10 * Math.Log10(powerRatio);

    public static double PowerFromDb(double decibels) => Math.Pow(10, decibels / 10);

    public static double AmplitudeFromDb(double decibels) => Math.Pow(10, decibels / 20);

    /// <summary>The squared magnitude.</summary>
    public static double Power(this Complex value) => (value.Real * value.Real) + (value.Imaginary * value.Imaginary);

    /// <summary>The sum of the squared magnitudes.</summary>
    public static double Energy(ReadOnlySpan<Complex> values) =>
        TensorPrimitives.SumOfSquares(MemoryMarshal.Cast<Complex, double>(values));

    /// <summary>The mean of the squared magnitudes.</summary>
    public static double MeanPower(ReadOnlySpan<Complex> values) => Energy(values) / values.Length;

    /// <summary>The values as [re, im] pairs in a row, as they are stored.</summary>
    public static double[] PartsOf(ReadOnlySpan<Complex> values) => [.. MemoryMarshal.Cast<Complex, double>(values)];

    /// <summary>The sum of left times the conjugate of right.</summary>
    public static Complex InnerProduct(ReadOnlySpan<Complex> left, ReadOnlySpan<Complex> right)
    {
        var sum = Complex.Zero;
        for (var i = 0; i < left.Length; i++)
        {
            sum += left[i] * Complex.Conjugate(right[i]);
        }

        return sum;
    }

    public static Complex Phasor(double radians)
    {
        var (sin, cos) = Math.SinCos(radians);
        return new Complex(cos, sin);
    }
}
