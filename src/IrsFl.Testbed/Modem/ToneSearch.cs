using System.Numerics;

namespace IrsFl.Testbed.Modem;

/// <summary>Finds the one rate at which all subcarriers of a channel turn from row to row: a carrier offset.</summary>
internal static class ToneSearch
{
    // The power falls by 0.06 dB at most between two rates that are tried.
    private const int RatesPerResolution = 8;

    /// <summary>
    /// The turn at which the rows add up best, and how much more power their mean has with that turn taken out than without.
    /// </summary>
    /// <param name="rows">Evenly spaced in time, each with N entries.</param>
    public static (double RadiansPerRow, double GainedPower) Strongest(Complex[][] rows)
    {
        // The periodogram, added over the subcarriers, is the transform of these correlations.
        var correlations = new Complex[rows.Length];
        for (var lag = 1; lag < rows.Length; lag++)
        {
            for (var row = lag; row < rows.Length; row++)
            {
                correlations[lag] += Units.InnerProduct(rows[row], rows[row - lag]);
            }
        }

        double PowerAt(double radians)
        {
            var (sum, step) = (Complex.Zero, Units.Phasor(-radians));
            for (var lag = rows.Length - 1; lag >= 0; lag--)
            {
                sum = (sum * step) + correlations[lag];
            }

            return 2 * sum.Real / (rows.Length * rows.Length * rows[0].Length);
        }

        var count = RatesPerResolution * rows.Length;
        var best = Enumerable.Range(-count / 2, count).Select(index => Math.Tau * index / count).MaxBy(PowerAt);
        return (best, PowerAt(best) - PowerAt(0));
    }
}
