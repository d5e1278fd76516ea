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

    private static int Lanes => Vector<float>.Count;

    public int TapCount { get; }

    /// <summary>Where a response must be given, in cycles per sample.</summary>
    public double[] Frequencies { get; }

    /// <summary>The zeros that an input needs on each side.</summary>
    public int Padding => TapCount + Lanes;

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
        // Within these bounds every load stays inside the input; what they cut off is padding.
        var first = Math.Max(start, taps.Length - 1 - shift);
        var last = Math.Min(end, input.Length - Lanes - shift);
        ref var inputReal = ref input.Real[0];
        ref var inputImaginary = ref input.Imaginary[0];
        for (var n = first; n < last; n += Lanes)
        {
            var real = Vector<float>.Zero;
            var imaginary = Vector<float>.Zero;
            var at = (nuint)(n + shift);
            foreach (var tap in taps)
            {
                var x = Vector.LoadUnsafe(ref inputReal, at);
                var y = Vector.LoadUnsafe(ref inputImaginary, at);
                real += (x * tap.X) - (y * tap.Y);
                imaginary += (x * tap.Y) + (y * tap.X);
                at--;
            }

            var count = (int)Math.Min(Lanes, last - n);
            Add(real, output.Real.AsSpan((int)n, count));
            Add(imaginary, output.Imaginary.AsSpan((int)n, count));
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static void Add(Vector<float> block, Span<float> output)
    {
        if (output.Length == Lanes)
        {
            (block + new Vector<float>(output)).CopyTo(output);
            return;
        }

        for (var lane = 0; lane < output.Length; lane++)
        {
            output[lane] += block[lane];
        }
    }
}
