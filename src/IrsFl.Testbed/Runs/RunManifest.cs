using System.Reflection;
using System.Text.Json.Serialization;
using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Experiments;
using IrsFl.Testbed.Link;

namespace IrsFl.Testbed.Runs;

/// <summary>run.json: what was run, on what. A run without a data fingerprint aggregated a stream and trained nothing.</summary>
internal sealed record RunManifest(string Format, string Version, DateTime StartedUtc, string Bench, long Seed, bool Recorded)
{
    public const string CurrentFormat = "irsfl-run/1";

    public static string CurrentVersion { get; } =
        typeof(RunManifest).Assembly.GetCustomAttribute<AssemblyInformationalVersionAttribute>()!.InformationalVersion;

    public string? DataFolder { get; init; }

    public string? DataFingerprint { get; init; }

    /// <summary>The calibration file that the run was given, of which it keeps a copy.</summary>
    public string? GivenCalibration { get; init; }

    /// <summary>The type of the caller's scheme, if one took the place of the bench file's.</summary>
    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingNull)]
    public string? OwnScheme { get; init; }

    /// <summary>The same for the surface's planner.</summary>
    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingNull)]
    public string? OwnPlanner { get; init; }

    public DeviceReadBack? Devices { get; init; }

    public IReadOnlyList<Resumption> Resumptions { get; init; } = [];

    public static RunManifest For(Bench bench, string? calibrationPath, bool isRecorded) =>
        new(CurrentFormat, CurrentVersion, DateTime.UtcNow, bench.Name, bench.Settings.Seed, isRecorded)
        {
            GivenCalibration = calibrationPath,
        };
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
