using IrsFl.Testbed.Aggregation;
using IrsFl.Testbed.Benches;
using IrsFl.Testbed.Calibration;
using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Drivers.Soapy;
using IrsFl.Testbed.Formats;
using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Experiments;

/// <summary>A checked bench file: the way from settings to devices and an aggregator.</summary>
public sealed class Bench
{
    private readonly IReadOnlyList<Assignment> _assignments;
    private readonly Lazy<ElementProfile> _profile;

    private Bench(string name, IReadOnlyList<Assignment> assignments, BenchUse use)
    {
        (Name, _assignments, Use, Settings) = (name, assignments, use, BenchReader.Apply(assignments));
        if (Settings.Radio.Driver == RadioDriver.Soapy && PlaceOf("nodes.count") is null)
        {
            Settings.Nodes.Count = Math.Max(1, Settings.Nodes.Devices.Length);
        }

        if (IsSimulated && !Settings.Simulation.HasSurface && PlaceOf("irs.enabled") is null)
        {
            Settings.Irs.Enabled = false;
        }

        BenchUses.DropOthersDevices(Settings, use);
        Measured = MeasuredChannels.Adopt(Settings, PlaceOf);
        IsBoardAlone =
            use == BenchUse.MayBeBoardAlone && IsSimulated && Settings.Irs is { Enabled: true, Driver: not IrsDriver.Simulated };
        // The radios of a board alone are never opened, so they need not be real like it.
        var broken = BenchRules.Broken(Settings, use).Where(rule => !(IsBoardAlone && rule.Keys is ["irs.driver", "radio.driver"]));
        foreach (var (problem, keys) in broken)
        {
            throw new InvalidInputException(
                $"{keys.Select(PlaceOf).FirstOrDefault(place => place is not null) ?? name}: {problem}."
            );
        }

        _profile = new Lazy<ElementProfile>(() =>
            InvalidInputException.At(PlaceOf("irs.profile") ?? PlaceOf("radio.carrier_hz") ?? name, () =>
            {
                var isFromChannels = Settings.Irs.Profile == Settings.Simulation.Channels;
                var profile = (isFromChannels ? Measured?.Profile : null) ?? ElementProfile.Load(Settings.Irs.Profile);
                profile.States[0].At(Settings.Radio.CarrierHz);
                return profile;
            })
        );
    }

    /// <summary>The number of nodes (K).</summary>
    public int NodeCount => Settings.Nodes.Count;

    internal string Name { get; }

    internal BenchUse Use { get; }

    internal BenchSettings Settings { get; }

    internal ElementProfile Profile => _profile.Value;

    /// <summary>Null unless a channel file takes the simulated room's place.</summary>
    internal MeasuredChannels? Measured { get; }

    internal bool IsSimulated => Settings.Radio.Driver == RadioDriver.Simulated;

    /// <summary>A real board, with no real radios beside it.</summary>
    internal bool IsBoardAlone { get; }

    /// <summary>Also true for real drivers that talk to the emulator.</summary>
    internal bool GivesSimulatedFigures =>
        IsSimulated || DriverTraits.DriverIn(Settings.Receiver.Device!) == EmulatorModule.DriverName;

    /// <summary>What simulated figures rest on, if not on the simulated room.</summary>
    internal string? SimulatedOn => GivesSimulatedFigures ? Measured?.Label : null;

    internal bool MayTransmit => IsSimulated || Settings.Radio is { AllowTransmit: true, MaxGainDb: not null };

    /// <summary>Whether rounds go through a modem and radios, simulated or real.</summary>
    internal bool UsesRadios => Settings is { Base: not BenchBase.Paper, Aggregation.Scheme: not Scheme.Ideal };

    /// <summary>Reads a bench.</summary>
    /// <param name="nameOrPath"><c>lab</c>, <c>free</c>, <c>desk</c>, <c>plutos</c>, <c>paper</c> or a TOML file.</param>
    /// <param name="overrides">Settings such as <c>aggregation.scheme=weights</c>, applied in order.</param>
    /// <exception cref="InvalidInputException">A key is unknown, or a value is of the wrong type or impossible.</exception>
    public static Bench Load(string nameOrPath, params IEnumerable<string> overrides) =>
        Load(nameOrPath, overrides, BenchUse.Whole);

    /// <summary>Opens the bench's devices, and an aggregator that closes them when it is disposed.</summary>
    /// <param name="calibration">A stored calibration of this bench; without one, the first round calibrates.</param>
    /// <param name="cancellation">Ends the wait for devices.</param>
    /// <exception cref="DeviceFaultException">A device cannot be opened or set up.</exception>
    public Aggregator OpenAggregator(ChannelFile? calibration = null, CancellationToken cancellation = default)
    {
        var devices = Connect();
        try
        {
            return new AggregatorFactory(this) { Calibration = calibration, OwnsDevices = true }.Create(devices, cancellation);
        }
        catch
        {
            devices.Dispose();
            throw;
        }
    }

    /// <summary>The bench's own devices, each opened when first asked for, to mix with drivers of your own.</summary>
    public BenchDevices Connect() => new(this, Observer.Silent.KeepingRecoveries());

    /// <summary>An aggregator with this bench's settings on any devices, which stay the caller's to dispose. It tunes the radios.</summary>
    /// <param name="radios">The radios. Any but the simulator's own count as real: see <c>radio.allow_transmit</c>.</param>
    /// <param name="board">The surface; null for none.</param>
    /// <param name="calibration">A stored calibration of these devices; without one, the first round calibrates.</param>
    /// <param name="cancellation">Ends the wait for devices.</param>
    /// <exception cref="DeviceFaultException">A radio cannot be tuned as the bench asks, or its gain reads back too high.</exception>
    /// <exception cref="InvalidInputException">The radios are real, and the bench does not allow them to transmit at its gain.</exception>
    public Aggregator CreateAggregator(
        IRadioBank radios,
        IIrsBoard? board,
        ChannelFile? calibration = null,
        CancellationToken cancellation = default
    ) => new AggregatorFactory(this) { Calibration = calibration }.Create(radios, board, cancellation);

    internal static Bench Load(string nameOrPath, IEnumerable<string> overrides, BenchUse use)
    {
        // A file named like a later built-in bench opened before that bench existed, and still does.
        if (nameOrPath is "lab" or "paper" || (nameOrPath is "free" or "desk" or "plutos" && !File.Exists(nameOrPath)))
        {
            var builtIn = BenchReader.ReadOverride($"base={nameOrPath}");
            return new Bench(nameOrPath, [builtIn, .. ReadOverrides(overrides)], use);
        }

        var text =
            File.Exists(nameOrPath) || Directory.Exists(nameOrPath)
                ? InputFile.ReadText(nameOrPath, limitMebibytes: 1)
                : throw new InvalidInputException(
                    $"{nameOrPath}: no such file. A bench is lab, free, desk, plutos, paper or a TOML file; 'irsfl init' writes one."
                );
        return string.IsNullOrWhiteSpace(text)
            ? throw new InvalidInputException($"{nameOrPath}: the file is empty.")
            : Parse(text, nameOrPath, overrides, use);
    }

    /// <summary>Paths in the text are relative to the folder of the named file.</summary>
    internal static Bench Parse(string toml, string path, IEnumerable<string> overrides, BenchUse use = BenchUse.Whole) =>
        new(
            path,
            [
                .. BenchReader.ReadToml(toml, path).Select(assignment => Resolve(assignment, Path.GetDirectoryName(path)!)),
                .. ReadOverrides(overrides),
            ],
            use
        );

    internal Bench With(params IEnumerable<string> overrides) => new(Name, [.. _assignments, .. ReadOverrides(overrides)], Use);

    /// <summary>A simulated bench whose number of nodes was left open takes it from the gradients.</summary>
    internal Bench ForGradients(int nodeCount) =>
        IsSimulated && PlaceOf("nodes.count") is null ? With(Invariant($"nodes.count={nodeCount}")) : this;

    /// <summary>Whether the file or an override gives this key a value.</summary>
    internal bool Sets(string key) => PlaceOf(key) is not null;

    internal Aggregator CreateAggregator(BenchDevices devices, int maxThreads, bool ownsDevices, CancellationToken cancellation) =>
        new AggregatorFactory(this) { MaxThreads = maxThreads, OwnsDevices = ownsDevices }.Create(devices, cancellation);

    private static IEnumerable<Assignment> ReadOverrides(IEnumerable<string> overrides) =>
        overrides.Select(text => Resolve(BenchReader.ReadOverride(text), ""));

    private static Assignment Resolve(Assignment assignment, string folder)
    {
        if (assignment.Value is not string { Length: > 0 } path || path.Contains('\0'))
        {
            return assignment;
        }

        var isFile = assignment.Key.Name switch
        {
            "irs.profile" or "simulation.true_profile" => !ElementProfile.IsBuiltIn(path),
            "simulation.channels" => true,
            _ => false,
        };
        return isFile ? assignment with { Value = Path.GetFullPath(Path.Combine(folder, path)) } : assignment;
    }

    private string? PlaceOf(string key) => _assignments.LastOrDefault(assignment => assignment.Key.Name == key)?.Place;
}
