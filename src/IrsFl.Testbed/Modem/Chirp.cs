using MathNet.Numerics;
using NWaves.Transforms;

namespace IrsFl.Testbed.Modem;

/// <summary>A linear chirp of unit power and its matched filter. A CFO shifts the filter's peak, and hardly lowers it.</summary>
internal sealed class Chirp
{
    private readonly Fft _fft;
    private readonly float[] _spectrumReal;
    private readonly float[] _spectrumImaginary;

    /// <param name="length">A power of two.</param>
    /// <param name="sweep">The change of frequency from start to end, in cycles per sample; negative for a falling chirp.</param>
    public Chirp(int length, double sweep)
    {
        Samples = new Complex32[length];
        _fft = new Fft(4 * length);
        _spectrumReal = new float[_fft.Size];
        _spectrumImaginary = new float[_fft.Size];
        for (var n = 0; n < length; n++)
        {
            var value = Units.Phasor(Math.PI * sweep * Math.Pow(n - (length / 2), 2) / length);
            Samples[n] = new Complex32((float)value.Real, (float)value.Imaginary);
            (_spectrumReal[n], _spectrumImaginary[n]) = (Samples[n].Real, Samples[n].Imaginary);
        }

        _fft.Direct(_spectrumReal, _spectrumImaginary);
    }

    public Complex32[] Samples { get; }

    /// <summary>Where in the samples the chirp starts; null if no place stands out from the rest as noise never would.</summary>
    public int? Find(ReadOnlySpan<Complex32> received)
    {
        var powers = Correlate(received);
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

    // The power of the correlation at each start, by overlap-save.
    private float[] Correlate(ReadOnlySpan<Complex32> received)
    {
        var powers = new float[Math.Max(0, received.Length - Samples.Length + 1)];
        var (real, imaginary) = (new float[_fft.Size], new float[_fft.Size]);
        var hop = _fft.Size - Samples.Length;
        for (var start = 0; start < powers.Length; start += hop)
        {
            for (var n = 0; n < real.Length; n++)
            {
                var sample = start + n < received.Length ? received[start + n] : Complex32.Zero;
                (real[n], imaginary[n]) = (sample.Real, sample.Imaginary);
            }

            _fft.Direct(real, imaginary);
            for (var bin = 0; bin < real.Length; bin++)
            {
                var productReal = (real[bin] * _spectrumReal[bin]) + (imaginary[bin] * _spectrumImaginary[bin]);
                imaginary[bin] = (imaginary[bin] * _spectrumReal[bin]) - (real[bin] * _spectrumImaginary[bin]);
                real[bin] = productReal;
            }

            _fft.Inverse(real, imaginary);
            for (var n = 0; n < Math.Min(hop, powers.Length - start); n++)
            {
                powers[start + n] = (real[n] * real[n]) + (imaginary[n] * imaginary[n]);
            }
        }

        return powers;
    }
}
