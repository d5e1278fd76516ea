using System.Numerics;
using System.Runtime.InteropServices;

namespace IrsFl.Testbed.Link;

/// <summary>
/// The running mean of the CSI's change per second, by which a precoder looks ahead. Paths that turn steadily have such a trend.
/// Noise and a random walk have none, and their steps cancel in the mean.
/// </summary>
/// <param name="Parts">N x M, as [re, im] pairs in a row.</param>
/// <param name="ChancePower">The power that this mean would have if its steps were unrelated.</param>
internal sealed record CsiTrend(double[] Parts, double ChancePower)
{
    // A trend is followed as far as it stands out from so many times that.
    private const double ChanceMargin = 2;

    public static CsiTrend None { get; } = new([], 0);

    /// <summary>The trend after a step of the CSI. It is a mean over about as long as it must look ahead.</summary>
    public CsiTrend After(Complex[] step, double stepS, double leadS)
    {
        var (weight, trend) = (stepS / (leadS + (3 * stepS)), new Complex[step.Length]);
        MemoryMarshal.Cast<double, Complex>(Parts).CopyTo(trend);
        return new CsiTrend(
            Units.PartsOf([.. trend.Zip(step, (mean, change) => mean + (weight * ((change / stepS) - mean)))]),
            (Math.Pow(1 - weight, 2) * ChancePower) + (Math.Pow(weight / stepS, 2) * Units.MeanPower(step))
        );
    }

    /// <summary>This CSI so much later; the same array if there is no trend.</summary>
    public double[] Extend(double[] csiParts, double seconds)
    {
        var power = Parts is [] ? 0 : Units.MeanPower(MemoryMarshal.Cast<double, Complex>(Parts));
        var share = power > 0 ? 1 - (ChanceMargin * ChancePower / power) : 0;
        return share > 0 ? [.. csiParts.Zip(Parts, (part, perS) => part + (share * seconds * perS))] : csiParts;
    }
}
