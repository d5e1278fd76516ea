using System.Numerics;
using IrsFl.Testbed.Calibration.Fitting.Logs;
using MathNet.Numerics.Distributions;
using MathNet.Numerics.Statistics;

namespace IrsFl.Testbed.Calibration.Fitting;

/// <summary>
/// Finds readings that the rest of a log contradicts, by their externally studentised residuals with Bonferroni's bound. Residuals
/// are amplitudes and not decibels, so a deep null that the model explains leaves a small one.
/// </summary>
internal sealed class OutlierScreen(
    PatternLog log,
    byte[][] groupStates,
    Complex[][] levels,
    bool usesPhase,
    long seed,
    CancellationToken cancellation
)
{
    public const int MostPasses = 3;
    private const double FalseAlarmsPerLog = 1e-3;

    // Suspects are set aside together, so that they do not hide each other. More than this share are no longer outliers.
    private const double SuspectShare = 0.05;
    private const int FewestSuspects = 3;
    private const int FewestDegreesOfFreedom = 8;
    private const int MostFruitlessFrequencies = 3;

    // Of the rms reading. Without noise, rounding and the end of the search leave errors that are not Gaussian, and harm nothing.
    private const double LeastError = 0.02;

    private int RowCount => groupStates.Length;

    private int GroupCount => groupStates[0].Length;

    private int PartsPerReading => usesPhase ? 2 : 1;

    // In readings: powers take two for a path.
    private int Unknowns => 1 + (usesPhase ? GroupCount : 2 * GroupCount);

    /// <summary>
    /// By row, the outliers, and the readings that are spared only because a repeat of their pattern agrees. The links are fitted
    /// to all rows, one at each frequency.
    /// </summary>
    public (Dictionary<int, Omission> Outliers, Dictionary<int, Omission> Repeated) Find(LinkFit[] links)
    {
        // With fewer than three powers for each group, a false solution can fit all readings but a few.
        var spare = RowCount - Unknowns - FewestDegreesOfFreedom - (usesPhase ? 0 : GroupCount);
        var suspectCount = Math.Min(spare, Math.Max(FewestSuspects, (int)(SuspectShare * RowCount)));
        Dictionary<int, Omission> outliers = [], repeated = [];
        if (suspectCount < 1)
        {
            return (outliers, repeated);
        }

        // A test costs a fit, so it is made only where a residual stands out.
        var gate = Threshold(RowCount - 1) / 2;
        var frequencies = links
            .Select((link, frequency) => (Index: frequency, Peak: PeakOverNoise(Residuals(link, frequency))))
            .Where(frequency => frequency.Peak > gate)
            .OrderByDescending(frequency => frequency.Peak);
        var fruitless = 0;
        foreach (
            var (frequency, _) in frequencies.TakeWhile(_ =>
                fruitless < MostFruitlessFrequencies && outliers.Count < suspectCount
            )
        )
        {
            var known = outliers.Count;
            foreach (var (row, omission, isRepeated) in Test(links[frequency], frequency, suspectCount))
            {
                (isRepeated ? repeated : outliers).TryAdd(row, omission);
            }

            fruitless += outliers.Count == known ? 1 : 0;
        }

        return (outliers, repeated);
    }

    private IEnumerable<(int Row, Omission Omission, bool IsRepeated)> Test(LinkFit whole, int frequency, int suspectCount)
    {
        var own = Residuals(whole, frequency);
        var suspects = Enumerable.Range(0, RowCount).OrderByDescending(row => own[row].Power()).Take(suspectCount).ToHashSet();
        LinkFit? rest = null;

        // Leaving out the largest residuals understates the noise, so suspects that pass return and the others are tested again.
        while (suspects.Count > 0)
        {
            int[] kept = [.. Enumerable.Range(0, RowCount).Where(row => !suspects.Contains(row))];
            rest = Fit(kept, frequency, rest);
            var deleted = Residuals(rest, frequency);
            var meanPower = kept.Average(row => log.Readings[row][frequency].Power());
            var noisePower = kept.Sum(row => deleted[row].Power()) / (kept.Length - Unknowns);
            var limit = Math.Max(Threshold(kept.Length) * noisePower, LeastError * LeastError * meanPower);
            bool IsOutlier(int row)
            {
                // The product of both residuals is the deleted one squared times (1 - leverage). So a pattern that the others
                // cannot predict is not blamed for it.
                var error = Math.Min(deleted[row].Power(), (own[row] * Complex.Conjugate(deleted[row])).Real);
                var measured = Measured(row, frequency);
                return error > limit * NoiseFactor(measured, measured - deleted[row], meanPower);
            }

            var cleared = suspects.RemoveWhere(row => !IsOutlier(row));
            foreach (var row in suspects.Where(row => IsRepeated(row, frequency, deleted[row])).ToArray())
            {
                yield return (row, Describe(row, frequency, deleted[row]), true);
                suspects.Remove(row);
                cleared++;
            }

            if (cleared == 0)
            {
                foreach (var row in suspects)
                {
                    yield return (row, Describe(row, frequency, deleted[row]), false);
                }

                yield break;
            }
        }
    }

    /// <summary>The squared residual over the noise power that Gaussian noise exceeds at the false-alarm rate.</summary>
    private double Threshold(int keptCount)
    {
        var rate = FalseAlarmsPerLog / RowCount / log.FrequencyCount;
        double freedom = keptCount - Unknowns;

        // The quantiles of F(2, 2 n) and of F(1, n).
        return usesPhase ? freedom * (Math.Pow(rate, -1 / freedom) - 1) : Math.Pow(StudentT.InvCDF(0, 1, freedom, rate / 2), 2);
    }

    // Noise in dB grows with the reading. Noise in watts, and an instrument's floor, weigh most on the amplitude of a null.
    private double NoiseFactor(Complex measured, Complex predicted, double meanPower)
    {
        var inNull = usesPhase ? 1 : 4 * meanPower / Math.Pow(measured.Magnitude + predicted.Magnitude, 2);
        return Math.Max(1, Math.Max(predicted.Power() / meanPower, inNull));
    }

    // What a pattern gives twice may be the room's doing, even if the model misses it.
    private bool IsRepeated(int row, int frequency, Complex error) =>
        Enumerable
            .Range(0, RowCount)
            .Where(other => other != row && groupStates[other].AsSpan().SequenceEqual(groupStates[row]))
            .Any(other => (Measured(other, frequency) - Measured(row, frequency)).Magnitude < error.Magnitude / 2);

    private double PeakOverNoise(Complex[] residuals)
    {
        var medianShare = ChiSquared.InvCDF(PartsPerReading, 0.5) / PartsPerReading;
        return residuals.Max(residual => residual.Power())
            / (residuals.Select(residual => residual.Power()).Median() / medianShare);
    }

    private LinkFit Fit(int[] rows, int frequency, LinkFit? start)
    {
        var design = new PatternDesign([.. rows.Select(row => groupStates[row])], levels[frequency]);
        var readings = Array.ConvertAll(rows, row => log.Readings[row][frequency]);
        var random = new SeededRandom(seed, "outlier starts", frequency);
        return usesPhase
            ? LinkFit.OfComplex(design, readings, cancellation)
            : LinkFit.OfMagnitudes(design, readings, start is null ? 0 : double.PositiveInfinity, start, random, cancellation);
    }

    private Complex Measured(int row, int frequency) =>
        usesPhase ? log.Readings[row][frequency] : log.Readings[row][frequency].Magnitude;

    private Complex[] Residuals(LinkFit link, int frequency) =>
        [
            .. groupStates
                .Select(
                    (states, row) =>
                        Prediction.Of(
                            row,
                            frequency,
                            log.Readings[row][frequency],
                            link.Predict(states, levels[frequency]),
                            usesPhase
                        )
                )
                .Select(point => point.Measured - point.Predicted),
        ];

    private Omission Describe(int row, int frequency, Complex error)
    {
        var ratio = Measured(row, frequency) / (Measured(row, frequency) - error);
        var degrees = usesPhase ? Invariant($" and {double.RadiansToDegrees(ratio.Phase):+0;-0} degrees") : "";
        var detail =
            ratio == 0
                ? " (a reading of 0)"
                : Invariant($" ({Units.ToDb(ratio.Power()):+0.0;-0.0} dB{degrees} from what the others predict)");
        return new Omission(log.PlaceOf(row, frequency), OmissionReason.Outlier, detail);
    }
}
