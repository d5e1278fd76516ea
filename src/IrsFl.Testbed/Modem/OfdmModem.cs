using System.Runtime.CompilerServices;
using MathNet.Numerics;
using NWaves.Transforms;
using Complex = System.Numerics.Complex;

namespace IrsFl.Testbed.Modem;

/// <summary>
/// Cells (symbols x subcarriers, row by row) to samples and back, on the caller's buffers. The samples' mean power equals the
/// cells'. The window is placed by position alone, never by searching. One instance serves one thread.
/// </summary>
internal sealed class OfdmModem(OfdmGrid grid)
{
    private readonly Fft64 _fft = new(grid.FftSize);
    private readonly double[] _real = new double[grid.FftSize];
    private readonly double[] _imaginary = new double[grid.FftSize];
    private readonly int[] _bins = [.. Enumerable.Range(0, grid.SubcarrierCount).Select(j => grid.Bin(j) & (grid.FftSize - 1))];

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Modulate(ReadOnlySpan<Complex> cells, Span<Complex32> samples)
    {
        var (real, imaginary, bins, scale) = (_real, _imaginary, _bins, 1 / Math.Sqrt(grid.SubcarrierCount));
        for (int symbol = 0, count = CountSymbols(cells.Length, samples.Length); symbol < count; symbol++)
        {
            Array.Clear(real);
            Array.Clear(imaginary);
            var row = cells.Slice(symbol * bins.Length, bins.Length);
            for (var j = 0; j < bins.Length; j++)
            {
                (real[bins[j]], imaginary[bins[j]]) = (row[j].Real * scale, row[j].Imaginary * scale);
            }

            _fft.Inverse(real, imaginary);
            var output = samples.Slice(symbol * grid.SymbolSamples, grid.SymbolSamples);
            var body = output[grid.PrefixSamples..];
            for (var n = 0; n < body.Length; n++)
            {
                body[n] = new Complex32((float)real[n], (float)imaginary[n]);
            }

            body[^grid.PrefixSamples..].CopyTo(output);
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Demodulate(ReadOnlySpan<Complex32> samples, Span<Complex> cells, double gain = 1)
    {
        var (real, imaginary, bins, advance) = (_real, _imaginary, _bins, grid.WindowAdvance);
        var scale = gain * Math.Sqrt(grid.SubcarrierCount) / grid.FftSize;
        for (int symbol = 0, count = CountSymbols(cells.Length, samples.Length); symbol < count; symbol++)
        {
            // Rotating the early window back leaves no phase ramp.
            var window = samples.Slice((symbol * grid.SymbolSamples) + grid.PrefixSamples - advance, real.Length);
            for (var n = 0; n < window.Length; n++)
            {
                var at = (n - advance) & (real.Length - 1);
                (real[at], imaginary[at]) = (window[n].Real, window[n].Imaginary);
            }

            _fft.Direct(real, imaginary);
            var row = cells.Slice(symbol * bins.Length, bins.Length);
            for (var j = 0; j < bins.Length; j++)
            {
                row[j] = new Complex(real[bins[j]] * scale, imaginary[bins[j]] * scale);
            }
        }
    }

    private int CountSymbols(int cellCount, int sampleCount) =>
        Math.DivRem(cellCount, grid.SubcarrierCount) is (var count, 0) && sampleCount == count * grid.SymbolSamples
            ? count
            : throw new ArgumentException("The cells and the samples must be the same whole number of symbols.");
}
