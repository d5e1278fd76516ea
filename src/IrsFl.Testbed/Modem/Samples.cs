using System.Numerics.Tensors;
using System.Runtime.InteropServices;
using MathNet.Numerics;

namespace IrsFl.Testbed.Modem;

internal static class Samples
{
    /// <summary>The largest |I| or |Q|: what a converter clips. NaN if any sample is.</summary>
    public static float Peak(ReadOnlySpan<Complex32> samples) =>
        Math.Abs(TensorPrimitives.MaxMagnitude(MemoryMarshal.Cast<Complex32, float>(samples)));

    public static void Scale(Span<Complex32> samples, double factor)
    {
        var parts = MemoryMarshal.Cast<Complex32, float>(samples);
        TensorPrimitives.Multiply(parts, (float)factor, parts);
    }
}
