using System.Globalization;
using System.Text.Json;
using System.Text.RegularExpressions;
using IrsFl.Testbed.Datasets;
using IrsFl.Testbed.Experiments;
using IrsFl.Testbed.Formats;
using IrsFl.Testbed.Learning;
using IrsFl.Testbed.Runs;
using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Sweeps;

internal sealed partial record SweepAxis(string Key, IReadOnlyList<string> Values)
{
    /// <summary>Reads key=a,b,c. A value that is itself a list keeps its brackets.</summary>
    public static SweepAxis Parse(string text)
    {
        var key = BenchReader.ReadOverride(text).Key.Name;
        string[] values = [.. CommaOutsideBrackets().Split(text.Split('=', 2)[1]).Select(value => value.Trim()).Distinct()];
        return key is "seed" or "base"
            ? throw new InvalidInputException($"{text}: {key} cannot be varied; seeds are listed with --seeds.")
            : new SweepAxis(key, values);
    }

    [GeneratedRegex(@",(?![^\[]*\])")]
    private static partial Regex CommaOutsideBrackets();
}

/// <summary>sweep.json: what a folder's runs are. Without axes, they are the paper's figures.</summary>
internal sealed record SweepPlan(
    string Format,
    string Bench,
    bool Simulated,
    string Data,
    bool SyntheticData,
    string DataFingerprint,
    IReadOnlyList<SweepAxis>? Axes,
    IReadOnlyList<long> Seeds
)
{
    private const string CurrentFormat = "irsfl-sweep/1";
    private const string FileName = "sweep.json";
    private const int MaxRuns = 100_000;

    /// <summary>Whether the runs are in a simulated room with the defaults that came after version 0.1.0.</summary>
    public bool HasLaterRoom { get; init; }

    /// <summary>What the runs are simulated on, if any of them is not in the simulated room.</summary>
    public string? SimulatedOn { get; init; }

    /// <summary>The fingerprint of each file that describes the simulated room, by its path.</summary>
    public IReadOnlyDictionary<string, string> RoomFiles { get; init; } = new Dictionary<string, string>();

    public static SweepPlan For(Bench bench, Dataset data, IReadOnlyList<SweepAxis>? axes, IReadOnlyList<long> seeds)
    {
        var plan = new SweepPlan(
            CurrentFormat,
            BenchWriter.Brief(bench.Settings),
            bench.GivesSimulatedFigures,
            data.Name,
            data.IsSynthetic,
            DatasetFiles.Fingerprint(data),
            axes,
            seeds
        );
        if (
            axes is not null
            && (
                axes.DistinctBy(axis => axis.Key).Count() < axes.Count
                || axes.Aggregate((double)seeds.Count, (count, axis) => count * axis.Values.Count) > MaxRuns
            )
        )
        {
            throw new InvalidInputException(Invariant($"A sweep varies each key once, and has at most {MaxRuns} runs."));
        }

        // Every combination is checked now, not hours in.
        HashSet<string> roomFiles = [];
        string? simulatedOn = null;
        foreach (var varied in plan.Combinations().Select(settings => bench.With(settings)))
        {
            roomFiles.UnionWith(RoomFilesOf(varied.Settings.Simulation));
            simulatedOn ??= varied.SimulatedOn;
        }

        return plan with
        {
            HasLaterRoom = bench.IsSimulated && bench.Settings.Base != BenchBase.Paper,
            SimulatedOn = simulatedOn,
            RoomFiles = roomFiles.ToDictionary(path => path, FileFingerprint.Of),
        };
    }

    public static SweepPlan? Find(string folder) =>
        File.Exists(Path.Combine(folder, FileName)) ? JsonFile.Read<SweepPlan>(Path.Combine(folder, FileName), CurrentFormat) : null;

    public static SweepPlan Read(string folder) =>
        Find(folder) ?? throw new InvalidInputException($"{folder}: not a sweep's folder: there is no {FileName} in it.");

    /// <summary>Reads a list such as 1-10 or 1,4,7-9.</summary>
    public static long[] ParseSeeds(string text) =>
        [
            .. text.Split(',')
                .SelectMany(part =>
                {
                    long[] ends =
                    [
                        .. part.Split('-')
                            .Select(end => long.TryParse(end, CultureInfo.InvariantCulture, out var seed) ? seed : -1),
                    ];
                    return ends.Length <= 2 && ends[0] >= 0 && ends[^1] <= 1e15 && ends[^1] - ends[0] is >= 0 and < MaxRuns
                        ? Enumerable.Range(0, (int)(ends[^1] - ends[0]) + 1).Select(step => ends[0] + step)
                        : throw new InvalidInputException($"--seeds {text}: write a list such as 1-10 or 1,4,7-9.");
                })
                .Distinct(),
        ];

    public IEnumerable<IReadOnlyList<string>> Combinations() =>
        Axes is null
            ? PaperFigures.AllSettings()
            : Axes.Aggregate<SweepAxis, IEnumerable<IReadOnlyList<string>>>(
                [
                    [],
                ],
                (sofar, axis) =>
                    sofar.SelectMany(settings =>
                        axis.Values.Select(value => (IReadOnlyList<string>)[.. settings, $"{axis.Key}={value}"])
                    )
            );

    /// <summary>Seed by seed, so that a sweep that is stopped early has whole comparisons.</summary>
    public BatchPoint[] Points() =>
        [
            .. Seeds
                .SelectMany(seed => Combinations().Select(settings => new BatchPoint(settings, seed)))
                .DistinctBy(point => point.FileName),
        ];

    /// <summary>Takes a new folder, or one that holds runs of the same bench and data, to which values and seeds may be added.</summary>
    public void Claim(string folder)
    {
        var claimed = this;
        if (Find(folder) is { } earlier)
        {
            RequireSame(earlier with { Axes = Axes, Seeds = Seeds }, folder);
            // Runs on a file that is no longer listed stay in the folder.
            claimed = this with { RoomFiles = RoomFiles.Union(earlier.RoomFiles).ToDictionary() };
        }
        else if (
            string.IsNullOrWhiteSpace(folder)
            || File.Exists(folder)
            || (
                Directory.Exists(folder)
                && Directory
                    .EnumerateFileSystemEntries(folder)
                    .Any(entry => !Path.GetFileName(entry).StartsWith(FileName, StringComparison.Ordinal))
                && !File.Exists(Path.Combine(folder, FileName))
            )
        )
        {
            throw new InvalidInputException($"{folder}: already holds something that is not a sweep. Choose another --out.");
        }

        Directory.CreateDirectory(folder);
        JsonFile.Write(Path.Combine(folder, FileName), claimed);
    }

    /// <summary>The data's name is left out: another machine may keep the same images in another folder.</summary>
    public void RequireSame(SweepPlan other, string otherFolder)
    {
        var changedFile = RoomFiles.Keys.FirstOrDefault(path =>
            other.RoomFiles.TryGetValue(path, out var fingerprint) && fingerprint != RoomFiles[path]
        );
        var difference = other switch
        {
            _ when other.Bench != Bench => "bench",
            _ when other.HasLaterRoom != HasLaterRoom => "simulated room (version 0.1.0 began only one of them)",
            _ when changedFile is not null => $"content of {changedFile}",
            _ when other.DataFingerprint != DataFingerprint => "data set",
            _ when !other.Seeds.SequenceEqual(Seeds) || JsonSerializer.Serialize(other.Axes) != JsonSerializer.Serialize(Axes) =>
                "list of values or seeds",
            _ => null,
        };
        if (difference is not null)
        {
            throw new InvalidInputException(
                $"{otherFolder}: holds a sweep with another {difference}; their runs cannot be mixed."
            );
        }
    }

    private static IEnumerable<string> RoomFilesOf(SimulationSettings simulation)
    {
        if (simulation.Channels is { } channels)
        {
            yield return channels;
        }

        if (simulation.TrueProfile is { } profile && !ElementProfile.IsBuiltIn(profile))
        {
            yield return profile;
        }
    }
}
