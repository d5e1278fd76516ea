using MathNet.Numerics;

namespace IrsFl.Testbed.Link.Probing;

/// <summary>Finds a transmitter's turn-on in the first symbols that it sends: an amplitude a + b t + c exp(-t / tau).</summary>
internal static class TurnOn
{
    // An amplitude that is this far off leaves an error of -40 dB.
    private const double SettledShare = 0.01;

    // Noise alone improves on the straight line by this many times its variance less than once in ten million fits.
    private const double LeastImprovement = 36;

    /// <summary>The symbols until the amplitude has settled; 0 if no turn-on stands out from the noise.</summary>
    public static double SettlingSymbols(double[] amplitudes)
    {
        double[] times = [.. amplitudes.Select((_, symbol) => symbol + 0.5)];
        var offLine = OffLine(times, amplitudes);
        var (improvement, size, timeConstant) = (0.0, 0.0, 0.0);
        // A slower one could not be told from the line, which a moving room draws too.
        for (var tried = 1.0; tried <= amplitudes.Length / 4; tried *= 1.2)
        {
            var shape = OffLine(times, Array.ConvertAll(times, time => Math.Exp(-time / tried)));
            var (match, energy) = (shape.Zip(offLine, (left, right) => left * right).Sum(), shape.Sum(value => value * value));
            if (match * match / energy > improvement)
            {
                (improvement, size, timeConstant) = (match * match / energy, Math.Abs(match / energy), tried);
            }
        }

        var noiseVariance = (offLine.Sum(value => value * value) - improvement) / (amplitudes.Length - 3);
        return improvement > LeastImprovement * noiseVariance
            ? Math.Max(0, timeConstant * Math.Log(size / amplitudes.Average() / SettledShare))
            : 0;
    }

    /// <summary>What a least-squares line leaves of the values.</summary>
    public static double[] OffLine(double[] times, double[] values)
    {
        var (intercept, slope) = Fit.Line(times, values);
        return [.. times.Zip(values, (time, value) => value - intercept - (slope * time))];
    }
}
