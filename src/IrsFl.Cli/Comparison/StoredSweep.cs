using System.Text.RegularExpressions;
using IrsFl.Testbed;
using IrsFl.Testbed.Benches;
using IrsFl.Testbed.Experiments;
using IrsFl.Testbed.Formats;
using IrsFl.Testbed.Runs;
using IrsFl.Testbed.Settings;
using IrsFl.Testbed.Sweeps;

namespace IrsFl.Cli.Comparison;

/// <summary>The finished runs of a sweep's folder, which may be a shard or may have been stopped.</summary>
internal sealed class StoredSweep(string folder)
{
    private readonly SweepPlan _plan = SweepPlan.Read(folder);
    private readonly string _planPath = Path.Combine(folder, SweepPlan.FileName);

    public static bool IsIn(string folder) => File.Exists(Path.Combine(folder, SweepPlan.FileName));

    public List<ComparedRun> Read(List<Remark> remarks)
    {
        var batch = new RunBatch(folder);
        var data = new TrainingData(_plan.Data, _plan.DataFingerprint, _plan.SyntheticData);
        var (runs, failed) = (new List<ComparedRun>(), new List<string>());
        var points = Array.FindAll(_plan.Points(), point => !point.Settings.Any(GaussianGradients.IsSetting));
        foreach (var seeds in points.GroupBy(point => string.Join('\n', point.Settings)))
        {
            var (settings, bench) = InvalidInputException.At(_planPath, () => BenchOf(seeds.First().Settings));
            var conditions = Conditions.Of(settings, bench, _plan.RoomFiles, data, _plan.Simulated, null);
            foreach (var point in seeds)
            {
                var (path, result) = (Path.Combine(batch.RunsFolder, point.FileName), batch.Find(point));
                if (result is { Failure: not null })
                {
                    failed.Add(path);
                }
                else if (result is not null)
                {
                    runs.Add(
                        new ComparedRun(path, result.Version, point.Seed, conditions, data, Standings(result, path), result.NmseDb)
                        {
                            IsSimulated = _plan.Simulated,
                            SimulatedOn = bench is null ? _plan.SimulatedOn : bench.SimulatedOn,
                            TookTurns = result.TookTurns,
                            AddedNoiseDb = double.IsFinite(result.AirTimeS) ? result.AddedNoiseDb : null,
                        }
                    );
                }
            }
        }

        if (failed is not [])
        {
            remarks.Add(
                new($"Runs that a device fault ended are left out: {failed.Count} of a sweep's {points.Length}.", [.. failed])
            );
        }

        if (points.Length - runs.Count - failed.Count is > 0 and var missing)
        {
            remarks.Add(new($"A sweep lacks {missing} of its {points.Length} runs.", folder) { IsForCaptions = false });
        }

        return runs;
    }

    private static Standing[] Standings(BatchResult result, string path)
    {
        var accuracies = result.Accuracies.Values;
        if (Array.FindIndex(accuracies, accuracy => accuracy is < 0 or > 1) is >= 0 and var wrong)
        {
            throw new InvalidInputException($"{path}: accuracies[{wrong}] must be from 0 to 1, not {accuracies[wrong]}.");
        }

        // Version 0.2.0 stored only a run's total.
        IReadOnlyList<double> TimesS(string name, IReadOnlyList<double> eachS)
        {
            var timesS = eachS is [] ? [.. accuracies.Select(_ => double.NaN)] : eachS;
            return timesS.Count == accuracies.Length && !timesS.Any(timeS => timeS < 0)
                ? timesS
                : throw new InvalidInputException(
                    $"{path}: {name} must hold a time of at least 0 for each of {accuracies.Length} rounds."
                );
        }

        var airTimesS = TimesS("airTimesS", result.AirTimesS);
        var clockTimesS = TimesS("clockTimesS", result.ClockTimesS);
        return ComparedRun.Accumulate(
            accuracies.Select((accuracy, i) => new Standing(accuracy, double.NaN, airTimesS[i], clockTimesS[i]))
        );
    }

    // A sweep keeps no copies of its room's files. Without them there is no bench, but its settings still tell runs apart.
    private (BenchSettings Settings, Bench? Bench) BenchOf(IReadOnlyList<string> varied)
    {
        var toml = _plan.Bench;
        if (_plan.Waveform is { } waveform && WaveformFigures.IsCase(varied))
        {
            var benches = Regex.Split(waveform.Benches, "\n(?=format = )");
            toml = Array.Find(benches, text => text.Contains($"base = \"{varied[0].Split('=')[1]}\"", StringComparison.Ordinal))
                ?? toml;
        }

        var settings = BenchReader.Apply([.. BenchReader.ReadToml(toml, "bench"), .. varied.Select(BenchReader.ReadOverride)]);
        settings.Irs.Enabled &= settings.Simulation.HasSurface;
        bool IsGone(string path) => !File.Exists(path) || FileFingerprint.Of(path) != _plan.RoomFiles[path];
        if (
            _plan.RoomFiles.Keys.Any(IsGone)
            || !(ElementProfile.IsBuiltIn(settings.Irs.Profile) || File.Exists(settings.Irs.Profile))
        )
        {
            return (settings, null);
        }

        var bench = Bench.Parse(toml, "bench", varied);
        var isOfFirstRelease = _plan is { Axes: not null, HasLaterRoom: false } && bench.IsSimulated;
        bench = isOfFirstRelease ? FirstRelease.Pin(bench) : bench;
        return (bench.Settings, bench);
    }
}
