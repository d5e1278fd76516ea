using IrsFl.Testbed.Formats;

namespace IrsFl.Testbed.Sweeps;

/// <summary>
/// The CSV files of some of a sweep's combinations. The columns about the air come last, and only if a run used radios.
/// </summary>
internal sealed class SweepTables(Sweep sweep, IEnumerable<IReadOnlyList<string>> listed, string namePrefix)
{
    private readonly IReadOnlyList<string>[] _combinations =
    [
        .. listed.DistinctBy(settings => new BatchPoint(settings, 0).FileName),
    ];

    public void Write()
    {
        var usesAir = _combinations.SelectMany(sweep.Of).Any(run => double.IsFinite(run.AirTimeS));
        T[] IfAir<T>(params T[] cells) => usesAir ? cells : [];
        object?[] ResultRow(BatchResult run) =>
            [
                run.Seed,
                run.Accuracy,
                run.NmseDb,
                run.PredictedNmseDb,
                run.IrsGainDb,
                run.Failure,
                .. IfAir<object?>(run.Passes, run.AirTimeS, run.RoundAirTimeS, run.EstimatedNmseDb, run.AddedNoiseDb),
                .. IfAir<object?>(run.ClockTimeS, run.RoundClockTimeS),
            ];
        object?[] SummaryRow(IReadOnlyList<string> settings)
        {
            var accuracy = sweep.Accuracy(settings);
            var nmse = sweep.NmseDb(settings);
            var (airTime, clockTime) = (sweep.RoundAirTimeS(settings), sweep.RoundClockTimeS(settings));
            var passes = sweep.Passes(settings).Mean;
            var estimatedDb = sweep.Mean(settings, run => run.EstimatedNmseDb).Mean;
            return
            [
                sweep.Of(settings).Count(run => run.Failure is null),
                accuracy.Mean,
                accuracy.Margin,
                nmse.Mean,
                nmse.Margin,
                .. IfAir<object?>(passes, airTime.Mean, airTime.Margin, estimatedDb, sweep.Of(settings)[0].AddedNoiseDb),
                .. IfAir<object?>(clockTime.Mean, clockTime.Margin),
            ];
        }

        string[] airResults =
        [
            .. IfAir("passes", "airTimeS", "roundAirTimeS", "estimatedNmseDb", "addedNoiseDb"),
            .. IfAir("clockTimeS", "roundClockTimeS"),
        ];
        string[] airSummaries =
        [
            .. IfAir("passes", "roundAirTimeS", "roundAirTimeMarginS", "estimatedNmseDb", "addedNoiseDb"),
            .. IfAir("roundClockTimeS", "roundClockTimeMarginS"),
        ];
        Write("results.csv", ["seed", "accuracy", "nmseDb", "predictedNmseDb", "irsGainDb", "failure", .. airResults], settings =>
            sweep.Of(settings).Select(ResultRow)
        );
        if (!_combinations.SelectMany(settings => settings).Any(GaussianGradients.IsSetting))
        {
            Write("curves.csv", ["seed", "round", "accuracy"], settings => sweep.Of(settings).SelectMany(CurveRows));
        }

        Write("summary.csv", ["runs", "accuracy", "accuracyMargin", "nmseDb", "nmseMarginDb", .. airSummaries], settings =>
            [SummaryRow(settings)]
        );
    }

    private static IEnumerable<object?[]> CurveRows(BatchResult run) =>
        run.Accuracies.Values.Select((accuracy, round) => new object?[] { run.Seed, round + 1, accuracy });

    private static string? ValueOf(string key, IReadOnlyList<string> settings) =>
        settings.FirstOrDefault(setting => setting.StartsWith(key + "=", StringComparison.Ordinal))?[(key.Length + 1)..];

    private void Write(string name, string[] headers, Func<IReadOnlyList<string>, IEnumerable<object?[]>> rowsOf)
    {
        string[] keys = [.. _combinations.SelectMany(settings => settings).Select(setting => setting.Split('=')[0]).Distinct()];
        List<object?[]> rows =
        [
            [.. keys, .. headers],
        ];
        foreach (var settings in _combinations)
        {
            string?[] values = [.. keys.Select(key => ValueOf(key, settings))];
            rows.AddRange(rowsOf(settings).Select(row => (object?[])[.. values, .. row]));
        }

        AtomicFile.WriteText(Path.Combine(sweep.Folder, namePrefix + name), CsvTable.Format(rows));
    }
}
