using IrsFl.Testbed.Benches;
using IrsFl.Testbed.Datasets;
using IrsFl.Testbed.Experiments;
using IrsFl.Testbed.Learning;
using IrsFl.Testbed.Runs;

namespace IrsFl.Testbed.Sweeps;

/// <summary>A sweep whose runs are all there.</summary>
internal sealed class Sweep
{
    private readonly Dictionary<string, BatchResult> _results;

    private Sweep(SweepPlan plan, string folder, Dictionary<string, BatchResult> results) =>
        (Plan, Folder, _results) = (plan, folder, results);

    public SweepPlan Plan { get; }

    public string Folder { get; }

    public IEnumerable<BatchResult> Runs => _results.Values;

    public int FailureCount => _results.Values.Count(result => result.Failure is not null);

    /// <summary>Does this shard's runs, counted from 1. Only a whole sweep, 1 of 1, is collected and returned.</summary>
    public static Sweep? Run(
        Bench bench,
        string? dataFolder,
        IReadOnlyList<SweepAxis> axes,
        IReadOnlyList<long> seeds,
        (int Index, int Count) shard,
        OutputFolder folder,
        Observer observer,
        CancellationToken cancellation
    )
    {
        var data = DatasetFiles.Load(dataFolder);
        var plan = SweepPlan.For(bench, data, axes, seeds).Checked(settings => bench.With(settings));
        if (plan.HasLaterRoom && folder.Given is not null && SweepPlan.Find(folder.Given) is { HasLaterRoom: false })
        {
            plan = plan with { HasLaterRoom = false };
            bench = FirstRelease.Pin(bench);
        }

        return RunShard(plan, settings => bench.With(settings), data, shard, folder, observer, cancellation);
    }

    /// <summary>The same for a plan that has been checked, whose combinations become benches by this function.</summary>
    public static Sweep? RunShard(
        SweepPlan plan,
        Func<IReadOnlyList<string>, Bench> benchOf,
        Dataset data,
        (int Index, int Count) shard,
        OutputFolder folder,
        Observer observer,
        CancellationToken cancellation
    )
    {
        if (folder.Given is null)
        {
            folder.TryCreate(plan.Claim);
        }
        else
        {
            plan.Claim(folder.Given);
        }

        BatchPoint[] points = [.. plan.Points().Where((_, index) => index % shard.Count == shard.Index - 1)];
        new RunBatch(folder.Root).Run(benchOf, data, points, observer, cancellation);
        return shard.Count == 1 ? Merge([folder.Root], folder.Root) : null;
    }

    /// <summary>The shards' runs, as the sweep in this folder. Nothing is written.</summary>
    public static Sweep Read(IReadOnlyList<string> shardFolders, string folder)
    {
        var plan = SweepPlan.Read(shardFolders[0]);
        foreach (var other in shardFolders.Skip(1))
        {
            plan.RequireSame(SweepPlan.Read(other), other);
        }

        var points = plan.Points();
        var results = points
            .Select(point =>
                shardFolders.Select(shard => new RunBatch(shard).Find(point)).FirstOrDefault(result => result is not null)
            )
            .ToArray();
        if (Array.IndexOf(results, null) is >= 0 and var first)
        {
            throw new InvalidInputException(
                Invariant($"{results.Count(result => result is null)} of {points.Length} runs are missing, the first being ")
                    + Invariant($"run {first + 1} ({string.Join(' ', points[first].Settings)}, seed {points[first].Seed}). ")
                    + "Finish the sweep or its shards; 'irsfl compare' takes the runs that there are."
            );
        }

        return new Sweep(plan, folder, points.Zip(results).ToDictionary(pair => pair.First.FileName, pair => pair.Second!));
    }

    /// <summary>Gathers the shards' runs in one folder, which may be one of theirs, and writes its tables.</summary>
    public static Sweep Merge(IReadOnlyList<string> shardFolders, string folder)
    {
        var (sweep, target) = (Read(shardFolders, folder), new RunBatch(folder));
        sweep.Plan.Claim(folder);
        foreach (var point in sweep.Plan.Points().Where(point => target.Find(point) is null))
        {
            target.Save(point, sweep._results[point.FileName]);
        }

        foreach (var (name, combinations) in sweep.Plan.Parts())
        {
            new SweepTables(sweep, combinations, name is null or Reproduction.Paper ? "" : name + "-").Write();
        }

        return sweep;
    }

    /// <summary>The runs of one combination, seed by seed.</summary>
    public BatchResult[] Of(IReadOnlyList<string> settings) =>
        [.. Plan.SeedsOf(settings).Select(seed => _results[new BatchPoint(settings, seed).FileName])];

    /// <summary>A figure of one combination, over the seeds whose runs have it.</summary>
    public Estimate Mean(IReadOnlyList<string> settings, Func<BatchResult, double> figure) =>
        Estimate.Of(Of(settings).Select(figure));

    public Estimate Accuracy(IReadOnlyList<string> settings) => Estimate.OfAccuracies(Of(settings).Select(run => run.Accuracy));

    /// <summary>Undefined if a run had no error at all, as a vote may: without that seed, the mean would be of the worse ones.</summary>
    public Estimate NmseDb(IReadOnlyList<string> settings) =>
        Of(settings).Any(run => run.Failure is null && !double.IsFinite(run.NmseDb))
            ? Estimate.Of([])
            : Mean(settings, run => run.NmseDb);

    public Estimate Passes(IReadOnlyList<string> settings) => Estimate.OfAmounts(Of(settings).Select(run => run.Passes));

    public Estimate RoundAirTimeS(IReadOnlyList<string> settings) =>
        Estimate.OfAmounts(Of(settings).Select(run => run.RoundAirTimeS));

    /// <summary>Over the same seeds as the air time beside it, and so undefined if an earlier version ran one of them.</summary>
    public Estimate RoundClockTimeS(IReadOnlyList<string> settings) =>
        Estimate.OfAmounts(Of(settings).Select(run => run.RoundClockTimeS)) is var clock
        && clock.Count == RoundAirTimeS(settings).Count
            ? clock
            : Estimate.OfAmounts([]);

    /// <summary>The accuracy after each round, over the runs that finished.</summary>
    public Estimate[] Curve(IReadOnlyList<string> settings)
    {
        var curves = Of(settings).Where(result => result.Failure is null).Select(result => result.Accuracies.Values).ToArray();
        return
        [
            .. Enumerable
                .Range(0, curves is [] ? 0 : curves.Min(curve => curve.Length))
                .Select(round => Estimate.OfAccuracies(curves.Select(curve => curve[round]))),
        ];
    }
}
