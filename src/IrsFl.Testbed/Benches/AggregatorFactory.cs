using IrsFl.Testbed.Aggregation;
using IrsFl.Testbed.Aggregation.Schemes;
using IrsFl.Testbed.Aggregation.Server;
using IrsFl.Testbed.Calibration;
using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Experiments;
using IrsFl.Testbed.Link;
using IrsFl.Testbed.Nodes;
using IrsFl.Testbed.Settings;
using IrsFl.Testbed.Signalling;
using IrsFl.Testbed.Simulation;

namespace IrsFl.Testbed.Benches;

/// <summary>Puts an aggregator together from a bench's settings, its devices, and what the caller brings.</summary>
internal sealed class AggregatorFactory(Bench bench)
{
    private const double GainRoundingDb = 1e-6;
    private readonly BenchSettings _settings = bench.Settings;

    public int MaxThreads { get; init; } = Environment.ProcessorCount;

    /// <summary>Whether disposing the aggregator closes the bench's devices.</summary>
    public bool OwnsDevices { get; init; }

    /// <summary>A stored calibration; without one, the first round calibrates.</summary>
    public ChannelFile? Calibration { get; init; }

    /// <summary>What errors call the calibration.</summary>
    public string? CalibrationName { get; init; }

    /// <summary>Takes the place of aggregation.scheme.</summary>
    public IScheme? Scheme { get; init; }

    /// <summary>Takes the place of aggregation.method.</summary>
    public ISurfacePlanner? Planner { get; init; }

    /// <summary>What lies between the server and the nodes.</summary>
    public Func<INodes, INodes> Network { get; init; } = nodes => nodes;

    /// <summary>A new one of the scheme that a bench's keys name.</summary>
    public static IScheme SchemeOf(BenchSettings bench) =>
        BuiltIn.SchemeFor(bench.Aggregation, bench.Nodes.Count, bench.Training.Rounds);

    /// <summary>On the bench's own devices, of which it opens those that it needs.</summary>
    public Aggregator Create(BenchDevices devices, CancellationToken cancellation)
    {
        var scheme = CreateScheme();
        var observer = devices.Observer.KeepingRecoveries();
        IUplink uplink = new IdealUplink();
        if (scheme.UsesAir)
        {
            uplink = _settings.Base == BenchBase.Paper ? CreatePaperUplink() : CreateRadioUplink(devices, observer, cancellation);
        }

        return new Aggregator(bench.NodeCount, uplink, scheme, observer.Recoveries!)
        {
            BeginRound = devices.BeginRound,
            OwnedDevices = OwnsDevices ? devices : null,
        };
    }

    /// <summary>
    /// On any devices. Unless the radios are our simulator's, they are real, and may transmit only within the bench's limits.
    /// </summary>
    public Aggregator Create(IRadioBank radios, IIrsBoard? board, CancellationToken cancellation)
    {
        // By type: any driver could describe itself as simulated.
        Type[] types = [radios.Receiver.GetType(), .. radios.Transmitters.Select(radio => radio.GetType())];
        var areOurs = types.All(type => type.Assembly == typeof(Bench).Assembly);
        var areSimulated = areOurs && types.All(type => type.Namespace == typeof(SimulatedBench).Namespace);
        var areEmulated = areOurs && !bench.IsSimulated && bench.GivesSimulatedFigures;
        var scheme = CreateScheme();
        double? maxGainDb = scheme.UsesAir && !areSimulated ? PermittedGainDb() : null;

        var observer = Observer.Silent.KeepingRecoveries();
        var radio = CreateRadioUplink(radios, board, areSimulated || areEmulated, observer, cancellation);
        foreach (var (channel, tuning) in radio.Control.Link.Radios.TransmitterTunings.Index())
        {
            if (maxGainDb is not null && !(tuning.GainDb <= maxGainDb + GainRoundingDb))
            {
                throw new DeviceFaultException(
                    DeviceFault.Unsupported,
                    Invariant($"Transmit channel {channel}: its gain reads back as {tuning.GainDb} dB, above radio.max_gain_db.")
                );
            }
        }

        IUplink uplink = scheme.UsesAir ? radio : new IdealUplink();
        return new Aggregator(bench.NodeCount, uplink, scheme, observer.Recoveries!);
    }

    /// <summary>The bench's own radios and board, tuned and ready to calibrate.</summary>
    public RadioUplink CreateRadioUplink(BenchDevices devices, Observer observer, CancellationToken cancellation)
    {
        // The board first: it opens quickly, and is what a second controller must be refused.
        var board = _settings.Irs.Enabled ? devices.OpenBoard(cancellation) : null;
        return CreateRadioUplink(devices.OpenRadios(cancellation), board, bench.GivesSimulatedFigures, observer, cancellation);
    }

    private RadioUplink CreateRadioUplink(
        IRadioBank radios,
        IIrsBoard? board,
        bool isSimulated,
        Observer observer,
        CancellationToken cancellation
    )
    {
        var transmitterCount =
            bench.Use == BenchUse.Server ? bench.NodeCount : radios.Transmitters.Sum(transmitter => transmitter.ChannelCount);
        if (_settings.Base == BenchBase.Paper || transmitterCount < 1 || transmitterCount > bench.NodeCount)
        {
            throw new InvalidInputException(
                $"{bench.Name}: radios need a bench other than paper, whose nodes.count is at least their number of transmit channels."
            );
        }

        var nodes = new LocalNodes(radios.Transmitters, _settings.Radio, _settings.Nodes);
        var link = new RadioLink(radios, Network(nodes), _settings.Radio, _settings.Nodes, _settings.Receiver, cancellation);
        var control = new BenchControl(link, board, _settings.Calibration, _settings.Aggregation, observer);
        var map = new TransmitterMap(bench.NodeCount, transmitterCount);
        var surface = new SurfaceControl(
            control,
            new Calibrator(control, board is null ? null : bench.Profile, _settings.Calibration, isSimulated),
            CreatePlanner(),
            map,
            _settings.Calibration.ChangeThresholdDb,
            _settings.Seed
        );
        if (Calibration is not null)
        {
            surface.Adopt(Calibration, CalibrationName ?? "The calibration");
        }

        return new RadioUplink(control, surface, nodes, map, _settings.Aggregation, _settings.Seed);
    }

    private double PermittedGainDb()
    {
        if (_settings.Radio is not { AllowTransmit: true, MaxGainDb: { } maxGainDb })
        {
            throw new InvalidInputException(
                $"{bench.Name}: these radios count as real, and transmit only if radio.allow_transmit is true and radio.max_gain_db is set."
            );
        }

        return _settings.Nodes.GainDb <= maxGainDb
            ? maxGainDb
            : throw new InvalidInputException($"{bench.Name}: nodes.gain_db is above radio.max_gain_db.");
    }

    private IScheme CreateScheme() => Scheme ?? SchemeOf(_settings);

    private RoundPlanner CreatePlanner() =>
        new(Planner ?? BuiltIn.PlannerFor(_settings.Aggregation.Method), _settings.Aggregation.Starts, _settings.Seed, MaxThreads);

    private PaperUplink CreatePaperUplink() =>
        new(
            new PaperChannels(_settings).Draw,
            Units.PowerFromDb(-_settings.Simulation.SnrDb),
            _settings.Simulation.KeepRealPart,
            _settings.Aggregation.BlockPerSubcarrier,
            CreatePlanner(),
            _settings.Seed
        );
}
