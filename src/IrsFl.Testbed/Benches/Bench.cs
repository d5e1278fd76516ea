using IrsFl.Testbed.Aggregation;
using IrsFl.Testbed.Benches;
using IrsFl.Testbed.Calibration;
using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Drivers.Soapy;
using IrsFl.Testbed.Formats;
using IrsFl.Testbed.Link;
using IrsFl.Testbed.Settings;
using IrsFl.Testbed.Simulation;

namespace IrsFl.Testbed.Experiments;

/// <summary>A checked bench file: the way from settings to devices and an aggregator.</summary>
public sealed class Bench
{
    private readonly IReadOnlyList<Assignment> _assignments;
    private readonly Lazy<ElementProfile> _profile;

    private Bench(string name, IReadOnlyList<Assignment> assignments)
    {
        (Name, _assignments, Settings) = (name, assignments, BenchReader.Apply(assignments));
        if (Settings.Radio.Driver == RadioDriver.Soapy && PlaceOf("nodes.count") is null)
        {
            Settings.Nodes.Count = Math.Max(1, Settings.Nodes.Devices.Length);
        }

        foreach (var (problem, keys) in BenchRules.Broken(Settings))
        {
            throw new InvalidInputException(
                $"{keys.Select(PlaceOf).FirstOrDefault(place => place is not null) ?? name}: {problem}."
            );
        }

        _profile = new Lazy<ElementProfile>(() =>
            InvalidInputException.At(
                PlaceOf("irs.profile") ?? PlaceOf("radio.carrier_hz") ?? name,
                () =>
                {
                    var profile = ElementProfile.Load(Settings.Irs.Profile);
                    profile.States[0].At(Settings.Radio.CarrierHz);
                    return profile;
                }
            )
        );
    }

    /// <summary>The number of nodes (K).</summary>
    public int NodeCount => Settings.Nodes.Count;

    internal string Name { get; }

    internal BenchSettings Settings { get; }

    internal ElementProfile Profile => _profile.Value;

    internal bool IsSimulated => Settings.Radio.Driver == RadioDriver.Simulated;

    /// <summary>Also true for real drivers that talk to the emulator.</summary>
    internal bool GivesSimulatedFigures =>
        IsSimulated || DriverTraits.DriverIn(Settings.Receiver.Device!) == EmulatorModule.DriverName;

    internal bool MayTransmit => IsSimulated || Settings.Radio is { AllowTransmit: true, MaxGainDb: not null };

    /// <summary>Whether rounds go through a modem and radios, simulated or real.</summary>
    internal bool UsesRadios => Settings is { Base: not BenchBase.Paper, Aggregation.Scheme: not Scheme.Ideal };

    /// <summary>Reads a bench.</summary>
    /// <param name="nameOrPath"><c>lab</c>, <c>free</c>, <c>desk</c>, <c>paper</c> or a TOML file.</param>
    /// <param name="overrides">Settings such as <c>aggregation.scheme=weights</c>, applied in order.</param>
    /// <exception cref="InvalidInputException">A key is unknown, or a value is of the wrong type or impossible.</exception>
    public static Bench Load(string nameOrPath, params IEnumerable<string> overrides)
    {
        // A file named like a later built-in bench opened before that bench existed, and still does.
        if (nameOrPath is "lab" or "paper" || (nameOrPath is "free" or "desk" && !File.Exists(nameOrPath)))
        {
            return new Bench(nameOrPath, [BenchReader.ReadOverride($"base={nameOrPath}"), .. ReadOverrides(overrides)]);
        }

        var text =
            File.Exists(nameOrPath) || Directory.Exists(nameOrPath)
                ? InputFile.ReadText(nameOrPath, limitMebibytes: 1)
                : throw new InvalidInputException(
                    $"{nameOrPath}: no such file. A bench is lab, free, desk, paper or a TOML file; 'irsfl init' writes one."
                );
        return string.IsNullOrWhiteSpace(text)
            ? throw new InvalidInputException($"{nameOrPath}: the file is empty.")
            : Parse(text, nameOrPath, overrides);
    }

    /// <summary>Opens the bench's devices, and an aggregator that closes them when it is disposed.</summary>
    /// <param name="calibration">A stored calibration of this bench; without one, the first round calibrates.</param>
    /// <param name="cancellation">Ends the wait for devices.</param>
    /// <exception cref="DeviceFaultException">A device cannot be opened or set up.</exception>
    public Aggregator OpenAggregator(ChannelFile? calibration = null, CancellationToken cancellation = default)
    {
        var devices = Connect();
        try
        {
            return WithCalibration(
                CreateAggregator(devices, Environment.ProcessorCount, ownsDevices: true, cancellation),
                calibration
            );
        }
        catch
        {
            devices.Dispose();
            throw;
        }
    }

    /// <summary>The bench's own devices, each opened when first asked for, to mix with drivers of your own.</summary>
    public BenchDevices Connect() => new(this, Observer.Silent);

    /// <summary>An aggregator with this bench's settings on any devices, which stay the caller's to dispose. It tunes the radios.</summary>
    /// <param name="radios">The radios.</param>
    /// <param name="board">The surface; null for none.</param>
    /// <param name="calibration">A stored calibration of these devices; without one, the first round calibrates.</param>
    /// <param name="cancellation">Ends the wait for devices.</param>
    /// <exception cref="DeviceFaultException">A radio cannot be tuned as the bench asks.</exception>
    public Aggregator CreateAggregator(
        IRadioBank radios,
        IIrsBoard? board,
        ChannelFile? calibration = null,
        CancellationToken cancellation = default
    )
    {
        var weighting = CreateWeighting(Environment.ProcessorCount);
        var uplink = CreateRadioUplink(radios, board, weighting, Observer.Silent, cancellation);
        return WithCalibration(
            new Aggregator(Settings.Aggregation.Scheme == Scheme.Ideal ? new IdealUplink() : uplink, weighting, _ => { }, null),
            calibration
        );
    }

    /// <summary>Paths in the text are relative to the folder of the named file.</summary>
    internal static Bench Parse(string toml, string path, IEnumerable<string> overrides) =>
        new(
            path,
            [
                .. BenchReader.ReadToml(toml, path).Select(assignment => Resolve(assignment, Path.GetDirectoryName(path)!)),
                .. ReadOverrides(overrides),
            ]
        );

    internal Bench With(params IEnumerable<string> overrides) => new(Name, [.. _assignments, .. ReadOverrides(overrides)]);

    /// <summary>A simulated bench whose number of nodes was left open takes it from the gradients.</summary>
    internal Bench ForGradients(int nodeCount) =>
        IsSimulated && PlaceOf("nodes.count") is null ? With(Invariant($"nodes.count={nodeCount}")) : this;

    internal Aggregator CreateAggregator(BenchDevices devices, int maxThreads, bool ownsDevices, CancellationToken cancellation)
    {
        var weighting = CreateWeighting(maxThreads);
        IUplink uplink =
            Settings.Aggregation.Scheme == Scheme.Ideal ? new IdealUplink()
            : UsesRadios ? CreateRadioUplink(devices, weighting, cancellation)
            : new PaperUplink(
                new PaperChannels(Settings).Draw,
                Units.PowerFromDb(-Settings.Simulation.SnrDb),
                Settings.Simulation.KeepRealPart,
                Settings.Aggregation.BlockPerSubcarrier,
                weighting,
                Settings.Seed
            );
        return new Aggregator(uplink, weighting, devices.BeginRound, ownsDevices ? devices : null);
    }

    internal RadioUplink CreateRadioUplink(BenchDevices devices, CancellationToken cancellation) =>
        CreateRadioUplink(devices, CreateWeighting(Environment.ProcessorCount), cancellation);

    private static Aggregator WithCalibration(Aggregator aggregator, ChannelFile? calibration)
    {
        if (calibration is not null)
        {
            (aggregator.Uplink as RadioUplink)?.Adopt(calibration, "The calibration");
        }

        return aggregator;
    }

    private static IEnumerable<Assignment> ReadOverrides(IEnumerable<string> overrides) =>
        overrides.Select(text => Resolve(BenchReader.ReadOverride(text), ""));

    private static Assignment Resolve(Assignment assignment, string folder) =>
        assignment is { Key.Name: "irs.profile", Value: string { Length: > 0 } path }
        && !path.Contains('\0')
        && !ElementProfile.IsBuiltIn(path)
            ? assignment with
            {
                Value = Path.GetFullPath(Path.Combine(folder, path)),
            }
            : assignment;

    private string? PlaceOf(string key) => _assignments.LastOrDefault(assignment => assignment.Key.Name == key)?.Place;

    private Weighting CreateWeighting(int maxThreads) =>
        new(Settings.Aggregation, NodeCount, Settings.Training.Rounds, Settings.Seed, maxThreads);

    private RadioUplink CreateRadioUplink(BenchDevices devices, Weighting weighting, CancellationToken cancellation)
    {
        // The board first: it opens quickly, and is what a second controller must be refused.
        var board = Settings.Irs.Enabled ? devices.OpenBoard(cancellation) : null;
        return CreateRadioUplink(devices.OpenRadios(cancellation), board, weighting, devices.Observer, cancellation);
    }

    private RadioUplink CreateRadioUplink(
        IRadioBank radios,
        IIrsBoard? board,
        Weighting weighting,
        Observer observer,
        CancellationToken cancellation
    )
    {
        if (Settings.Base == BenchBase.Paper || radios.Transmitters.Sum(transmitter => transmitter.ChannelCount) != NodeCount)
        {
            throw new InvalidInputException(
                Invariant($"{Name}: radios need a lab bench whose nodes.count is their number of transmit channels.")
            );
        }

        var link = new RadioLink(radios, Settings.Radio, Settings.Nodes, Settings.Receiver, cancellation);
        var control = new BenchControl(link, board, Settings.Calibration, Settings.Aggregation, observer);
        var calibrator = new Calibrator(control, board is null ? null : Profile, Settings.Calibration, GivesSimulatedFigures);
        return new RadioUplink(
            control,
            calibrator,
            weighting,
            Settings.Aggregation,
            Settings.Calibration.ChangeThresholdDb,
            Settings.Seed
        );
    }
}
