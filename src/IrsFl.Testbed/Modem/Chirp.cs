using MathNet.Numerics;

namespace IrsFl.Testbed.Modem;

/// <summary>A linear chirp of unit power and its matched filter. A CFO shifts the filter's peak, and hardly lowers it.</summary>
internal sealed class Chirp
{
    private readonly MatchedFilter _filter;

    /// <param name="length">A power of two.</param>
    /// <param name="sweep">The change of frequency from start to end, in cycles per sample; negative for a falling chirp.</param>
    public Chirp(int length, double sweep)
    {
        Samples = new Complex32[length];
        for (var n = 0; n < length; n++)
        {
            var value = Units.Phasor(Math.PI * sweep * Math.Pow(n - (length / 2), 2) / length);
            Samples[n] = new Complex32((float)value.Real, (float)value.Imaginary);
        }

        _filter = new MatchedFilter(Samples);
    }

    public Complex32[] Samples { get; }

    /// <summary>Where in the samples the chirp starts; null if no place stands out from the rest as noise never would.</summary>
    public int? Find(ReadOnlySpan<Complex32> received)
    {
        var powers = _filter.Correlate(received);
        if (powers is [])
        {
            return null;
        }

        var peak = System.Numerics.Tensors.TensorPrimitives.IndexOfMax<float>(powers);
        var stride = Math.Max(1, powers.Length / 512);
        float[] some = [.. Enumerable.Range(0, powers.Length / stride).Select(i => powers[i * stride]).Order()];
        // Noise gives exponential powers, whose median is ln 2 of their mean.
        var meanNoise = some[some.Length / 2] / Math.Log(2);
        return powers[peak] > meanNoise * (Math.Log(powers.Length) + 9) ? peak : null;
    }
}
