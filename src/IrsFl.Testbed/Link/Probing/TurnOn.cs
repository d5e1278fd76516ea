using MathNet.Numerics;
using Complex = System.Numerics.Complex;

namespace IrsFl.Testbed.Link.Probing;

/// <summary>
/// Finds a transmitter's turn-on in the first symbols that it sends: an amplitude or a phase of the form a + b t + c exp(-t / tau).
/// </summary>
internal static class TurnOn
{
    // A gain that is this far off leaves an error of -40 dB.
    private const double SettledShare = 0.01;

    // A slow turn-on starts far off. A bend that is slow and small is rather a moving room, or a sliding sample clock.
    private const double LeastSlowShare = 0.2;

    // Noise alone gives a c of so many standard deviations less than once in ten million fits.
    private const double LeastSigmas = 6;

    // Phase noise lasts for many symbols, and so does not average out as that takes for granted.
    private const double LeastPhaseSigmas = 25;

    /// <summary>The symbols until these gains, which lie around 1, have settled; 0 if no turn-on stands out.</summary>
    public static double SettlingSymbols(Complex[] gains) =>
        Math.Max(
            SettlingSymbols(Array.ConvertAll(gains, gain => gain.Magnitude), LeastSigmas),
            SettlingSymbols(Array.ConvertAll(gains, gain => gain.Phase), LeastPhaseSigmas)
        );

    private static double SettlingSymbols(double[] values, double leastSigmas)
    {
        var offLine = OffLine(values);
        var (improvement, size, timeConstant) = (0.0, 0.0, 0.0);
        // A slower one could not be told from the line, which a moving room draws too.
        for (var tried = 1.0; tried <= values.Length / 4; tried *= 1.2)
        {
            var shape = OffLine([.. values.Select((_, symbol) => Math.Exp(-(symbol + 0.5) / tried))]);
            var (match, energy) = (shape.Zip(offLine, (left, right) => left * right).Sum(), shape.Sum(value => value * value));
            if (match * match / energy > improvement)
            {
                (improvement, size, timeConstant) = (match * match / energy, Math.Abs(match / energy), tried);
            }
        }

        var noiseVariance = (offLine.Sum(value => value * value) - improvement) / (values.Length - 3);
        var leastSize = timeConstant > values.Length / 8 ? LeastSlowShare : SettledShare;
        var standsOut = improvement > leastSigmas * leastSigmas * noiseVariance && size > leastSize;
        return standsOut ? timeConstant * Math.Log(size / SettledShare) : 0;
    }

    // What a least-squares line leaves of the values.
    private static double[] OffLine(double[] values)
    {
        var (intercept, slope) = Fit.Line([.. values.Select((_, symbol) => (double)symbol)], values);
        return [.. values.Select((value, symbol) => value - intercept - (slope * symbol))];
    }
}
