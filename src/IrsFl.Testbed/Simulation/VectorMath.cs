using System.Runtime.CompilerServices;
using System.Runtime.Intrinsics;

namespace IrsFl.Testbed.Simulation;

/// <summary>Noise and phasors, eight at a time. The width is fixed, so that the noise does not depend on the processor's.</summary>
internal static class VectorMath
{
    public const int Lanes = 8;
    private const int PartsPerKey = 4096;
    private const uint Golden = 0x9E3779B9;

    /// <summary>Fills with independent Gaussians, by the Box-Muller method on hashed counters.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static void FillGaussian(Span<float> parts, double rms, SeededRandom random)
    {
        Span<float> tail = stackalloc float[2 * Lanes];
        var scale = (float)(rms * Math.Sqrt(2));
        var step = Vector256.Create(unchecked(Golden * Lanes));
        var radiusCounters = Vector256<uint>.Zero;
        var angleCounters = Vector256<uint>.Zero;
        for (var start = 0; start < parts.Length; start += 2 * Lanes)
        {
            if (start % PartsPerKey == 0)
            {
                radiusCounters = Vector256.CreateSequence((uint)random.NextBits(), Golden);
                angleCounters = Vector256.CreateSequence((uint)random.NextBits(), Golden);
            }

            var radius = Vector256.Sqrt(-Vector256.Log(Uniform(radiusCounters))) * scale;
            var (cos, sin) = Phasor(Uniform(angleCounters));
            radiusCounters += step;
            angleCounters += step;

            var isWhole = start + (2 * Lanes) <= parts.Length;
            var target = isWhole ? parts[start..] : tail;
            (radius * cos).CopyTo(target);
            (radius * sin).CopyTo(target[Lanes..]);
            if (!isWhole)
            {
                tail[..(parts.Length - start)].CopyTo(parts[start..]);
            }
        }
    }

    /// <summary>exp(2 pi j cycles) to -110 dB, from the half angle's Taylor series. Several times faster than the library's.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static (Vector256<float> Cos, Vector256<float> Sin) Phasor(Vector256<float> cycles)
    {
        var x = (cycles - Vector256.Round(cycles)) * MathF.PI;
        var square = x * x;
        var sin = Vector256.Create(1f / 362880) - (square * (1f / 39916800));
        sin = Vector256.Create(1f / 5040) - (square * sin);
        sin = Vector256.Create(1f / 120) - (square * sin);
        sin = Vector256.Create(1f / 6) - (square * sin);
        sin = x - (x * square * sin);
        var cos = Vector256.Create(1f / 40320) - (square * (1f / 3628800));
        cos = Vector256.Create(1f / 720) - (square * cos);
        cos = Vector256.Create(1f / 24) - (square * cos);
        cos = Vector256.Create(1f / 2) - (square * cos);
        cos = Vector256<float>.One - (square * cos);
        return ((cos * cos) - (sin * sin), 2 * sin * cos);
    }

    // In (0, 1], through the finaliser of MurmurHash3.
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static Vector256<float> Uniform(Vector256<uint> bits)
    {
        bits = (bits ^ (bits >>> 16)) * 0x85EBCA6B;
        bits = (bits ^ (bits >>> 13)) * 0xC2B2AE35;
        bits ^= bits >>> 16;
        return Vector256.ConvertToSingle(((bits >>> 1) | Vector256<uint>.One).AsInt32()) * (1f / (1u << 31));
    }
}
