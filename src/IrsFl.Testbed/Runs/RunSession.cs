using IrsFl.Testbed.Aggregation;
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
    private readonly BenchDevices _devices;
    private readonly Recorder? _recorder;
    private string? _calibrationName;

    public RunSession(Bench bench, RunFolder folder, Checkpoint? checkpoint, Observer outer, CancellationToken cancellation)
    {
        (Bench, Folder) = (bench, folder);
        _log = new LoggerConfiguration()
            .WriteTo.File(new RenderedCompactJsonFormatter(), folder[RunFolder.LogName], fileSizeLimitBytes: null)
            .WriteTo.Logger(outer.Log)
            .CreateLogger();
        _devices = new BenchDevices(bench, outer with { Log = _log });
        try
        {
            _log.Information(
                "irsfl {Version:l}, bench {Bench:l}, seed {Seed}",
                RunManifest.CurrentVersion,
                folder.Manifest.Bench,
                bench.Settings.Seed
            );
            Aggregator = bench.CreateAggregator(_devices, Environment.ProcessorCount, ownsDevices: false, cancellation);
            if (Aggregator.Uplink is RadioUplink radios)
            {
                Attach(radios, checkpoint, cancellation);
                _recorder = folder.Manifest.Recorded ? new Recorder(folder.Root, radios.Control.Link) : null;
            }
            else
            {
                Aggregator.State = checkpoint?.Aggregator ?? Aggregator.State;
                folder.Update(bench, null);
            }
        }
        catch (Exception failure)
        {
            _log.Error("The bench could not be opened: {Cause:l}", failure.Message);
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

    public Aggregator Aggregator { get; }

    /// <summary>Roughly what a run will write, to find a full disk before transmitting.</summary>
    public static long ExpectedBytes(Bench bench, int rounds, int gradientLength, bool isRecorded)
    {
        var (radio, elementCount) = (bench.Settings.Radio, bench.Settings.Irs.Rows * bench.Settings.Irs.Columns);
        var soundingSymbols = Math.Max(bench.Settings.Calibration.PilotSymbols, 8 * bench.NodeCount) + Capture.FramingSymbols;
        var symbols =
            (1.5 * elementCount * soundingSymbols)
            + (rounds * ((2.0 * soundingSymbols) + (gradientLength / (2.0 * radio.Subcarriers))));
        return (2 << 20)
            + (rounds * (500L + (24 * bench.NodeCount)))
            + (bench.UsesRadios ? 50L * bench.NodeCount * radio.Subcarriers * elementCount : 0)
            + (isRecorded ? (long)(8 * symbols * (radio.FftSize + radio.PrefixSamples)) + (8L * rounds * gradientLength) : 0);
    }

    /// <summary>Runs a round, with its recording and its lines in the log.</summary>
    public (RoundRecord Record, double[] Mean) RunRound(Func<(RoundRecord Record, double[] Mean)> work)
    {
        var round = Aggregator.RoundsDone + 1;
        using var recording = _recorder?.Begin(round);
        try
        {
            var (record, mean) = work();
            recording?.Finish(mean);
            _log.Information(
                "Round {Round}: NMSE {NmseDb:F2} dB, predicted {PredictedNmseDb:F2} dB",
                round,
                record.NmseDb,
                record.PredictedNmseDb
            );
            return (record, mean);
        }
        catch (Exception failure)
        {
            _log.Error("Round {Round} did not finish: {Cause:l}", round, failure.Message);
            throw;
        }
    }

    public Checkpoint Checkpoint(byte[] model, byte[] twin) =>
        new(
            Runs.Checkpoint.CurrentFormat,
            Aggregator.State,
            _calibrationName,
            _devices.Simulator?.ClockTicks ?? 0,
            model,
            twin
        );

    public RunOutcome Finish(Dataset? data, PlanSnapshot? plan)
    {
        var summary = RunSummary.Of(Bench, Folder.Manifest, data, Folder.Rounds, plan);
        JsonFile.Write(Folder["summary.json"], summary);
        return new RunOutcome(Folder.Root, Bench.Settings, summary, Folder.Rounds, plan);
    }

    public void Dispose()
    {
        _devices.Dispose();
        _log.Dispose();
    }

    private void Attach(RadioUplink radios, Checkpoint? checkpoint, CancellationToken cancellation)
    {
        var readBack = DeviceReadBack.Of(radios.Control);
        Bench = Bench.With([
            Invariant($"radio.sample_rate_hz={readBack.Receiver.Tuning.SampleRateHz}"),
            Invariant($"receiver.gain_db={readBack.Receiver.Tuning.GainDb}"),
            .. readBack.Irs is { } board
                ? [Invariant($"irs.rows={board.Rows}"), Invariant($"irs.columns={board.Columns}")]
                : Array.Empty<string>(),
        ]);
        _calibrationName = checkpoint?.Calibration
            ?? (Folder.Manifest.GivenCalibration is null ? null : RunFolder.FirstCalibrationName);
        if (_calibrationName is not null)
        {
            var path = Folder[Path.GetFileName(_calibrationName)];
            radios.Adopt(
                ChannelFile.Load(path),
                Folder.Manifest.GivenCalibration is { } given && checkpoint is null ? given : path
            );
        }

        Folder.Update(Bench, readBack);
        radios.Calibrated += calibration =>
        {
            _calibrationName = _calibrationName is null
                ? RunFolder.FirstCalibrationName
                : Invariant($"calibration-round-{Aggregator.RoundsDone + 1}.json");
            calibration.Save(Folder[_calibrationName]);
        };
        if (checkpoint is not null)
        {
            Aggregator.State = checkpoint.Aggregator;
            // The board is put back first, so that the simulated clock goes on exactly where it stood.
            radios.RestoreBoard(cancellation);
            _devices.Simulator?.ClockTicks = checkpoint.SimulatedTicks;
        }
    }
}
