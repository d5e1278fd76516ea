using MathNet.Numerics.Distributions;
using MathNet.Numerics.Statistics;

namespace IrsFl.Testbed.Sweeps;

/// <summary>A mean over seeds, with the half-width of its 95 % confidence interval by Student's t; NaN for a single seed.</summary>
internal readonly record struct Estimate(double Mean, double Margin, int Count)
{
    /// <summary>No true mean lies below this, so an interval that ends here still holds it 95 % of the time.</summary>
    public double Least { get; private init; } = double.NegativeInfinity;

    public double Most { get; private init; } = double.PositiveInfinity;

    public double Low => Math.Max(Least, Mean - Margin);

    public double High => Math.Min(Most, Mean + Margin);

    /// <summary>Whether the interval ends short of the margin, on either side.</summary>
    public bool IsCut => Mean - Margin < Least || Mean + Margin > Most;

    /// <summary>For a factor above 0.</summary>
    public Estimate Times(double factor) =>
        new(factor * Mean, factor * Margin, Count) { Least = factor * Least, Most = factor * Most };

    public static Estimate OfAccuracies(IEnumerable<double> samples) => Of(samples) with { Least = 0, Most = 1 };

    /// <summary>Of times and counts.</summary>
    public static Estimate OfAmounts(IEnumerable<double> samples) => Of(samples) with { Least = 0 };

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
