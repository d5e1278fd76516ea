using System.Numerics;
using System.Runtime.InteropServices;

namespace IrsFl.Testbed.Calibration.Fitting;

/// <summary>
/// One node's channel over a narrow band: h = mean(f) + gain(f) * sum of paths[group] * design[pattern, group]. The mean and the
/// real gain are sums of Q smooth terms, of which the first is the constant 1. All of it lies in one array, for the minimiser.
/// </summary>
internal readonly struct BandModel(double[] values, int groupCount)
{
    public BandModel(int groupCount, int termCount)
        : this(new double[(2 * groupCount) + (3 * termCount)], groupCount) { }

    public double[] Values => values;

    public Span<Complex> Paths => MemoryMarshal.Cast<double, Complex>(values.AsSpan(0, 2 * groupCount));

    public Span<Complex> MeanTerms => MemoryMarshal.Cast<double, Complex>(values.AsSpan(2 * groupCount, 2 * TermCount));

    /// <summary>The gain's departure from 1. The first stays 0, since the paths carry the scale.</summary>
    public Span<double> GainTerms => values.AsSpan(values.Length - TermCount);

    private int TermCount => (values.Length - (2 * groupCount)) / 3;

    public BandModel Copy() => new([.. values], groupCount);

    /// <summary>The mean and the gain where the terms have these values.</summary>
    public (Complex Mean, double Gain) At(double[] terms)
    {
        var mean = Complex.Zero;
        var gain = 1.0;
        for (var term = 0; term < terms.Length; term++)
        {
            mean += MeanTerms[term] * terms[term];
            gain += GainTerms[term] * terms[term];
        }

        return (mean, gain);
    }
}
