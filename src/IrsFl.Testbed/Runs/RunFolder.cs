using System.Text;
using IrsFl.Testbed.Calibration;
using IrsFl.Testbed.Experiments;
using IrsFl.Testbed.Formats;
using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Runs;

/// <summary>A run's files, held by one process at a time.</summary>
internal sealed class RunFolder : IDisposable
{
    public const string ManifestName = "run.json";
    public const string BenchName = "bench.toml";
    public const string FirstCalibrationName = "calibration.json";
    public const string LogName = "log.jsonl";
    private const string ProfileName = "profile.json";
    private const string ChannelsPrefix = "channels-";
    private const string TrueProfileName = "true-profile.json";
    public const string RoundsName = "rounds.csv";
    private const string CheckpointName = "checkpoint.json";
    private readonly FileStream _lock;
    private readonly bool _isOwnFolder;

    private RunFolder(string path, bool isOwnFolder)
    {
        (Root, _isOwnFolder) = (path, isOwnFolder);
        Manifest = ReadManifest(path);
        try
        {
            _lock = new FileStream(
                this[".lock"],
                FileMode.OpenOrCreate,
                FileAccess.Write,
                FileShare.None,
                1,
                FileOptions.DeleteOnClose
            );
        }
        catch (IOException cause) when (File.Exists(this[".lock"]))
        {
            throw new InvalidInputException($"{path}: another irsfl is working in this run folder.", cause);
        }
    }

    public string Root { get; }

    public RunManifest Manifest { get; private set; }

    public Resumption? Resumption { get; set; }

    public List<RoundRecord> Rounds { get; } = [];

    public string this[string name] => Path.Combine(Root, name);

    /// <summary>A name under runs/ that is not taken.</summary>
    public static string NewPath(string label)
    {
        var stem = Path.Combine("runs", Invariant($"{DateTime.Now:yyyyMMdd-HHmmss}-{Path.GetFileNameWithoutExtension(label)}"));
        return Enumerable
            .Range(1, int.MaxValue)
            .Select(count => count == 1 ? stem : Invariant($"{stem}-{count}"))
            .First(path => !Path.Exists(path));
    }

    public static RunManifest ReadManifest(string path) =>
        File.Exists(Path.Combine(path, ManifestName))
            ? JsonFile.Read<RunManifest>(Path.Combine(path, ManifestName), RunManifest.CurrentFormat)
            : throw new InvalidInputException($"{path}: not a run folder: there is no {ManifestName} in it.");

    public static void CheckFree(string path)
    {
        if (
            string.IsNullOrWhiteSpace(path)
            || File.Exists(path)
            || (Directory.Exists(path) && Directory.EnumerateFileSystemEntries(path).Any())
        )
        {
            throw new InvalidInputException(
                $"{path}: already exists, and a run is never overwritten. Choose another --out, or continue a run with --resume."
            );
        }
    }

    /// <summary>Makes the folder under another name and renames it, so that one that exists can always be resumed.</summary>
    public static RunFolder Create(string path, Bench bench, RunManifest manifest, ChannelFile? calibration, long expectedBytes)
    {
        CheckFree(path);
        var target = Path.TrimEndingDirectorySeparator(Path.GetFullPath(path));
        var draft = Directory.Exists(target) ? target : Invariant($"{target}.part-{Environment.ProcessId}");
        var profile = bench.UsesRadios ? bench.Profile : null;
        try
        {
            Directory.CreateDirectory(draft);
            // Windows cannot tell the free space of a network path this way.
            if (
                !draft.StartsWith(@"\\", StringComparison.Ordinal)
                && new DriveInfo(draft).AvailableFreeSpace is var free
                && free < expectedBytes
            )
            {
                throw new IOException(
                    Invariant($"the run needs about {(expectedBytes >> 20) + 1} MiB, and the disk has {free >> 20} MiB free")
                );
            }

            if (!ElementProfile.IsBuiltIn(bench.Settings.Irs.Profile))
            {
                profile?.Save(Path.Combine(draft, ProfileName));
            }

            calibration?.Save(Path.Combine(draft, FirstCalibrationName));
            WriteBench(draft, bench);
            JsonFile.Write(Path.Combine(draft, ManifestName), manifest);
            if (draft != target)
            {
                Directory.Move(draft, target);
            }
        }
        catch (Exception cause) when (cause is IOException or UnauthorizedAccessException)
        {
            throw AtomicFile.CannotWrite(path, cause);
        }
        finally
        {
            if (draft != target && Directory.Exists(draft))
            {
                Directory.Delete(draft, recursive: true);
            }
        }

        return new RunFolder(path, isOwnFolder: draft != target);
    }

    public static RunFolder Open(string path) => new(path, isOwnFolder: false);

    /// <summary>Stores the bench as it was opened, and that the run was resumed if it was.</summary>
    public void Update(Bench bench, DeviceReadBack? devices)
    {
        WriteBench(Root, bench);
        Manifest = Manifest with
        {
            Devices = devices,
            Resumptions = Resumption is null ? Manifest.Resumptions : [.. Manifest.Resumptions, Resumption],
        };
        JsonFile.Write(this[ManifestName], Manifest);
    }

    /// <summary>Reads the checkpoint, and cuts rounds.csv back to the rounds that it covers.</summary>
    public Checkpoint? Rewind(int nodeCount)
    {
        var checkpoint = File.Exists(this[CheckpointName])
            ? JsonFile.Read<Checkpoint>(this[CheckpointName], Checkpoint.CurrentFormat)
            : null;
        // What a killed process was in the middle of writing.
        Array.ForEach(Directory.GetFiles(Root, "*.part"), File.Delete);
        var done = checkpoint?.Aggregator.RoundsDone ?? 0;
        var stored = done == 0 ? [] : RoundsCsv.Read(this[RoundsName]);
        for (var round = 1; round <= done; round++)
        {
            Rounds.Add(
                stored.ElementAtOrDefault(round - 1) is { } record && record.Round == round && record.Shares.Length == nodeCount
                    ? record
                    : throw new InvalidInputException(
                        Invariant(
                            $"{this[RoundsName]}, line {round + 1}: this should be round {round} of {nodeCount} nodes. Was the file or the bench edited?"
                        )
                    )
            );
        }

        AtomicFile.WriteText(this[RoundsName], RoundsCsv.Header(nodeCount) + string.Concat(Rounds.Select(RoundsCsv.Line)));
        return checkpoint;
    }

    /// <summary>Puts a round on the disk: its line, and then the checkpoint that makes it count.</summary>
    public void Commit(RoundRecord round, Checkpoint? checkpoint)
    {
        try
        {
            using var rounds = new FileStream(this[RoundsName], FileMode.Append, FileAccess.Write, FileShare.Read);
            rounds.Write(Encoding.UTF8.GetBytes(RoundsCsv.Line(round)));
            rounds.Flush(flushToDisk: true);
        }
        catch (Exception cause) when (cause is IOException or UnauthorizedAccessException)
        {
            throw AtomicFile.CannotWrite(this[RoundsName], cause);
        }

        Rounds.Add(round);
        if (checkpoint is not null)
        {
            JsonFile.Write(this[CheckpointName], checkpoint);
        }
    }

    /// <summary>Takes back a new run that was refused before it sent anything. A folder that was there before stays.</summary>
    public void Discard()
    {
        Dispose();
        Array.ForEach([ManifestName, BenchName, ProfileName, TrueProfileName, FirstCalibrationName, RoundsName, LogName], name =>
            File.Delete(this[name])
        );
        Array.ForEach(Directory.GetFiles(Root, ChannelsPrefix + "*"), File.Delete);
        if (_isOwnFolder)
        {
            Directory.Delete(Root);
        }
    }

    public void Dispose() => _lock.Dispose();

    // Profile and channel files are copied in, so that the folder stands alone.
    private static void WriteBench(string folder, Bench bench)
    {
        var settings = bench.With().Settings;
        settings.Irs.Profile = File.Exists(Path.Combine(folder, ProfileName)) ? ProfileName : settings.Irs.Profile;
        if (settings.Simulation.TrueProfile is { } trueProfile && !ElementProfile.IsBuiltIn(trueProfile))
        {
            ElementProfile.Load(trueProfile).Save(Path.Combine(folder, TrueProfileName));
            settings.Simulation.TrueProfile = TrueProfileName;
        }

        if (settings.Simulation.Channels is { } channels)
        {
            settings.Simulation.Channels = CopyChannels(channels, folder);
        }

        AtomicFile.WriteText(Path.Combine(folder, BenchName), BenchWriter.Complete(settings));
    }

    // Named by content, so that a run which is resumed with other channels keeps both files.
    private static string CopyChannels(string path, string folder)
    {
        var name = ChannelsPrefix + FileFingerprint.Of(path) + Path.GetExtension(path);
        if (!File.Exists(Path.Combine(folder, name)))
        {
            using var original = InputFile.Open(path);
            AtomicFile.Write(Path.Combine(folder, name), original.CopyTo);
        }

        return name;
    }
}
