using System.Reflection;
using System.Text.Json.Serialization;
using IrsFl.Testbed.Datasets;
using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Experiments;
using IrsFl.Testbed.Learning;
using IrsFl.Testbed.Link;
using IrsFl.Testbed.Signalling;

namespace IrsFl.Testbed.Runs;

/// <summary>run.json: what was run, on what. A run without a data fingerprint trained nothing in its own process.</summary>
internal sealed record RunManifest(string Format, string Version, DateTime StartedUtc, string Bench, long Seed, bool Recorded)
{
    public const string CurrentFormat = "irsfl-run/1";

    public static string CurrentVersion { get; } =
        typeof(RunManifest).Assembly.GetCustomAttribute<AssemblyInformationalVersionAttribute>()!.InformationalVersion;

    public string? DataFolder { get; init; }

    public string? DataFingerprint { get; init; }

    /// <summary>The calibration file that the run was given, of which it keeps a copy.</summary>
    public string? GivenCalibration { get; init; }

    /// <summary>The name of the caller's scheme, if one took the place of the bench file's.</summary>
    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingNull)]
    public string? OwnScheme { get; init; }

    /// <summary>The same for the surface's planner.</summary>
    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingNull)]
    public string? OwnPlanner { get; init; }

    /// <summary>Whether a caller's program led the built-in trainer. Such a run has no checkpoint.</summary>
    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingDefault)]
    public bool CallerLed { get; init; }

    /// <summary>Null unless the nodes were on other computers.</summary>
    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingNull)]
    public ServedSetup? Served { get; init; }

    public DeviceReadBack? Devices { get; init; }

    public IReadOnlyList<Resumption> Resumptions { get; init; } = [];

    public static RunManifest For(Bench bench, string? calibrationPath, bool isRecorded) =>
        new(CurrentFormat, CurrentVersion, DateTime.UtcNow, bench.Name, bench.Settings.Seed, isRecorded)
        {
            GivenCalibration = calibrationPath,
        };

    public static RunManifest For(Bench bench, SessionOptions options) =>
        For(bench, options.CalibrationFile, options.Record) with
        {
            OwnScheme = options.SchemeName ?? options.Scheme?.GetType().FullName,
            OwnPlanner = options.Planner?.GetType().FullName,
        };

    public RunManifest TrainingOn(string? dataFolder, Dataset data) =>
        this with
        {
            DataFolder = dataFolder is null ? null : Path.GetFullPath(dataFolder),
            DataFingerprint = DatasetFiles.Fingerprint(data),
        };
}

/// <summary>What a server needs to go on with a run, beside its checkpoint.</summary>
/// <param name="JoinFile">Its full path.</param>
/// <param name="Listen">As it was given; null for loopback.</param>
/// <param name="Scores">Whether the nodes are asked for their gradients.</param>
/// <param name="HasRoundLimit">Whether the run ends after training.rounds, and not only when the nodes have left.</param>
internal sealed record ServedSetup(string JoinFile, string? Listen, bool Scores, bool HasRoundLimit)
{
    /// <summary>What the built-in trainers train on; null if no node runs one.</summary>
    public string? Data { get; init; }

    public bool SyntheticData { get; init; }

    /// <summary>That of the images, if all nodes hold the same.</summary>
    public string? SharedFingerprint { get; init; }

    /// <summary>Each node's; none until all have joined.</summary>
    public RadioReport[] Radios { get; init; } = [];
}

internal sealed record Resumption(int AfterRound, string Version, IReadOnlyList<string> Changes);

internal sealed record RadioReadBack(RadioDescription Radio, RadioTuning Tuning);

internal sealed record DeviceReadBack(IrsDescription? Irs, IReadOnlyList<RadioReadBack> Nodes, RadioReadBack Receiver)
{
    public static DeviceReadBack Of(BenchControl control) =>
        new(
            control.Board,
            [
                .. control.Link.Radios.TransmitterRadios.Zip(control.Link.Radios.TransmitterTunings, (radio, tuning) =>
                    new RadioReadBack(radio, tuning)
                ),
            ],
            new RadioReadBack(control.Link.Radios.Receiver.Description, control.Link.Radios.ReceiverTuning)
        );
}
