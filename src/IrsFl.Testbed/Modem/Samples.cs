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

    /// <summary>Mixes the samples with a tone of this phase at the first of them.</summary>
    public static void Rotate(Span<Complex32> samples, double radians, double radiansPerSample)
    {
        var (turn, step) = (Units.Phasor(radians), Units.Phasor(radiansPerSample));
        foreach (ref var sample in samples)
        {
            var turned = new System.Numerics.Complex(sample.Real, sample.Imaginary) * turn;
            sample = new Complex32((float)turned.Real, (float)turned.Imaginary);
            turn *= step;
        }
    }

    public static void Scale(Span<Complex32> samples, double factor)
    {
        var parts = MemoryMarshal.Cast<Complex32, float>(samples);
        TensorPrimitives.Multiply(parts, (float)factor, parts);
    }
}
