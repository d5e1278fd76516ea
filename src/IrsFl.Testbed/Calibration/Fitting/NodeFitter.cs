using System.Numerics;
using IrsFl.Testbed.Calibration.Fitting.Logs;

namespace IrsFl.Testbed.Calibration.Fitting;

/// <summary>Fits one log at each of its frequencies, and scores that by cross-validation.</summary>
internal sealed class NodeFitter
{
    private const int MostScoredFrequencies = 5;
    private const int MostFolds = 8;
    private const int MostCheapFolds = 32;
    private readonly PatternLog _log;
    private readonly int[] _groups;
    private readonly Complex[][] _levels;
    private readonly long _seed;
    private readonly CancellationToken _cancellation;
    private readonly byte[][] _groupStates;
    private readonly int[][] _rowsOfPattern;
    private readonly int[] _scored;

    /// <param name="log">The log.</param>
    /// <param name="groups">Each element's group.</param>
    /// <param name="levels">At each frequency, each state's level.</param>
    /// <param name="seed">Draws the folds and the starts.</param>
    /// <param name="cancellation">Stops the fit.</param>
    public NodeFitter(PatternLog log, int[] groups, Complex[][] levels, long seed, CancellationToken cancellation)
    {
        _log = log;
        _groups = groups;
        _levels = levels;
        _seed = seed;
        _cancellation = cancellation;
        _groupStates = PatternDesign.GroupStates(log.Patterns, groups);
        _rowsOfPattern = [.. Rows.GroupBy(row => _groupStates[row], PatternComparer.Instance).Select(rows => rows.ToArray())];
        new SeededRandom(seed, "folds").Shuffle<int[]>(_rowsOfPattern);
        var count = Math.Min(MostScoredFrequencies, log.FrequencyCount);
        _scored = [.. Enumerable.Range(0, count).Select(i => (int)((i + 0.5) * log.FrequencyCount / count))];
    }

    private IEnumerable<int> Rows => Enumerable.Range(0, _groupStates.Length);

    private int GroupCount => _groupStates[0].Length;

    private int Middle => _log.FrequencyCount / 2;

    /// <param name="outlierPasses">How often to look for outliers, since a gross one hides lesser ones.</param>
    public NodeFit Fit(int outlierPasses)
    {
        var fit = FitScreened(_log.HasPhase, outlierPasses);
        if (!ReferenceEquals(fit.Log, _log))
        {
            // The fitter of the log without its outliers has weighed the phases already.
            return fit;
        }

        // Radios without a shared clock log phases that mean nothing from one pattern to the next, and look like strong noise.
        var meanPower = _log.Readings.Average(row => row[Middle].Power());
        if (_log.HasPhase && fit.Verdict != FitVerdict.Good && NoisePower(fit.Links[Middle], Middle, true) > 0.05 * meanPower)
        {
            var blind = FitScreened(usesPhase: false, outlierPasses);
            var isBetter = blind.Verdict == FitVerdict.Good || blind.HeldOut.ErrorDb < 0.7 * fit.HeldOut.ErrorDb;
            return isBetter ? blind : fit;
        }

        return fit;
    }

    private NodeFit FitScreened(bool usesPhase, int outlierPasses)
    {
        var links = FitBand(usesPhase);
        var (outliers, repeated) = new OutlierScreen(_log, _groupStates, _levels, usesPhase, _seed, _cancellation).Find(links);
        if (outlierPasses > 0 && outliers.Count > 0)
        {
            return new NodeFitter(_log.Without(outliers), _groups, _levels, _seed, _cancellation).Fit(outlierPasses - 1);
        }

        var rank = Coverage.Rank([.. _rowsOfPattern.Select(rows => _groupStates[rows[0]])], _levels[Middle], _cancellation);
        var kept = outliers.UnionBy(repeated, pair => pair.Key).OrderBy(pair => pair.Key);
        return Score(links, usesPhase, rank) with { KeptOutliers = [.. kept.Select(pair => pair.Value)] };
    }

    private NodeFit Score(LinkFit[] links, bool usesPhase, int rank)
    {
        var own = new FitScore([.. links.SelectMany((link, frequency) => Predict(link, frequency, Rows, usesPhase))]);
        var rehearsal = new Rehearsal(_groupStates, _levels[Middle], _seed, _cancellation);
        return new NodeFit(_log, usesPhase, links, CrossValidate(links, usesPhase), own)
        {
            DistinctCount = _rowsOfPattern.Length,
            PossibleCount = Coverage.PossibleCount(GroupCount, _levels[0].Length),
            EquivalentCount = rehearsal.EquivalentPatterns(),
            Rank = rank,
            RehearsedUnexplained = rehearsal.Unexplained(links[Middle], NoisePower(links[Middle], Middle, usesPhase), usesPhase),
            RepeatScatterDb = RepeatScatterDb(own),
        };
    }

    // Outwards from the middle, so that each frequency starts from its neighbour's fit.
    private LinkFit[] FitBand(bool usesPhase)
    {
        var links = new LinkFit[_log.FrequencyCount];
        var shared = new PatternDesign(_groupStates, _levels[Middle]);
        void FitAt(int frequency, LinkFit? neighbour)
        {
            var isAlike = _levels[frequency].Zip(_levels[Middle]).All(pair => (pair.First - pair.Second).Magnitude < 1e-9);
            var design = isAlike ? shared : new PatternDesign(_groupStates, _levels[frequency]);
            var readings = Array.ConvertAll(_log.Readings, row => row[frequency]);
            var random = new SeededRandom(_seed, "starts", frequency);
            links[frequency] = usesPhase
                ? LinkFit.OfComplex(design, readings, _cancellation)
                : LinkFit.OfMagnitudes(design, readings, 1.5 * (neighbour?.Misfit ?? 0), neighbour, random, _cancellation);
        }

        FitAt(Middle, null);
        Parallel.ForEach<int>([-1, 1], step =>
        {
            for (var frequency = Middle + step; frequency >= 0 && frequency < links.Length; frequency += step)
            {
                FitAt(frequency, links[frequency - step]);
            }
        });
        return links;
    }

    // Each fold is fitted from nothing: a start from the whole fit would know the held-out readings. Only its misfit is borrowed,
    // as the sign that a search may end.
    private FitScore CrossValidate(LinkFit[] links, bool usesPhase)
    {
        var folds = Folds(usesPhase);
        var predictions = new Prediction[folds.Length][];
        Parallel.For(0, folds.Length, fold =>
        {
            int[] training = [.. Rows.Except(folds[fold])];
            predictions[fold] = [];
            foreach (var frequency in _scored)
            {
                var design = new PatternDesign([.. training.Select(row => _groupStates[row])], _levels[frequency]);
                var readings = Array.ConvertAll(training, row => _log.Readings[row][frequency]);
                var random = new SeededRandom(_seed, "fold starts", frequency, fold);
                var link = usesPhase
                    ? LinkFit.OfComplex(design, readings, _cancellation)
                    : LinkFit.OfMagnitudes(design, readings, 1.1 * links[frequency].Misfit, null, random, _cancellation);
                predictions[fold] = [.. predictions[fold], .. Predict(link, frequency, folds[fold], usesPhase)];
            }
        });
        return new FitScore([.. predictions.SelectMany(fold => fold).OrderBy(point => point.Row)]);
    }

    // Five folds, with a pattern's repeats in one; but smaller ones where a fifth less would be too few patterns.
    private int[][] Folds(bool usesPhase)
    {
        var count = _rowsOfPattern.Length;
        var fifth = (count + 4) / 5;
        var spare = count - (usesPhase ? GroupCount + 1 : 3 * GroupCount);
        var size = spare > 0 ? Math.Clamp(spare / 4, 1, fifth) : fifth;
        var mostFolds = usesPhase || size < 8 ? MostCheapFolds : MostFolds;
        return count < 2
            ? []
            : [.. _rowsOfPattern.Chunk(size).Take(mostFolds).Select(fold => fold.SelectMany(rows => rows).ToArray())];
    }

    private IEnumerable<Prediction> Predict(LinkFit link, int frequency, IEnumerable<int> rows, bool usesPhase) =>
        rows.Select(row =>
            Prediction.Of(
                row,
                frequency,
                _log.Readings[row][frequency],
                link.Predict(_groupStates[row], _levels[frequency]),
                usesPhase
            )
        );

    // From what a fit leaves, of which magnitudes show half. Few spare readings may leave little by luck, so it errs high.
    private double NoisePower(LinkFit link, int frequency, bool usesPhase)
    {
        var spare = Math.Max(1, _groupStates.Length - 1 - (usesPhase ? GroupCount : 2 * GroupCount));
        var left = Predict(link, frequency, Rows, usesPhase).Sum(point => (point.Predicted - point.Measured).Power());
        return (usesPhase ? 1 : 2) * left / spare * (1 + (2 / Math.Sqrt(spare)));
    }

    private double RepeatScatterDb(FitScore score)
    {
        var squares = 0.0;
        foreach (var rows in _rowsOfPattern)
        {
            foreach (var frequency in _scored)
            {
                var levelsDb = Array.ConvertAll(rows, row => score.LevelDb(_log.Readings[row][frequency]));
                var meanDb = levelsDb.Average();
                squares += levelsDb.Sum(levelDb => Math.Pow(levelDb - meanDb, 2));
            }
        }

        var repeatCount = _groupStates.Length - _rowsOfPattern.Length;
        return repeatCount == 0 ? double.NaN : Math.Sqrt(squares / repeatCount / _scored.Length);
    }
}
