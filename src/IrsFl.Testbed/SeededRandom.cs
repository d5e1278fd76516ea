using System.Numerics;

namespace IrsFl.Testbed;

/// <summary>
/// A SplitMix64 stream named by a seed, a purpose and indices. Streams with different names are independent, so a draw never
/// depends on thread order or on what else was drawn. Unlike <see cref="Random"/>, it is the same on every .NET version.
/// </summary>
internal sealed class SeededRandom
{
    private const ulong Increment = 0x9E3779B97F4A7C15;
    private ulong _state;

    public SeededRandom(long seed, string purpose, params ReadOnlySpan<long> indices)
    {
        _state = Mix((ulong)seed + Increment);
        foreach (var letter in purpose)
        {
            _state = Mix(_state + Increment + letter);
        }

        foreach (var index in indices)
        {
            _state = Mix(_state + Increment + (ulong)index);
        }
    }

    /// <summary>A purpose for each antenna. The first draws what a single antenna does, so adding one changes no other.</summary>
    public static string AtAntenna(string purpose, int antenna) => antenna == 0 ? purpose : Invariant($"{purpose} at {antenna}");

    public ulong NextBits() => Mix(_state += Increment);

    /// <summary>Uniform in [0, 1).</summary>
    public double NextDouble() => (NextBits() >> 11) * (1.0 / (1UL << 53));

    public double NextUniform(double low, double high) => low + ((high - low) * NextDouble());

    /// <summary>Uniform in 0..count-1.</summary>
    public int NextIndex(int count) => (int)Math.BigMul(NextBits(), (ulong)count, out _);

    /// <summary>Circular Gaussian of unit power, by the polar method.</summary>
    public Complex NextComplexGaussian()
    {
        while (true)
        {
            double x = NextUniform(-1, 1),
                y = NextUniform(-1, 1),
                radiusSquared = (x * x) + (y * y);
            if (radiusSquared is > 0 and < 1)
            {
                var scale = Math.Sqrt(-Math.Log(radiusSquared) / radiusSquared);
                return new Complex(x * scale, y * scale);
            }
        }
    }

    public double NextGaussian() => NextComplexGaussian().Real * Math.Sqrt(2);

    public void Shuffle<T>(Span<T> items)
    {
        for (var i = items.Length - 1; i > 0; i--)
        {
            var other = NextIndex(i + 1);
            (items[i], items[other]) = (items[other], items[i]);
        }
    }

    private static ulong Mix(ulong bits)
    {
        bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9;
        bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EB;
        return bits ^ (bits >> 31);
    }
}
