using IrsFl.Testbed.Benches;
using IrsFl.Testbed.Experiments;
using IrsFl.Testbed.Formats;
using IrsFl.Testbed.Learning;
using IrsFl.Testbed.Runs;

namespace IrsFl.Cli.Comparison;

/// <summary>A run folder of any version, read without its lock: the run may have been stopped, or may still be going on.</summary>
internal sealed record StoredRun(string Folder, RunManifest Manifest, Bench Bench, TrainingData Data, RoundRecord[] Rounds)
{
    /// <summary>Also true if run.json was lost, so that such a run is refused and not passed over.</summary>
    public static bool IsIn(string folder) =>
        File.Exists(Path.Combine(folder, RunFolder.ManifestName))
        || (File.Exists(Path.Combine(folder, RunFolder.RoundsName)) && File.Exists(Path.Combine(folder, RunFolder.BenchName)));

    public static StoredRun Read(string folder)
    {
        var manifest = RunFolder.ReadManifest(folder);
        var path = Path.Combine(folder, RunFolder.BenchName);
        var use = manifest.Served is null ? BenchUse.Whole : BenchUse.Server;
        var bench = Bench.Parse(InputFile.ReadText(path, limitMebibytes: 1), path, [], use);
        return new StoredRun(
            folder,
            manifest,
            FirstRelease.PinIfItWrote(bench),
            ReadData(folder, manifest),
            Path.Combine(folder, RunFolder.RoundsName) is var rounds && File.Exists(rounds) ? RoundsCsv.ReadWhole(rounds) : []
        );
    }

    public ComparedRun ToCompared()
    {
        // A round that sent nothing took no time, unless the run has no such time at all.
        Func<RoundRecord, double> TimeS(RoundColumn column)
        {
            var idleS = Rounds.Any(round => double.IsFinite(round[column])) ? 0 : double.NaN;
            return round => double.IsNaN(round[column]) && round is { Bursts: 0, Access: null } ? idleS : round[column];
        }

        var (airTimeS, clockTimeS) = (TimeS(RoundColumn.AirTimeS), TimeS(RoundColumn.ClockTimeS));
        return new ComparedRun(
            Folder,
            Manifest.Version,
            Bench.Settings.Seed,
            Conditions.Of(Bench.Settings, Bench, new Dictionary<string, string>(), Data, Bench.GivesSimulatedFigures, Manifest),
            Data,
            ComparedRun.Accumulate(
                Rounds.Select(round => new Standing(round.Accuracy, round.IdealAccuracy, airTimeS(round), clockTimeS(round)))
            ),
            RoundRecord.MeanRatioDb(Rounds.Select(round => round.NmseDb))
        )
        {
            IsSimulated = Bench.GivesSimulatedFigures,
            TookTurns = Rounds.Any(round => round.Access == "turns"),
            SimulatedOn = Bench.SimulatedOn,
            AddedNoiseDb = Bench.UsesRadios ? Bench.Settings.Aggregation.AddedNoiseDb : null,
        };
    }

    /// <summary>As its report shows it. The last plan is known only if the run keeps a checkpoint.</summary>
    public RunOutcome ToOutcome()
    {
        var plan = RunFolder.ReadCheckpoint(Folder)?.LastPlan;
        return new RunOutcome(Folder, Bench.Settings, RunSummary.Of(Bench, Manifest, null, Rounds, plan), Rounds, plan);
    }

    private static TrainingData ReadData(string folder, RunManifest manifest)
    {
        var path = Path.Combine(folder, "summary.json");
        var named = manifest switch
        {
            _ when File.Exists(path) => JsonFile.Read<NamedData>(path, RunSummary.CurrentFormat),
            { Served: { } served } => new NamedData(served.Data, served.SyntheticData),
            { DataFolder: { } images } => new NamedData(images.TrimEnd('/', '\\').Split('/', '\\')[^1]),
            { DataFingerprint: not null } => new NamedData(SyntheticDigits.Name, true),
            _ => new NamedData(),
        };
        return new TrainingData(named.Data, manifest.DataFingerprint ?? manifest.Served?.SharedFingerprint, named.SyntheticData);
    }

    // All that is needed of summary.json, and what every version of it has.
    private sealed record NamedData(string? Data = null, bool SyntheticData = false);
}
