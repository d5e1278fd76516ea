using System.Security.Cryptography;
using System.Text;
using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Experiments;
using IrsFl.Testbed.Formats;
using IrsFl.Testbed.Learning;
using IrsFl.Testbed.Runs;

namespace IrsFl.Testbed.Sweeps;

/// <summary>One run of a batch: the bench with these key=value settings, and this seed.</summary>
internal sealed record BatchPoint(IReadOnlyList<string> Settings, long Seed)
{
    /// <summary>The same for the same settings in any order, so that a run is never done twice.</summary>
    public string FileName =>
        Invariant(
            $"{Convert.ToHexStringLower(SHA256.HashData(Encoding.UTF8.GetBytes(string.Join('\n', Settings.Order(StringComparer.Ordinal)))))[..16]}-seed{Seed}.json"
        );
}

/// <summary>
/// A run, with the accuracy after each round if it trains. One that a device fault ended has a failure and the rounds before it,
/// but no figures for the whole run, which could not be compared with those of others.
/// </summary>
internal sealed record BatchResult(
    string Format,
    string Version,
    IReadOnlyList<string> Settings,
    long Seed,
    JsonTensor Accuracies,
    double NmseDb,
    double PredictedNmseDb,
    double IrsGainDb,
    string? Failure
)
{
    public const string CurrentFormat = "irsfl-sweep-run/1";

    /// <summary>The NMSE of each finished round.</summary>
    public IReadOnlyList<double> RoundNmseDb { get; init; } = [];

    /// <summary>Each finished round's. Empty without radios, and if version 0.2.0 or an earlier one ran it.</summary>
    public IReadOnlyList<double> AirTimesS { get; init; } = [];

    /// <summary>The same on the clock.</summary>
    public IReadOnlyList<double> ClockTimesS { get; init; } = [];

    /// <summary>A line for each fault that was retried, and each recalibration.</summary>
    public IReadOnlyList<string> Recoveries { get; init; } = [];

    /// <summary>A round's mean.</summary>
    public double Passes { get; init; } = double.NaN;

    /// <summary>The whole run's; undefined without radios.</summary>
    public double AirTimeS { get; init; } = double.NaN;

    /// <summary>The whole run's; also undefined if version 0.2.0 or an earlier one ran it.</summary>
    public double ClockTimeS { get; init; } = double.NaN;

    /// <summary>Whether the nodes took turns in any round.</summary>
    public bool TookTurns { get; init; }

    public double EstimatedNmseDb { get; init; } = double.NaN;

    public double? AddedNoiseDb { get; init; }

    [System.Text.Json.Serialization.JsonIgnore]
    public double RoundAirTimeS => AirTimeS / RoundNmseDb.Count;

    [System.Text.Json.Serialization.JsonIgnore]
    public double RoundClockTimeS => ClockTimeS / RoundNmseDb.Count;

    [System.Text.Json.Serialization.JsonIgnore]
    public double Accuracy => Failure is null && Accuracies.Values is [.., var last] ? last : double.NaN;
}

/// <summary>Many training runs, each saved as a small file when it ends. Whatever is already there is not run again.</summary>
internal sealed class RunBatch(string folder)
{
    public string RunsFolder { get; } = Path.Combine(folder, "runs");

    public BatchResult? Find(BatchPoint point) =>
        Path.Combine(RunsFolder, point.FileName) is var path && File.Exists(path)
            ? JsonFile.Read<BatchResult>(path, BatchResult.CurrentFormat)
            : null;

    public void Save(BatchPoint point, BatchResult result)
    {
        Directory.CreateDirectory(RunsFolder);
        JsonFile.Write(Path.Combine(RunsFolder, point.FileName), result);
    }

    public void Run(
        Func<IReadOnlyList<string>, Bench> benchOf,
        Dataset data,
        IReadOnlyList<BatchPoint> points,
        Observer observer,
        CancellationToken cancellation
    )
    {
        var isSimulated = points
            .DistinctBy(point => string.Join('\n', point.Settings))
            .All(point => benchOf(point.Settings).IsSimulated);
        // Real devices may have been mended since a run failed; a simulated failure would only repeat.
        var missing = points
            .DistinctBy(point => point.FileName)
            .Where(point => Find(point) is not { } found || (found.Failure is not null && !isSimulated))
            .ToArray();
        var parallelism = new ParallelOptions
        {
            MaxDegreeOfParallelism = isSimulated ? Environment.ProcessorCount : 1,
            CancellationToken = cancellation,
        };
        var threadsEach = Math.Max(
            1,
            Environment.ProcessorCount / Math.Clamp(missing.Length, 1, parallelism.MaxDegreeOfParallelism)
        );
        var done = 0;
        Parallel.ForEach(System.Collections.Concurrent.Partitioner.Create(missing, loadBalance: true), parallelism, point =>
        {
            var result = TrainAndSave(benchOf(point.Settings), data, point, threadsEach, cancellation);
            if (result.Failure is not null)
            {
                observer.Log.Warning(
                    "{Settings:l}, seed {Seed}: {Failure:l}",
                    string.Join(' ', point.Settings),
                    point.Seed,
                    result.Failure
                );
            }

            observer.Progress("run", Interlocked.Increment(ref done), missing.Length, "");
        });
    }

    private static BatchResult Summarise(BatchPoint point, List<RoundRecord> rounds, List<string> recoveries, string? failure)
    {
        var wholeRun = failure is null ? rounds : [];
        double[] accuracies = [.. rounds.Select(round => round.Accuracy).Where(double.IsFinite)];
        double[] Times(RoundColumn column) =>
            rounds.Exists(round => double.IsFinite(round[column])) ? [.. rounds.Select(round => round[column])] : [];
        return new BatchResult(
            BatchResult.CurrentFormat,
            RunManifest.CurrentVersion,
            point.Settings,
            point.Seed,
            new JsonTensor([accuracies.Length], accuracies),
            RoundRecord.MeanRatioDb(wholeRun.Select(round => round.NmseDb)),
            RoundRecord.MeanRatioDb(wholeRun.Select(round => round.PredictedNmseDb)),
            RoundRecord.Mean(wholeRun.Select(round => round.IrsGainDb)),
            failure
        )
        {
            RoundNmseDb = [.. rounds.Select(round => round.NmseDb)],
            AirTimesS = Times(RoundColumn.AirTimeS),
            ClockTimesS = Times(RoundColumn.ClockTimeS),
            Recoveries = recoveries,
            TookTurns = rounds.Exists(round => round.Access == "turns"),
            Passes = RoundRecord.Mean(wholeRun.Select(round => round[RoundColumn.Passes])),
            AirTimeS = RoundRecord.Total(wholeRun, RoundColumn.AirTimeS),
            ClockTimeS = RoundRecord.Total(wholeRun, RoundColumn.ClockTimeS),
            EstimatedNmseDb = RoundRecord.MeanRatioDb(wholeRun.Select(round => round[RoundColumn.EstimatedNmseDb])),
        };
    }

    private BatchResult TrainAndSave(Bench varied, Dataset data, BatchPoint point, int threads, CancellationToken cancellation)
    {
        var bench = varied.With(Invariant($"seed={point.Seed}"));
        var workload =
            GaussianGradients.For(bench.Settings, point.Settings)
            ?? (IWorkload)new Trainer(bench.Settings, data, withTwin: false, threads);
        var uncountedRounds = workload is GaussianGradients ? GaussianGradients.UncountedRounds : 0;
        var rounds = new List<RoundRecord>();
        var recoveries = new List<string>();
        using var devices = bench.Connect();
        BatchResult Keep(string? failure)
        {
            // Those of a round that did not finish.
            recoveries.AddRange(devices.Observer.Recoveries!.Take());
            var result = Summarise(point, [.. rounds.Skip(uncountedRounds)], recoveries, failure) with
            {
                AddedNoiseDb = bench.Settings.Aggregation.AddedNoiseDb,
            };
            Save(point, result);
            return result;
        }

        try
        {
            using var aggregator = bench.CreateAggregator(devices, threads, ownsDevices: false, cancellation);
            var loop = new RoundLoop(aggregator, devices.Observer.Log);
            loop.RoundFinished += (record, result) =>
            {
                rounds.Add(record);
                recoveries.AddRange(result.Recoveries);
            };
            loop.Run(workload, cancellation);
            return Keep(null);
        }
        catch (DeviceFaultException fault) when (fault.IsTransient)
        {
            return Keep(fault.Message);
        }
        catch (DeviceFaultException fault) when (rounds is not [])
        {
            // A fault that will not pass ends the whole sweep.
            Keep(fault.Message);
            throw;
        }
    }
}
