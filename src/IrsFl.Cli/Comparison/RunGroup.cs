using IrsFl.Testbed.Runs;
using IrsFl.Testbed.Sweeps;

namespace IrsFl.Cli.Comparison;

/// <summary>
/// Runs of the same conditions, and their means over seeds. Every mean is over all of the seeds, so that a curve does not jump
/// where a run ends.
/// </summary>
internal sealed class RunGroup
{
    private readonly ComparedRun[][] _runsBySeed;

    public RunGroup(IEnumerable<ComparedRun> runs)
    {
        Runs = [.. runs];
        _runsBySeed = [.. Runs.GroupBy(run => run.Seed).OrderBy(seed => seed.Key).Select(seed => seed.ToArray())];
        RoundCount = _runsBySeed.Min(Length);
        RoundsWithAccuracy = [.. Enumerable.Range(1, RoundCount).Where(round => Samples(round, at => at.Accuracy) is not [])];
    }

    public ComparedRun[] Runs { get; }

    public IReadOnlyList<Condition> Conditions => Runs[0].Conditions;

    public string Label { get; set; } = "";

    public bool IsTwin { get; init; }

    public long[] Seeds => Array.ConvertAll(_runsBySeed, repeats => repeats[0].Seed);

    /// <summary>Those that all seeds finished.</summary>
    public int RoundCount { get; }

    public int[] RoundsWithAccuracy { get; }

    /// <summary>Where the table reads the group's figures.</summary>
    public int LastRound => RoundsWithAccuracy.LastOrDefault(RoundCount);

    /// <summary>That of each seed's longest runs.</summary>
    public Estimate NmseDb =>
        Estimate.Of(
            OverSeeds(run =>
                Runs.Any(other => other.Seed == run.Seed && other.Rounds.Length > run.Rounds.Length) ? double.NaN : run.NmseDb
            )
        );

    public Estimate Accuracy(int round) => Estimate.OfAccuracies(Samples(round, at => at.Accuracy));

    public Estimate TimeS(int round, Func<Standing, double> timeS) => Estimate.OfAmounts(Samples(round, timeS));

    /// <summary>Where the runs are not simply one for each seed, all alike. The sentences are left open.</summary>
    public IEnumerable<Remark> Remarks()
    {
        static string[] Places(IEnumerable<ComparedRun> runs) => [.. runs.Select(run => run.Place)];
        if (_runsBySeed.Max(Length) > RoundCount)
        {
            var shortest = _runsBySeed.MinBy(Length)!;
            yield return new($"Means end at round {RoundCount}, as seed {shortest[0].Seed} does", Places(shortest));
        }

        // A twin repeats in every scheme, and has no times.
        if (IsTwin)
        {
            yield break;
        }

        if (Array.FindAll(_runsBySeed, repeats => repeats.Length > 1) is [_, ..] repeated)
        {
            var seeds = $"{(repeated is [_] ? "seed" : "seeds")} {string.Join(", ", repeated.Select(repeats => repeats[0].Seed))}";
            var places = Places(repeated.SelectMany(repeats => repeats));
            yield return repeated.All(Agree)
                ? new($"The repeated runs of {seeds} agree, and count once", places) { IsForCaptions = false }
                : new($"The repeated runs of {seeds} differ; they are averaged, and count once", places);
        }

        if (NmseDb.Count == 0 && Runs.Any(run => double.IsFinite(run.NmseDb)))
        {
            var lacking = Runs.Where(run => !double.IsFinite(run.NmseDb));
            yield return new("Some seeds had no error, or none was measured, so the NMSE has no mean", Places(lacking));
        }

        if (Runs.Any(run => run.TookTurns))
        {
            yield return new("In some or all rounds the nodes took turns, and did not add in the air");
        }

        bool IsPartlyKnown(int round, Func<Standing, double> figure) =>
            Samples(round, figure) is [] && Runs.Any(run => double.IsFinite(At(run, round, figure)));
        if (Enumerable.Range(1, RoundCount).Any(round => IsPartlyKnown(round, at => at.Accuracy)))
        {
            yield return new("Rounds in which only some seeds have an accuracy are left out", Places(Runs));
        }

        foreach (var time in TimeAxis.All.Where(time => IsPartlyKnown(1, time.Of) || IsPartlyKnown(LastRound, time.Of)))
        {
            var lacking = Runs.Where(run => double.IsNaN(At(run, LastRound, time.Of)));
            yield return new($"Only some seeds have their {time.Name}, so it has no mean", Places(lacking));
        }

        if (Runs.Select(run => run.Version.Split('+')[0]).Distinct().Order().ToArray() is [_, _, ..] versions)
        {
            yield return new($"Runs of irsfl {string.Join(" and ", versions)} are averaged together");
        }
    }

    private static int Length(ComparedRun[] repeats) => repeats.Max(run => run.Rounds.Length);

    private static double At(ComparedRun run, int round, Func<Standing, double> figure) =>
        round >= 1 && round <= run.Rounds.Length ? figure(run.Rounds[round - 1]) : double.NaN;

    private static bool Agree(ComparedRun[] repeats) =>
        repeats.All(run =>
            !run.Rounds.Zip(repeats[0].Rounds).Any(pair => Math.Abs(pair.First.Accuracy - pair.Second.Accuracy) > 0)
        );

    private double[] Samples(int round, Func<Standing, double> figure) => OverSeeds(run => At(run, round, figure));

    // Repeats of a seed share their shards and their simulated room, and so are one sample. Empty if a seed has none.
    private double[] OverSeeds(Func<ComparedRun, double> figure) =>
        Array.ConvertAll(_runsBySeed, repeats => RoundRecord.Mean(repeats.Select(figure))) is var samples
        && samples.All(double.IsFinite)
            ? samples
            : [];
}
