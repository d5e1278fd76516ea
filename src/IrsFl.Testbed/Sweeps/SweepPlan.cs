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

/// <summary>sweep.json: what a folder's runs are. Without axes, they are the figures of reproduce.</summary>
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
    public const string FileName = "sweep.json";
    private const int MaxRuns = 100_000;

    /// <summary>Whether the runs are in a simulated room with the defaults that came after version 0.1.0.</summary>
    public bool HasLaterRoom { get; init; }

    /// <summary>What the runs are simulated on, if any of them is not in the simulated room.</summary>
    public string? SimulatedOn { get; init; }

    /// <summary>The fingerprint of each file that describes the simulated room, by its path.</summary>
    public IReadOnlyDictionary<string, string> RoomFiles { get; init; } = new Dictionary<string, string>();

    /// <summary>Without axes: which figures. Version 0.1.0 names none, and drew the paper's.</summary>
    public IReadOnlyList<string> Figures { get; init; } = Axes is null ? [Reproduction.Paper] : [];

    public WaveformFigures? Waveform { get; init; }

    /// <summary>
    /// The built-in bench that the sweep's own starts from, and whether it differs in more than its seed and rounds.
    /// </summary>
    [System.Text.Json.Serialization.JsonIgnore]
    public string BenchLabel
    {
        get
        {
            var lines = BenchReader.ReadToml(Bench, FileName);
            var name = lines.Find(line => line.Key.Name == "base")?.Value ?? "lab";
            return lines.TrueForAll(line => line.Key.Name is "base" or "seed" or "training.rounds")
                ? $"{name}"
                : $"{name} with changes";
        }
    }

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
        )
        {
            HasLaterRoom = bench.IsSimulated && bench.Settings.Base != BenchBase.Paper,
        };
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

        return plan;
    }

    /// <summary>Loads every combination's bench now, not hours in, and notes the files that they name.</summary>
    public SweepPlan Checked(Func<IReadOnlyList<string>, Bench> benchOf)
    {
        HashSet<string> roomFiles = [];
        string? simulatedOn = null;
        foreach (var varied in Combinations().Select(benchOf))
        {
            roomFiles.UnionWith(RoomFilesOf(varied.Settings.Simulation));
            simulatedOn ??= varied.SimulatedOn;
        }

        return this with
        {
            SimulatedOn = simulatedOn,
            RoomFiles = roomFiles.ToDictionary(path => path, FileFingerprint.Of),
        };
    }

    public static SweepPlan? Find(string folder) =>
        File.Exists(Path.Combine(folder, FileName))
            ? JsonFile.Read<SweepPlan>(Path.Combine(folder, FileName), CurrentFormat)
            : null;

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

    public bool Draws(string figure) => Figures.Contains(figure);

    /// <summary>The combinations of each figure, or without a name those of the axes.</summary>
    public IEnumerable<(string? Name, IEnumerable<IReadOnlyList<string>> Combinations)> Parts()
    {
        if (Axes is not null)
        {
            IEnumerable<IReadOnlyList<string>> combinations =
            [
                [],
            ];
            foreach (var axis in Axes)
            {
                combinations = combinations.SelectMany(settings =>
                    axis.Values.Select(value => (IReadOnlyList<string>)[.. settings, $"{axis.Key}={value}"])
                );
            }

            yield return (null, combinations);
        }

        if (Draws(Reproduction.Paper))
        {
            yield return (Reproduction.Paper, PaperFigures.AllSettings());
        }

        if (Draws(Reproduction.Noise) && Waveform is not null)
        {
            yield return (Reproduction.Noise, Waveform.NoiseCases());
        }

        if (Draws(Reproduction.AirTime) && Waveform is not null)
        {
            yield return (Reproduction.AirTime, Waveform.AirTimeCases());
        }

        if (Draws(Reproduction.ClockTime) && Waveform?.ClockTime is { } clockTime)
        {
            yield return (Reproduction.ClockTime, clockTime.Cases());
        }

        if (Draws(Reproduction.Antennas) && Waveform is not null)
        {
            yield return (Reproduction.Antennas, Waveform.AntennaCases());
        }
    }

    public IEnumerable<IReadOnlyList<string>> Combinations() => Parts().SelectMany(part => part.Combinations);

    public IEnumerable<long> SeedsOf(IReadOnlyList<string> settings) =>
        Waveform is not null && WaveformFigures.IsCase(settings) ? Seeds.Take(Waveform.MostSeeds) : Seeds;

    /// <summary>Each part seed by seed, so that a sweep that is stopped early has whole comparisons.</summary>
    public BatchPoint[] Points()
    {
        var points =
            from part in Parts()
            from seed in SeedsOf(part.Combinations.FirstOrDefault() ?? [])
            from settings in part.Combinations
            select new BatchPoint(settings, seed);
        return [.. points.DistinctBy(point => point.FileName)];
    }

    /// <summary>
    /// Takes a new folder, or one that holds runs of the same bench and data, to which values and seeds may be added.
    /// </summary>
    public void Claim(string folder)
    {
        var claimed = this;
        if (Find(folder) is { } earlier)
        {
            RequireSame(earlier with { Axes = Axes, Seeds = Seeds, Figures = Figures }, folder);
            // Runs on a file that is no longer listed stay in the folder.
            claimed = this with
            {
                RoomFiles = RoomFiles.Union(earlier.RoomFiles).ToDictionary(),
                Waveform = Waveform ?? earlier.Waveform,
            };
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
            _ when Waveform is not null && other.Waveform is not null && other.Waveform.Benches != Waveform.Benches => "bench",
            _ when other.HasLaterRoom != HasLaterRoom => "simulated room (version 0.1.0 began only one of them)",
            _ when changedFile is not null => $"content of {changedFile}",
            _ when other.DataFingerprint != DataFingerprint => "data set",
            _ when !other.Seeds.SequenceEqual(Seeds) || JsonSerializer.Serialize(other.Axes) != JsonSerializer.Serialize(Axes) =>
                "list of values or seeds",
            _ when !other.Figures.SequenceEqual(Figures) => "choice of --figures",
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
