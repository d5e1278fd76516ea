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
    private const string LockName = ".lock";
    private readonly FileStream _lock;
    private readonly bool _isOwnFolder;

    private RunFolder(string path, RunManifest manifest, FileStream held, bool isOwnFolder)
    {
        Root = path;
        Manifest = manifest;
        _lock = held;
        _isOwnFolder = isOwnFolder;
    }

    public string Root { get; }

    /// <summary>A change is stored by the next <see cref="Update"/>.</summary>
    public RunManifest Manifest { get; set; }

    public Resumption? Resumption { get; set; }

    public List<RoundRecord> Rounds { get; } = [];

    /// <summary>The caller's figures that have a column in rounds.csv, in its order.</summary>
    public string[] LoggedNames { get; private set; } = [];

    public string this[string name] => Path.Combine(Root, name);

    public static RunManifest ReadManifest(string path)
    {
        var file = Path.Combine(path, ManifestName);
        var manifest = File.Exists(file)
            ? JsonFile.Read<RunManifest>(file, RunManifest.CurrentFormat)
            : throw new InvalidInputException($"{path}: not a run folder: there is no {ManifestName} in it.");
        return manifest.Resumptions.All(resumption => resumption?.Changes.All(change => change is not null) == true)
            ? manifest
            : throw new InvalidInputException($"{file}: resumptions must not hold null.");
    }

    /// <summary>Null if the run keeps none.</summary>
    public static Checkpoint? ReadCheckpoint(string path)
    {
        var file = Path.Combine(path, CheckpointName);
        return File.Exists(file) ? JsonFile.Read<Checkpoint>(file, Checkpoint.CurrentFormat, limitMebibytes: 256) : null;
    }

    /// <summary>The command that continues the training in this folder; null if it holds anything else.</summary>
    public static string? ResumeCommand(string path)
    {
        try
        {
            return ReadManifest(path) switch
            {
                { Served: not null } => $"irsfl serve --resume \"{path}\"",
                { DataFingerprint: not null, CallerLed: false } => $"irsfl run --resume \"{path}\"",
                _ => null,
            };
        }
        catch (InvalidInputException)
        {
            return null;
        }
    }

    /// <summary>Refuses a name that is taken. Null stands for one that is made up.</summary>
    public static void CheckFree(string? path)
    {
        bool HasFiles() => Directory.EnumerateFileSystemEntries(path).Any(entry => Path.GetFileName(entry) != LockName);
        if (path is not null && (string.IsNullOrWhiteSpace(path) || File.Exists(path) || (Directory.Exists(path) && HasFiles())))
        {
            throw Taken(path);
        }
    }

    /// <summary>Makes a new run's folder, or fills an empty one that the user named.</summary>
    public static RunFolder Create(OutputFolder output, Bench bench, RunManifest manifest, ChannelFile? calibration)
    {
        var profile = bench.UsesRadios ? bench.Profile : null;
        void Fill(string folder)
        {
            if (!ElementProfile.IsBuiltIn(bench.Settings.Irs.Profile))
            {
                profile?.Save(Path.Combine(folder, ProfileName));
            }

            calibration?.Save(Path.Combine(folder, FirstCalibrationName));
            WriteBench(folder, bench);
            JsonFile.Write(Path.Combine(folder, ManifestName), manifest);
        }

        var isThere = Directory.Exists(output.Given);
        CheckFree(output.Given);
        if (!isThere)
        {
            return output.TryCreate(Fill)
                ? new RunFolder(output.Root, manifest, Lock(output.Root), isOwnFolder: true)
                : throw Taken(output.Root);
        }

        var folder = new RunFolder(output.Root, manifest, Lock(output.Root), isOwnFolder: false);
        try
        {
            // Another run may have filled it before the lock was ours.
            CheckFree(folder.Root);
            Fill(folder.Root);
            return folder;
        }
        catch
        {
            folder.Dispose();
            throw;
        }
    }

    public static RunFolder Open(string path) => new(path, ReadManifest(path), Lock(path), isOwnFolder: false);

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
        var checkpoint = ReadCheckpoint(Root);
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

        WriteRounds(nodeCount);
        return checkpoint;
    }

    /// <summary>Puts a round's line on the disk. In a training it counts once a checkpoint has followed.</summary>
    public void Append(RoundRecord round)
    {
        WriteLine(round, replacedBytes: 0);
        Rounds.Add(round);
    }

    /// <summary>Puts another line in the place of the last round's.</summary>
    public void ReplaceLast(RoundRecord round)
    {
        WriteLine(round, LineOf(Rounds[^1], [.. LoggedNames.Union(round.Logged.Keys)]).Length);
        Rounds[^1] = round;
    }

    public void Save(Checkpoint checkpoint) => JsonFile.Write(this[CheckpointName], checkpoint);

    public void DeleteCheckpoint() => File.Delete(this[CheckpointName]);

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

    private static byte[] LineOf(RoundRecord round, string[] loggedNames) =>
        Encoding.UTF8.GetBytes(RoundsCsv.Line(round, loggedNames));

    private static InvalidInputException Taken(string path)
    {
        var calibrations = Directory.Exists(path) ? Directory.GetFiles(path, "calibration*.json") : [];
        var latest = calibrations.MaxBy(File.GetLastWriteTimeUtc);
        var advice =
            ResumeCommand(path) is { } command ? $", or continue that run with: {command}"
            : latest is not null ? $". The new run can be given its calibration, {latest}."
            : ".";
        return new InvalidInputException($"{path}: already exists, and a run is never overwritten. Choose another folder{advice}");
    }

    private static FileStream Lock(string path)
    {
        var name = Path.Combine(path, LockName);
        try
        {
            return new FileStream(name, FileMode.OpenOrCreate, FileAccess.Write, FileShare.None, 1, FileOptions.DeleteOnClose);
        }
        catch (IOException cause) when (File.Exists(name))
        {
            throw new InvalidInputException($"{path}: another irsfl is working in this run folder.", cause);
        }
        catch (Exception cause) when (cause is IOException or UnauthorizedAccessException)
        {
            throw AtomicFile.CannotWrite(path, cause);
        }
    }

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

    private void WriteRounds(int nodeCount) =>
        AtomicFile.WriteText(
            this[RoundsName],
            RoundsCsv.Header(nodeCount, LoggedNames) + string.Concat(Rounds.Select(round => RoundsCsv.Line(round, LoggedNames)))
        );

    private void WriteLine(RoundRecord round, int replacedBytes)
    {
        if (round.Logged.Keys.Except(LoggedNames).Any())
        {
            LoggedNames = [.. LoggedNames.Union(round.Logged.Keys)];
            WriteRounds(round.Shares.Length);
        }

        try
        {
            using var rounds = new FileStream(this[RoundsName], FileMode.OpenOrCreate, FileAccess.Write, FileShare.Read);
            rounds.Seek(-replacedBytes, SeekOrigin.End);
            rounds.Write(LineOf(round, LoggedNames));
            rounds.SetLength(rounds.Position);
            rounds.Flush(flushToDisk: true);
        }
        catch (Exception cause) when (cause is IOException or UnauthorizedAccessException)
        {
            throw AtomicFile.CannotWrite(this[RoundsName], cause);
        }
    }
}
