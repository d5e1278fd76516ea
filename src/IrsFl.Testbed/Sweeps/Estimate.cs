using MathNet.Numerics.Distributions;
using MathNet.Numerics.Statistics;

namespace IrsFl.Testbed.Sweeps;

/// <summary>A mean over seeds, with the half-width of its 95 % confidence interval by Student's t; NaN for a single seed.</summary>
internal readonly record struct Estimate(double Mean, double Margin, int Count)
{
    public double Low => Mean - Margin;

    public double High => Mean + Margin;

    public Estimate Times(double factor) => new(factor * Mean, factor * Margin, Count);

    public static Estimate Of(IEnumerable<double> samples)
    {
        double[] values = [.. samples.Where(double.IsFinite)];
        var margin =
            values.Length < 2
                ? double.NaN
                : StudentT.InvCDF(0, 1, values.Length - 1, 0.975) * values.StandardDeviation() / Math.Sqrt(values.Length);
        return new Estimate(values.Mean(), margin, values.Length);
    }
}
