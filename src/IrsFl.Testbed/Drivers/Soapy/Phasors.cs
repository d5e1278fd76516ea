using System.Runtime.InteropServices;
using System.Runtime.Intrinsics;
using MathNet.Numerics;

namespace IrsFl.Testbed.Drivers.Soapy;

/// <summary>Turns whole buffers by a mixer's phase.</summary>
internal static class Phasors
{
    /// <summary>The destination may be the samples themselves.</summary>
    public static void Turn(ReadOnlySpan<Complex32> samples, double radians, Span<Complex32> turned)
    {
        if (radians == 0)
        {
            samples.CopyTo(turned);
            return;
        }

        var (sin, cos) = MathF.SinCos((float)radians);
        var signedSin = Vector128.Create(-sin, sin, -sin, sin);
        var pairs = MemoryMarshal.Cast<Complex32, Vector128<float>>(samples);
        var turnedPairs = MemoryMarshal.Cast<Complex32, Vector128<float>>(turned);
        for (var n = 0; n < pairs.Length; n++)
        {
            turnedPairs[n] = (pairs[n] * cos) + (Vector128.Shuffle(pairs[n], Vector128.Create(1, 0, 3, 2)) * signedSin);
        }

        if (samples.Length % 2 == 1)
        {
            turned[samples.Length - 1] = samples[^1] * new Complex32(cos, sin);
        }
    }
}
