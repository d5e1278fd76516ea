using IrsFl.Testbed.Aggregation;
using IrsFl.Testbed.Aggregation.Schemes;
using IrsFl.Testbed.Aggregation.Server;
using IrsFl.Testbed.Benches;
using IrsFl.Testbed.Calibration;
using IrsFl.Testbed.Experiments;
using IrsFl.Testbed.Formats;
using IrsFl.Testbed.Learning;
using IrsFl.Testbed.Link;
using Serilog;
using Serilog.Core;
using Serilog.Formatting.Compact;

namespace IrsFl.Testbed.Runs;

/// <summary>An open bench that writes into a run folder: the log, the read-back, calibrations and recordings.</summary>
internal sealed class RunSession : IDisposable
{
    private readonly Logger _log;
    private readonly HashSet<string> _storedCalibrations = [];
    private string? _calibrationName;
    private Aggregator? _aggregator;
    private RoundLoop? _loop;

    /// <summary>Starts the log, and opens no device yet.</summary>
    public RunSession(Bench bench, RunFolder folder, Observer outer)
    {
        Bench = bench;
        Folder = folder;
        _log = new LoggerConfiguration()
            .WriteTo.File(new RenderedCompactJsonFormatter(), folder[RunFolder.LogName], fileSizeLimitBytes: null)
            .WriteTo.Logger(outer.Log)
            .CreateLogger();
        Devices = new BenchDevices(bench, outer with { Log = _log });
        _log.Information(
            "irsfl {Version:l}, bench {Bench:l}, seed {Seed}",
            RunManifest.CurrentVersion,
            folder.Manifest.Bench,
            bench.Settings.Seed
        );
    }

    /// <summary>Opens the bench too. A new run that is refused leaves no folder.</summary>
    public RunSession(Bench bench, RunFolder folder, Checkpoint? checkpoint, Observer outer, CancellationToken cancellation)
        : this(bench, folder, outer)
    {
        try
        {
            Open(checkpoint, null, null, cancellation);
        }
        catch (Exception failure)
        {
            Dispose();
            if (failure is InvalidInputException && folder.Resumption is null)
            {
                folder.Discard();
            }

            throw;
        }
    }

    public Bench Bench { get; private set; }

    public RunFolder Folder { get; }

    public BenchDevices Devices { get; }

    public ILogger Log => _log;

    public bool IsOpen => _loop is not null;

    public Aggregator Aggregator => _aggregator ?? throw new InvalidOperationException("The bench has not been opened.");

    public RoundLoop Loop => _loop ?? throw new InvalidOperationException("The bench has not been opened.");

    /// <summary>Null unless the run is recorded.</summary>
    public Recorder? Recorder { get; private set; }

    /// <summary>Roughly what a run will write, to find a full disk before transmitting.</summary>
    public static long ExpectedBytes(Bench bench, int rounds, int gradientLength, bool isRecorded)
    {
        var (radio, elementCount) = (bench.Settings.Radio, bench.Settings.Irs.Rows * bench.Settings.Irs.Columns);
        var soundingSymbols = Math.Max(bench.Settings.Calibration.PilotSymbols, 8 * bench.NodeCount) + Capture.FramingSymbols;
        var symbols =
            (1.5 * elementCount * soundingSymbols)
            + (rounds * ((2.0 * soundingSymbols) + (gradientLength / (2.0 * radio.Subcarriers))));
        return (2 << 20)
            + (rounds * (700L + (24 * bench.NodeCount)))
            + (bench.UsesRadios ? 50L * bench.NodeCount * radio.Subcarriers * elementCount : 0)
            + (isRecorded ? (long)(8 * symbols * (radio.FftSize + radio.PrefixSamples)) + (8L * rounds * gradientLength) : 0);
    }

    /// <summary>Opens the devices that rounds need, with the caller's scheme and planner if it has any.</summary>
    public void Open(Checkpoint? checkpoint, IScheme? scheme, ISurfacePlanner? planner, CancellationToken cancellation)
    {
        try
        {
            var givenName = Folder.Manifest.GivenCalibration;
            _calibrationName = checkpoint?.Calibration ?? (givenName is null ? null : RunFolder.FirstCalibrationName);
            var calibrationPath = _calibrationName is null || !Bench.UsesRadios ? null : Folder[Path.GetFileName(_calibrationName)];
            var factory = new AggregatorFactory(Bench)
            {
                Calibration = calibrationPath is null ? null : ChannelFile.Load(calibrationPath),
                CalibrationName = checkpoint is null ? givenName : calibrationPath,
                Scheme = scheme,
                Planner = planner,
            };
            _aggregator = factory.Create(Devices, cancellation);

            var keeper = Aggregator.Uplink.Keeper;
            StoreBenchAsOpened(keeper);
            keeper?.Calibrated += StoreCalibration;
            if (checkpoint is not null)
            {
                // The board is put back first, so that the simulated clock goes on exactly where it stood.
                Aggregator.Restore(checkpoint.Aggregator, cancellation);
                Devices.Simulator?.ClockTicks = checkpoint.SimulatedTicks;
            }

            Recorder = keeper is not null && Folder.Manifest.Recorded ? new Recorder(Folder.Root, keeper.Control.Link) : null;
            _loop = new RoundLoop(Aggregator, _log, Recorder);
        }
        catch (Exception failure)
        {
            _log.Error("The bench could not be opened: {Cause:l}", failure.Message);
            throw;
        }
    }

    public Checkpoint Checkpoint(byte[] model, byte[] twin) =>
        new(
            Runs.Checkpoint.CurrentFormat,
            Aggregator.State,
            _calibrationName,
            Devices.Simulator?.ClockTicks ?? 0,
            model,
            twin
        );

    /// <summary>The run as it stands, after at least one round.</summary>
    public RunOutcome Outcome(Dataset? data, PlanSnapshot? plan) =>
        new(Folder.Root, Bench.Settings, RunSummary.Of(Bench, Folder.Manifest, data, Folder.Rounds, plan), Folder.Rounds, plan);

    public RunOutcome Finish(Dataset? data, PlanSnapshot? plan)
    {
        var outcome = Outcome(data, plan);
        JsonFile.Write(Folder["summary.json"], outcome.Summary);
        return outcome;
    }

    public void Dispose()
    {
        Devices.Dispose();
        _log.Dispose();
    }

    private void StoreBenchAsOpened(ChannelKeeper? keeper)
    {
        var readBack = keeper is null ? null : DeviceReadBack.Of(keeper.Control);
        if (readBack?.Receiver.Tuning is { } tuning)
        {
            Bench = Bench.With(
                Invariant($"radio.sample_rate_hz={tuning.SampleRateHz}"),
                Invariant($"receiver.gain_db={tuning.GainDb}")
            );
        }

        if (readBack?.Irs is { } board)
        {
            Bench = Bench.With(Invariant($"irs.rows={board.Rows}"), Invariant($"irs.columns={board.Columns}"));
        }

        Folder.Update(Bench, readBack);
    }

    private void StoreCalibration(ChannelFile calibration)
    {
        var stem = Invariant($"calibration-round-{Aggregator.RoundsDone + 1}");
        _calibrationName = _calibrationName is null ? RunFolder.FirstCalibrationName : $"{stem}.json";
        // A caller may calibrate many times between two rounds.
        for (var repeat = 2; !_storedCalibrations.Add(_calibrationName); repeat++)
        {
            _calibrationName = Invariant($"{stem}-{repeat}.json");
        }

        calibration.Save(Folder[_calibrationName]);
    }
}
