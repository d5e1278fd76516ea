using System.Diagnostics;
using System.Numerics;
using IrsFl.Testbed.Aggregation;
using IrsFl.Testbed.Aggregation.Schemes;
using IrsFl.Testbed.Benches;
using IrsFl.Testbed.Calibration;
using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Experiments;
using IrsFl.Testbed.Planning;
using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Runs;

/// <summary>
/// An open bench for an algorithm of your own. Timing, tracking, power limits, retries, logging and recording are done for you.
/// Calls come from one thread at a time. After an <see cref="InvalidInputException"/>, a <see cref="DeviceFaultException"/> or a
/// cancellation the transmitters are off, and the session can go on.
/// </summary>
public sealed class BenchSession : IDisposable
{
    private readonly Bench _bench;
    private readonly SessionOptions _options;
    private readonly RunSession _run;
    private readonly RunMonitor _monitor;
    private readonly IIrsBoard? _board;

    // What the board should hold; null until it has been set or asked.
    private byte[]? _pattern;
    private int _callCount;
    private bool _isDisposed;

    private BenchSession(Bench bench, SessionOptions options, RunSession run, CancellationToken cancellation)
    {
        _bench = bench;
        _options = options;
        _run = run;
        _monitor = new RunMonitor(run, null, options.Reporter);
        Rounds = new CallerRounds(run, _monitor);
        var isStream = options.FirstGradients is not null;
        var needsBoard = bench.Settings is { Base: not BenchBase.Paper, Irs.Enabled: true } && (bench.UsesRadios || !isStream);
        _board = needsBoard ? run.Devices.OpenBoard(cancellation) : null;
        if (isStream || options.CalibrationFile is not null)
        {
            OpenAggregator(cancellation);
        }
    }

    /// <summary>The number of nodes (K).</summary>
    public int NodeCount => _bench.NodeCount;

    /// <summary>The number of subcarriers (N).</summary>
    public int SubcarrierCount => _bench.Settings.Radio.Subcarriers;

    /// <summary>The number of receive antennas (M).</summary>
    public int AntennaCount => _bench.Settings.Receiver.AntennaCount;

    /// <summary>The surface; null if the bench drives none.</summary>
    public IrsDescription? Board => _board?.Description;

    /// <summary>
    /// The noise in one received cell at the last sounding or transmission, in the unit of |h|²; NaN before the first.
    /// </summary>
    public double NoisePower { get; private set; } = double.NaN;

    /// <summary>The run folder's full path.</summary>
    public string Folder => _run.Folder.Root;

    internal CallerRounds Rounds { get; }

    internal bool GivesSimulatedFigures => _bench.GivesSimulatedFigures && !_bench.IsBoardAlone;

    internal double? AddedNoiseDb => _bench.Settings.Aggregation.AddedNoiseDb;

    /// <summary>The rounds, once the session is closed; null if there were none.</summary>
    internal RunOutcome? Outcome { get; private set; }

    /// <summary>Why the last round did not finish; null if it did.</summary>
    internal string? StoppedBy { get; set; }

    /// <summary>Opens the board. The radios are opened by the first call that needs them, so a board can be driven alone.</summary>
    /// <param name="nameOrPath"><c>lab</c>, <c>free</c>, <c>desk</c>, <c>plutos</c>, <c>paper</c> or a TOML file.</param>
    /// <param name="options">Null for the defaults.</param>
    /// <param name="cancellation">Ends the wait for devices.</param>
    /// <exception cref="InvalidInputException">The bench or an option is wrong.</exception>
    /// <exception cref="DeviceFaultException">The board cannot be opened.</exception>
    public static BenchSession Open(string nameOrPath, SessionOptions? options = null, CancellationToken cancellation = default)
    {
        options ??= new SessionOptions();
        var first = options.FirstGradients;
        var bench = Bench.Load(nameOrPath, options.Overrides, first is null ? BenchUse.MayBeBoardAlone : BenchUse.Whole);
        bench = first is null ? bench : GradientStream.Fit(bench, first, "The gradients");
        RunFolder.CheckFree(options.RunFolder);
        // The caller may change its working directory while the bench is open.
        var given = options.RunFolder is null ? null : Path.GetFullPath(options.RunFolder);
        var output = new OutputFolder(given, first is null ? nameOrPath : "stream") { Parent = Path.GetFullPath("runs") };
        var manifest = RunManifest.For(bench, options);
        var calibration = TrainingRun.LoadCalibration(bench, options.CalibrationFile, options.Record);
        var folder = RunFolder.Create(output, bench, manifest, calibration);
        RunSession? run = null;
        try
        {
            folder.Rewind(bench.NodeCount);
            run = new RunSession(bench, folder, new RunSize(1, first?.Length ?? 0), options.Observer);
            return new BenchSession(bench, options, run, cancellation);
        }
        catch
        {
            run?.Dispose();
            folder.Discard();
            throw;
        }
    }

    /// <summary>Sets the surface, for every sounding and transmission until it is set again or a round plans it.</summary>
    /// <param name="states">Each element's state, from the top left, row by row.</param>
    /// <param name="cancellation">Ends the wait for the board.</param>
    public void SetPattern(IEnumerable<byte> states, CancellationToken cancellation = default)
    {
        var board = RequireBoard().Description;
        var pattern = SurfaceSetting.FromStates(states).PatternFor(board.ElementCount, board.StateCount);
        _pattern = null;
        Charge(() => Show(pattern, cancellation));
        _pattern = pattern;
        _run.Log.Information("Pattern {Pattern:l}", PatternCodec.ToHex(pattern, board.StateCount));
    }

    /// <summary>The pattern that was last set or planned, or else the one that the board holds.</summary>
    /// <param name="cancellation">Ends the wait for the board.</param>
    public byte[] GetPattern(CancellationToken cancellation = default)
    {
        RequireBoard();
        return [.. HeldPattern(cancellation)];
    }

    /// <summary>K x N: the channels that cells now meet. Tracking has taken out each node's common phase and delay.</summary>
    /// <param name="cancellation">Stops the transmitters.</param>
    /// <exception cref="InvalidInputException">There are several antennas.</exception>
    public Complex[,] Sound(CancellationToken cancellation = default) =>
        AntennaCount == 1
            ? RowMajor.Matrix(RowMajor.Entries(SoundByAntenna(cancellation)), SubcarrierCount)
            : throw ChannelSet.OneAntennaOnly(AntennaCount, nameof(SoundByAntenna));

    /// <summary>As <see cref="Sound"/>, K x N x M. The phases between the antennas are as they arrive.</summary>
    /// <param name="cancellation">Stops the transmitters.</param>
    public Complex[,,] SoundByAntenna(CancellationToken cancellation = default)
    {
        var radio = Radio(cancellation);
        Complex[] channels = [];
        Charge(() => channels = Call("sound", () => radio.Cells.Sound(HeldPattern(cancellation), cancellation)));
        NoisePower = radio.Control.Csi.NoisePower;
        return RowMajor.Cube(channels, NodeCount, SubcarrierCount, AntennaCount);
    }

    /// <summary>Sends the nodes' cells as they are, at once if the radios can, and gives their raw sum.</summary>
    /// <param name="cells">K x symbols x N, each node's at a mean power of at most 1. All zeros are silence.</param>
    /// <param name="cancellation">Stops the transmitters.</param>
    public Reception Transmit(Complex[,,] cells, CancellationToken cancellation = default)
    {
        CellUplink.Check(cells, NodeCount, SubcarrierCount);
        var radio = Radio(cancellation);
        Reception reception = null!;
        Charge(() => reception = Call("transmit", () => radio.Cells.Send(cells, HeldPattern(cancellation), cancellation)));
        NoisePower = radio.Control.Csi.NoisePower;
        return reception;
    }

    /// <summary>Measures each transmitter's path through each element, and puts the pattern back. Rounds plan from this.</summary>
    /// <param name="cancellation">Stops the transmitters.</param>
    public ChannelFile Calibrate(CancellationToken cancellation = default)
    {
        var surface = Radio(cancellation).Surface;
        var pattern = HeldPattern(cancellation);
        var calibration = Call("calibrate", () => surface.Calibrate(cancellation));
        Show(pattern, cancellation);
        return calibration;
    }

    /// <summary>Runs one round, whose pattern then stays on the surface. Planning calibrates first if need be.</summary>
    /// <param name="gradients">A gradient for each node, all equally long.</param>
    /// <param name="sampleCounts">Each node's number of samples, where 0 leaves it out; null for equal ones.</param>
    /// <param name="shares">Each node's share of the mean, 1 in all; null to ask the scheme.</param>
    /// <param name="pattern">Each element's state; null to ask the planner.</param>
    /// <param name="cancellation">Stops the transmitters.</param>
    public AggregationResult Aggregate(
        IReadOnlyList<double[]> gradients,
        IReadOnlyList<double>? sampleCounts = null,
        IReadOnlyList<double>? shares = null,
        IEnumerable<byte>? pattern = null,
        CancellationToken cancellation = default
    )
    {
        var batch = new GradientBatch(gradients, sampleCounts ?? Rounds.SampleCounts, NodeCount);
        var choices = new RoundChoices(
            shares is null ? null : ShareChoice.Checked(shares, NodeCount, "The shares"),
            pattern is null ? null : SurfaceSetting.FromStates(pattern)
        );
        if (_bench.Settings.Base != BenchBase.Paper)
        {
            choices.Setting?.PatternFor(RequireBoard().Description.ElementCount, Board!.StateCount);
        }

        var radio = OpenAggregator(cancellation).Radio;
        _monitor.Sending(batch);
        var result = RunRound(batch, choices, cancellation);
        _pattern = radio?.Control.Pattern ?? _pattern;
        Rounds.AddAggregate(batch, result);
        return result;
    }

    /// <summary>Closes the devices, transmitters first, and writes the summary of the rounds.</summary>
    public void Dispose()
    {
        if (_isDisposed)
        {
            return;
        }

        _isDisposed = true;
        using (_run.Folder)
        {
            _run.Dispose();
            if (_run.Folder.Rounds is not [])
            {
                Outcome = _run.Finish(_monitor.Data, _monitor.Snapshot(withBound: true)) with { StoppedBy = StoppedBy };
            }
        }
    }

    /// <summary>The calibration that rounds plan from, which is made if there is none.</summary>
    internal ChannelFile CurrentCalibration(CancellationToken cancellation) =>
        Radio(cancellation).Surface.Room?.Calibration ?? Calibrate(cancellation);

    /// <summary>Starts the built-in trainer, and returns the first gradients. <see cref="Rounds"/> goes on from there.</summary>
    internal GradientBatch StartTraining(string? dataFolder, int? roundCount, string? schemeName, CancellationToken cancellation)
    {
        ObjectDisposedException.ThrowIf(_isDisposed, this);
        Rounds.PrepareTraining(dataFolder, roundCount, schemeName);
        StoppedBy = null;
        OpenAggregator(cancellation);
        return Rounds.NextGradients(cancellation)!;
    }

    // Counts the work towards the caller's round. A board without open radios has no clock to tell its time by.
    private void Charge(Action work)
    {
        if (_run.IsOpen && _run.Aggregator.Radio is { } radio)
        {
            Rounds.AddCall(radio.Measure(work));
        }
        else
        {
            work();
        }
    }

    private AggregationResult RunRound(GradientBatch batch, RoundChoices choices, CancellationToken cancellation)
    {
        StoppedBy = null;
        try
        {
            return _run.Loop.RunOne(batch, choices, cancellation);
        }
        catch (Exception failure) when (failure is not InvalidInputException)
        {
            StoppedBy = RunOutcome.CauseOf(failure);
            throw;
        }
    }

    private IIrsBoard RequireBoard()
    {
        ObjectDisposedException.ThrowIf(_isDisposed, this);
        return _board
            ?? throw new InvalidInputException($"{_bench.Name}: the paper bench, and any without irs.enabled, has no board.");
    }

    private Aggregator OpenAggregator(CancellationToken cancellation)
    {
        ObjectDisposedException.ThrowIf(_isDisposed, this);
        if (_bench.IsBoardAlone)
        {
            throw new InvalidInputException($"{_bench.Name}: this bench is a real board alone; radio.driver names no real radios.");
        }

        if (!_run.IsOpen)
        {
            _run.Open(null, _options.Scheme, _options.Planner, cancellation);
        }

        return _run.Aggregator;
    }

    private RadioUplink Radio(CancellationToken cancellation) =>
        OpenAggregator(cancellation).Radio
        ?? throw new InvalidInputException($"{_bench.Name}: this needs radios; the paper bench and the ideal scheme use none.");

    private byte[] HeldPattern(CancellationToken cancellation) =>
        _pattern ??= _board is null ? [] : OnBoard(() => _board.ReadPattern(cancellation));

    private void Show(byte[] pattern, CancellationToken cancellation)
    {
        if (_run.IsOpen && _run.Aggregator.Radio?.Control is { } control)
        {
            control.ShowWithRetries(pattern, cancellation);
            return;
        }

        OnBoard(() =>
        {
            _board!.SetPattern(pattern, cancellation);
            return pattern;
        });
    }

    // The retries of a board that has no radios, and so no control, around it.
    private byte[] OnBoard(Func<byte[]> work)
    {
        for (var attempt = 1; ; attempt++)
        {
            try
            {
                return work();
            }
            catch (DeviceFaultException fault) when (fault.IsTransient && attempt < _bench.Settings.Aggregation.Attempts)
            {
                _run.Log.Warning("The board, try {Attempt}: {Cause:l} ({Fault})", attempt, fault.Message, fault.Fault);
            }
        }
    }

    // Work on the air outside a round: numbered, logged and recorded.
    private T Call<T>(string name, Func<T> work)
    {
        var number = ++_callCount;
        var watch = Stopwatch.StartNew();
        _run.Aggregator.BeginRound?.Invoke(_run.Aggregator.RoundsDone + 1);
        try
        {
            using var recording = _run.Recorder?.BeginCall(number, name);
            var result = work();
            recording?.Finish();
            _run.Log.Information("Call {Call}: {Name:l}, {DurationMs:F1} ms", number, name, watch.Elapsed.TotalMilliseconds);
            return result;
        }
        catch (Exception failure)
        {
            _run.Log.Error("Call {Call} ({Name:l}) did not finish: {Cause:l}", number, name, failure.Message);
            throw;
        }
    }
}
