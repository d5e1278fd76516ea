using IrsFl.Testbed.Benches;
using IrsFl.Testbed.Datasets;
using IrsFl.Testbed.Experiments;
using IrsFl.Testbed.Formats;

namespace IrsFl.Testbed.Sweeps;

/// <summary>A sweep whose runs are all there.</summary>
internal sealed class Sweep
{
    private readonly Dictionary<string, BatchResult> _results;

    private Sweep(SweepPlan plan, string folder, Dictionary<string, BatchResult> results) =>
        (Plan, Folder, _results) = (plan, folder, results);

    public SweepPlan Plan { get; }

    public string Folder { get; }

    public int FailureCount => _results.Values.Count(result => result.Failure is not null);

    /// <summary>Does this shard's runs, counted from 1. Only a whole sweep, 1 of 1, is collected and returned.</summary>
    public static Sweep? Run(
        Bench bench,
        string? dataFolder,
        IReadOnlyList<SweepAxis>? axes,
        IReadOnlyList<long> seeds,
        (int Index, int Count) shard,
        string folder,
        Observer observer,
        CancellationToken cancellation
    )
    {
        var data = DatasetFiles.Load(dataFolder);
        var plan = SweepPlan.For(bench, data, axes, seeds);
        if (plan.HasLaterRoom && SweepPlan.Find(folder) is { HasLaterRoom: false })
        {
            plan = plan with { HasLaterRoom = false };
            bench = FirstRelease.Pin(bench);
        }

        plan.Claim(folder);
        new RunBatch(folder).Run(
            bench,
            data,
            [.. plan.Points().Where((_, index) => index % shard.Count == shard.Index - 1)],
            observer,
            cancellation
        );
        return shard.Count == 1 ? Merge([folder], folder) : null;
    }

    /// <summary>Gathers the shards' runs in one folder, which may be one of theirs, and writes its tables.</summary>
    public static Sweep Merge(IReadOnlyList<string> shardFolders, string folder)
    {
        var plan = SweepPlan.Read(shardFolders[0]);
        foreach (var other in shardFolders.Skip(1))
        {
            plan.RequireSame(SweepPlan.Read(other), other);
        }

        var (target, points) = (new RunBatch(folder), plan.Points());
        var results = points
            .Select(point =>
                shardFolders.Select(shard => new RunBatch(shard).Find(point)).FirstOrDefault(result => result is not null)
            )
            .ToArray();
        if (Array.IndexOf(results, null) is >= 0 and var first)
        {
            throw new InvalidInputException(
                Invariant(
                    $"{results.Count(result => result is null)} of {points.Length} runs are missing, the first being run {first + 1} ({string.Join(' ', points[first].Settings)}, seed {points[first].Seed}). Run the shards that have not finished."
                )
            );
        }

        plan.Claim(folder);
        foreach (var (point, result) in points.Zip(results).Where(pair => target.Find(pair.First) is null))
        {
            target.Save(point, result!);
        }

        var sweep = new Sweep(plan, folder, points.Zip(results).ToDictionary(pair => pair.First.FileName, pair => pair.Second!));
        sweep.WriteTables();
        return sweep;
    }

    /// <summary>The runs of one combination, seed by seed.</summary>
    public BatchResult[] Of(IReadOnlyList<string> settings) =>
        [.. Plan.Seeds.Select(seed => _results[new BatchPoint(settings, seed).FileName])];

    /// <summary>The accuracy after each round, over the runs that finished.</summary>
    public Estimate[] Curve(IReadOnlyList<string> settings)
    {
        var curves = Of(settings).Where(result => result.Failure is null).Select(result => result.Accuracies.Values).ToArray();
        return
        [
            .. Enumerable
                .Range(0, curves is [] ? 0 : curves.Min(curve => curve.Length))
                .Select(round => Estimate.Of(curves.Select(curve => curve[round]))),
        ];
    }

    private void WriteTables()
    {
        var combinations = Plan.Combinations().DistinctBy(settings => new BatchPoint(settings, 0).FileName).ToArray();
        string[] keys = [.. combinations.SelectMany(settings => settings).Select(setting => setting.Split('=')[0]).Distinct()];
        object?[] Cells(IReadOnlyList<string> settings) =>
            [
                .. keys.Select(key =>
                    settings.FirstOrDefault(setting => setting.StartsWith(key + "=", StringComparison.Ordinal))?.Split('=', 2)[1]
                ),
            ];
        void Write(string name, string[] headers, Func<IReadOnlyList<string>, IEnumerable<object?[]>> rowsOf) =>
            AtomicFile.WriteText(
                Path.Combine(Folder, name),
                CsvTable.Format([
                    [.. keys, .. headers],
                    .. combinations.SelectMany(settings => rowsOf(settings).Select(row => Cells(settings).Concat(row))),
                ])
            );

        Write("results.csv", ["seed", "accuracy", "nmseDb", "predictedNmseDb", "irsGainDb", "failure"], settings =>
            Of(settings)
                .Select(run =>
                    new object?[] { run.Seed, run.Accuracy, run.NmseDb, run.PredictedNmseDb, run.IrsGainDb, run.Failure }
                )
        );
        Write("curves.csv", ["seed", "round", "accuracy"], settings =>
            Of(settings)
                .SelectMany(run =>
                    run.Accuracies.Values.Select((accuracy, round) => new object?[] { run.Seed, round + 1, accuracy })
                )
        );
        Write("summary.csv", ["runs", "accuracy", "accuracyMargin", "nmseDb", "nmseMarginDb"], settings =>
        {
            var (accuracy, nmse) = (
                Estimate.Of(Of(settings).Select(run => run.Accuracy)),
                Estimate.Of(Of(settings).Select(run => run.NmseDb))
            );
            return
            [
                [accuracy.Count, accuracy.Mean, accuracy.Margin, nmse.Mean, nmse.Margin],
            ];
        });
    }
}
