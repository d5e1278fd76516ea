using IrsFl.Testbed.Aggregation;
using IrsFl.Testbed.Aggregation.Schemes;
using IrsFl.Testbed.Benches;
using IrsFl.Testbed.Calibration;
using IrsFl.Testbed.Experiments;
using IrsFl.Testbed.Formats;
using IrsFl.Testbed.Learning;
using IrsFl.Testbed.Link;
using IrsFl.Testbed.Signalling;
using Serilog;
using Serilog.Core;
using Serilog.Formatting.Compact;

namespace IrsFl.Testbed.Runs;

/// <summary>An open bench that writes into a run folder: the log, the read-back, calibrations and recordings.</summary>
internal sealed class RunSession : IDisposable
{
    private readonly Logger _log;
    private readonly RunSize? _size;
    private string? _calibrationName;
    private Aggregator? _aggregator;
    private RoundLoop? _loop;

    /// <summary>Starts the log, and opens no device yet. The size is null for a run that is resumed.</summary>
    public RunSession(Bench bench, RunFolder folder, RunSize? size, Observer outer)
    {
        _size = size;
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
    public RunSession(
        Bench bench,
        RunFolder folder,
        RunSize? size,
        Checkpoint? checkpoint,
        Observer outer,
        CancellationToken cancellation
    )
        : this(bench, folder, size, outer)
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

    /// <summary>The nodes, if they are not in this process. To be set before the bench is opened.</summary>
    public INodes? RemoteNodes { get; set; }

    /// <summary>Null unless the run is recorded.</summary>
    public Recorder? Recorder { get; private set; }

    /// <summary>Hands over a checkpoint that keeps a new calibration, to be saved at once. It has no models yet.</summary>
    public event Action<Checkpoint>? CalibrationFinished;

    /// <summary>Opens the devices that rounds need, with the caller's scheme and planner if it has any.</summary>
    public void Open(Checkpoint? checkpoint, IScheme? scheme, ISurfacePlanner? planner, CancellationToken cancellation)
    {
        try
        {
            var givenName = Folder.Manifest.GivenCalibration;
            _calibrationName = checkpoint?.Calibration ?? (givenName is null ? null : RunFolder.FirstCalibrationName);
            var calibrationPath = _calibrationName is null || !Bench.UsesRadios ? null : Folder[Path.GetFileName(_calibrationName)];
            var calibration = calibrationPath is null ? null : ChannelFile.Load(calibrationPath);
            var factory = new AggregatorFactory(Bench)
            {
                Scheme = scheme,
                Planner = planner,
                Network = local => RemoteNodes ?? local,
            };
            _aggregator = factory.Create(Devices, cancellation);

            var control = Aggregator.Radio?.Control;
            if (calibration is not null && !TryAdopt(calibration, checkpoint is null ? givenName! : calibrationPath!, checkpoint))
            {
                checkpoint = null;
            }

            CheckDisk(control);
            StoreBenchAsOpened(control);
            Aggregator.Radio?.Surface.Calibrated += StoreCalibration;
            if (checkpoint is not null)
            {
                Restore(checkpoint, cancellation);
            }

            Recorder = control is not null && Folder.Manifest.Recorded ? new Recorder(Folder.Root, control.Link) : null;
            _loop = new RoundLoop(Aggregator, _log, Recorder);
        }
        catch (Exception failure)
        {
            _log.Error("The bench could not be opened: {Cause:l}", failure.Message);
            throw;
        }
    }

    /// <summary>Changes what the folder says of the run.</summary>
    public void Store(Bench bench, RunManifest manifest)
    {
        (Bench, Folder.Manifest) = (bench, manifest);
        Folder.Update(bench, manifest.Devices);
    }

    /// <summary>The state of the bench. The models are the trainer's to add.</summary>
    public Checkpoint Checkpoint() =>
        new(Runs.Checkpoint.CurrentFormat, Aggregator.State, _calibrationName, Devices.Simulator?.ClockTicks ?? 0, [], []);

    /// <summary>The run as it stands, after at least one round.</summary>
    public RunOutcome Outcome(Dataset? data, PlanSnapshot? plan)
    {
        var summary = RunSummary.Of(Bench, Folder.Manifest, data, Folder.Rounds, plan) with
        {
            Warnings = _aggregator?.Radio?.Warnings() ?? [],
        };
        return new RunOutcome(Folder.Root, Bench.Settings, summary, Folder.Rounds, plan);
    }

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

    // Before its first round a run may still go on with other devices.
    private bool TryAdopt(ChannelFile calibration, string name, Checkpoint? checkpoint)
    {
        try
        {
            Aggregator.Radio?.Surface.Adopt(calibration, name);
            return true;
        }
        catch (InvalidInputException misfit) when (checkpoint is { Aggregator.RoundsDone: 0 })
        {
            _log.Warning("The bench is calibrated again. {Cause:l}", misfit.Message);
            _calibrationName = null;
            return false;
        }
    }

    private void CheckDisk(BenchControl? control)
    {
        if (_size is not null)
        {
            var forecast = new DiskForecast(Bench.Settings, control);
            var bytes = forecast.Bytes(_size, calibrates: _calibrationName is null, Folder.Manifest.Recorded);
            _log.Information("The run will write about {ExpectedBytes} bytes", bytes);
            DiskForecast.RequireRoom(Folder.Root, bytes);
        }
    }

    private void Restore(Checkpoint checkpoint, CancellationToken cancellation)
    {
        var state = checkpoint.Aggregator;
        if (checkpoint.Begun is not null && !Bench.IsSimulated && state.Radios is { } radios)
        {
            // A real room may have changed meanwhile, so the first sounding must not pass for the best that the model does.
            state = state with { Radios = radios with { ModelMismatch = 0 } };
        }

        // The board is put back first, so that the simulated clock goes on exactly where it stood.
        Aggregator.Restore(state, cancellation);
        if (checkpoint.Begun?.BoardPattern is { } pattern)
        {
            Aggregator.Radio?.Control.ShowWithRetries(pattern, cancellation);
        }

        Devices.Simulator?.ClockTicks = checkpoint.SimulatedTicks;
    }

    private void StoreBenchAsOpened(BenchControl? control)
    {
        var readBack = control is null ? null : DeviceReadBack.Of(control);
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
        var (control, isFirst) = (Aggregator.Radio!.Control, _calibrationName is null);
        var stem = Invariant($"calibration-round-{Aggregator.RoundsDone + 1}");
        _calibrationName = File.Exists(Folder[RunFolder.FirstCalibrationName])
            ? Numbered.FirstFree(stem, name => File.Exists(Folder[name + ".json"])) + ".json"
            : RunFolder.FirstCalibrationName;
        var reached = Checkpoint() with
        {
            Begun = new BegunRound(control.Pattern, isFirst ? control.Recovery.RetryCount : 0, !isFirst),
        };

        // The first checkpoint replaces none, so it can go ahead of its calibration: once that is on the disk, it counts.
        if (isFirst)
        {
            CalibrationFinished?.Invoke(reached);
        }

        calibration.Save(Folder[_calibrationName]);
        // A later one is made in the middle of a round, which a simulated run must repeat whole to end with the same model.
        if (!isFirst && !Bench.IsSimulated)
        {
            CalibrationFinished?.Invoke(reached);
        }
    }
}
