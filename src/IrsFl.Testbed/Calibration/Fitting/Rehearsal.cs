using System.Numerics;
using MathNet.Numerics.Statistics;

namespace IrsFl.Testbed.Calibration.Fitting;

/// <summary>
/// Tries a log's patterns on made-up readings. Held-out patterns cannot show everything: where all patterns are alike, as in the
/// log of a greedy search, they are predicted well by a model that is wrong for every other pattern.
/// </summary>
internal sealed class Rehearsal(byte[][] groupStates, Complex[] levels, long seed, CancellationToken cancellation)
{
    private const int TrialPatterns = 200;
    private const int ComplexTrials = 8;
    private const int PowerTrials = 3;
    private readonly PatternDesign _design = new(groupStates, levels);

    /// <summary>The number of random patterns whose least squares would amplify noise as much: M of them do by G / (M - G).</summary>
    public double EquivalentPatterns()
    {
        var random = new SeededRandom(seed, "noise gain");
        double NoiseGain() => Units.Energy(LinkFit.OfComplex(_design, Gaussians(groupStates.Length, random), cancellation).Paths);
        return _design.GroupCount * (1 + (1 / Enumerable.Range(0, ComplexTrials).Average(_ => NoiseGain())));
    }

    /// <summary>
    /// What a fit would miss of the changes between random patterns, in a room like this fit's and at the same SNR. With few
    /// patterns to spare, least squares errs in one direction by a widely varying amount, so its worst trial counts. A search of
    /// powers can fail by bad luck, so there the median does.
    /// </summary>
    public double Unexplained(LinkFit fit, double noisePower, bool usesPhase) =>
        usesPhase
            ? Enumerable.Range(0, ComplexTrials).Max(trial => Try(fit, noisePower, usesPhase, trial))
            : Enumerable.Range(0, PowerTrials).Select(trial => Try(fit, noisePower, usesPhase, trial)).Median();

    private static Complex[] Gaussians(int count, SeededRandom random) =>
        [.. Enumerable.Range(0, count).Select(_ => random.NextComplexGaussian())];

    private double Try(LinkFit fit, double noisePower, bool usesPhase, int trial)
    {
        var random = new SeededRandom(seed, "rehearsal", trial);

        // The fit holds only what these patterns show, so random paths of the same power are added, and noise to match.
        var pathRms = Math.Sqrt(Units.MeanPower(fit.Paths));
        var paths = Array.ConvertAll(fit.Paths, path => path + (pathRms * Units.Phasor(random.NextUniform(0, Math.Tau))));
        var mean = fit.Constant - _design.Constant(0, fit.Paths);
        var room = new LinkFit(_design.Constant(mean, paths), paths);
        var readings = Array.ConvertAll(groupStates, pattern =>
            room.Predict(pattern, levels) + (Math.Sqrt(2 * noisePower) * random.NextComplexGaussian())
        );
        var found = usesPhase
            ? LinkFit.OfComplex(_design, readings, cancellation)
            : LinkFit.OfMagnitudes(
                _design,
                readings,
                noisePower / readings.Average(reading => reading.Power()) / 2,
                null,
                random,
                cancellation
            );
        var predictions = new Prediction[TrialPatterns];
        for (var row = 0; row < predictions.Length; row++)
        {
            var pattern = Array.ConvertAll(paths, _ => (byte)random.NextIndex(levels.Length));
            predictions[row] = Prediction.Of(row, 0, room.Predict(pattern, levels), found.Predict(pattern, levels), usesPhase);
        }

        return new FitScore(predictions).Unexplained;
    }
}
