using System.Numerics;
using System.Runtime.CompilerServices;
using Matrix = MathNet.Numerics.LinearAlgebra.Matrix<System.Numerics.Complex>;

namespace IrsFl.Testbed.Simulation;

/// <summary>
/// Turns a frequency response into taps by least squares, and applies them. Exact to about -55 dB within 40 % of the sample
/// rate on each side; beyond that it rolls off, as a radio's filters do.
/// </summary>
internal sealed class ChannelFilter
{
    /// <summary>Taps before delay 0: a delay between samples rings on both sides.</summary>
    public const int Precursors = 6;

    private const double PassBand = 0.4;
    private const double Regularisation = 1e-7;

    // An exact fit to the noise on measured channels would have a huge gain beyond the band, and ring past the prefix.
    private const double NoisyRegularisation = 1e-3;
    private readonly Complex[][] _projection;

    public ChannelFilter(double longestDelaySamples, bool isNoisy)
    {
        TapCount = (2 * Precursors) + 1 + (int)Math.Ceiling(longestDelaySamples);
        var count = 2 * TapCount;
        Frequencies = [.. Enumerable.Range(0, count).Select(i => PassBand * ((2.0 * i / (count - 1)) - 1))];
        var basis = Matrix.Build.Dense(count, TapCount, (i, tap) =>
            Units.Phasor(-Math.Tau * Frequencies[i] * (tap - Precursors))
        );
        var ridge = Matrix.Build.DenseDiagonal(TapCount, (isNoisy ? NoisyRegularisation : Regularisation) * count);
        var normal = basis.ConjugateTransposeThisAndMultiply(basis) + ridge;
        _projection = normal.Solve(basis.ConjugateTranspose()).ToRowArrays();
    }

    public int TapCount { get; }

    /// <summary>Where a response must be given, in cycles per sample.</summary>
    public double[] Frequencies { get; }

    /// <summary>The zeros that an input needs on each side.</summary>
    public int Padding => TapCount + Vector<float>.Count;

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public Vector2[] Taps(Complex[] response, double delaySamples)
    {
        Complex[] delayed = [.. response.Select((value, i) => value * Units.Phasor(-Math.Tau * Frequencies[i] * delaySamples))];
        var taps = new Vector2[TapCount];
        for (var tap = 0; tap < TapCount; tap++)
        {
            var sum = Complex.Zero;
            for (var i = 0; i < delayed.Length; i++)
            {
                sum += _projection[tap][i] * delayed[i];
            }

            taps[tap] = new Vector2((float)sum.Real, (float)sum.Imaginary);
        }

        return taps;
    }

    /// <summary>Adds the sum over t of taps[t] * input[n + shift - t] to output[n], for n from start to before end.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static void Accumulate(Vector2[] taps, Waveform input, long shift, Waveform output, int start, int end)
    {
        var lanes = Vector<float>.Count;
        var (first, last) = (Math.Max(start, taps.Length - 1 - shift), Math.Min(end, input.Length - lanes - shift));
        for (var n = first; n < last; n += lanes)
        {
            Vector<float> real = default,
                imaginary = default;
            var at = (nuint)(n + shift);
            foreach (var tap in taps)
            {
                var (inReal, inImaginary) = (
                    Vector.LoadUnsafe(ref input.Real[0], at),
                    Vector.LoadUnsafe(ref input.Imaginary[0], at--)
                );
                real += (inReal * tap.X) - (inImaginary * tap.Y);
                imaginary += (inReal * tap.Y) + (inImaginary * tap.X);
            }

            if (n + lanes <= last)
            {
                (real + new Vector<float>(output.Real, (int)n)).CopyTo(output.Real, (int)n);
                (imaginary + new Vector<float>(output.Imaginary, (int)n)).CopyTo(output.Imaginary, (int)n);
                continue;
            }

            for (var lane = 0; lane < last - n; lane++)
            {
                output.Real[n + lane] += real[lane];
                output.Imaginary[n + lane] += imaginary[lane];
            }
        }
    }
}
