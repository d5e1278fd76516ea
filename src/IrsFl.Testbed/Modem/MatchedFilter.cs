using System.Numerics;
using NWaves.Transforms;
using Complex32 = MathNet.Numerics.Complex32;

namespace IrsFl.Testbed.Modem;

/// <summary>Correlates captures with one known signal, by overlap-save.</summary>
internal sealed class MatchedFilter
{
    private readonly int _length;
    private readonly Fft _fft;
    private readonly float[] _spectrumReal;
    private readonly float[] _spectrumImaginary;

    public MatchedFilter(ReadOnlySpan<Complex32> signal)
    {
        _length = signal.Length;
        _fft = new Fft(4 * (int)BitOperations.RoundUpToPowerOf2((uint)_length));
        _spectrumReal = new float[_fft.Size];
        _spectrumImaginary = new float[_fft.Size];
        for (var n = 0; n < _length; n++)
        {
            (_spectrumReal[n], _spectrumImaginary[n]) = (signal[n].Real, signal[n].Imaginary);
        }

        _fft.Direct(_spectrumReal, _spectrumImaginary);
    }

    /// <summary>The power of the correlation at each start.</summary>
    public float[] Correlate(ReadOnlySpan<Complex32> received)
    {
        var powers = new float[Math.Max(0, received.Length - _length + 1)];
        var (real, imaginary) = (new float[_fft.Size], new float[_fft.Size]);
        var hop = _fft.Size - _length;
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
