using System.Numerics.Tensors;
using System.Runtime.InteropServices;
using MathNet.Numerics;

namespace IrsFl.Testbed.Modem;

internal static class Samples
{
    /// <summary>The largest |I| or |Q|: what a converter clips. NaN if any sample is.</summary>
    public static float Peak(ReadOnlySpan<Complex32> samples) =>
        Math.Abs(TensorPrimitives.MaxMagnitude(MemoryMarshal.Cast<Complex32, float>(samples)));

    public static double Energy(ReadOnlySpan<Complex32> samples) =>
        TensorPrimitives.SumOfSquares(MemoryMarshal.Cast<Complex32, float>(samples));

    /// <summary>The energy that clipping I and Q at this limit takes away.</summary>
    public static double EnergyAbove(ReadOnlySpan<Complex32> samples, double limit)
    {
        var energy = 0.0;
        foreach (var part in MemoryMarshal.Cast<Complex32, float>(samples))
        {
            energy += Math.Abs(part) > limit ? Math.Pow(Math.Abs(part) - limit, 2) : 0;
        }

        return energy;
    }

    public static void Clip(Span<Complex32> samples, double limit)
    {
        var parts = MemoryMarshal.Cast<Complex32, float>(samples);
        TensorPrimitives.Clamp(parts, (float)-limit, (float)limit, parts);
    }

    /// <summary>Mixes the samples with a tone of this phase at the first of them.</summary>
    public static void Rotate(Span<Complex32> samples, double radians, double radiansPerSample)
    {
        // A table of one stretch serves for all, each turned as a whole. So no rounding adds up, and the products are vectors.
        const int StretchSamples = 256;
        Span<Complex32> table = stackalloc Complex32[Math.Min(samples.Length, StretchSamples)];
        var (turn, step) = (System.Numerics.Complex.One, Units.Phasor(radiansPerSample));
        foreach (ref var entry in table)
        {
            entry = new Complex32((float)turn.Real, (float)turn.Imaginary);
            turn *= step;
        }

        for (var first = 0; first < samples.Length; first += StretchSamples)
        {
            var stretch = samples.Slice(first, Math.Min(StretchSamples, samples.Length - first));
            ComplexVectors.Multiply(stretch, table, (Complex32)Units.Phasor(radians + (radiansPerSample * first)));
        }
    }

    public static void Scale(Span<Complex32> samples, double factor)
    {
        var parts = MemoryMarshal.Cast<Complex32, float>(samples);
        TensorPrimitives.Multiply(parts, (float)factor, parts);
    }
}
