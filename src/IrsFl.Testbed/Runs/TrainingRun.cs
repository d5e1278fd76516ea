using System.Runtime.InteropServices;
using IrsFl.Testbed.Aggregation;
using IrsFl.Testbed.Benches;
using IrsFl.Testbed.Calibration;
using IrsFl.Testbed.Datasets;
using IrsFl.Testbed.Experiments;
using IrsFl.Testbed.Learning;

namespace IrsFl.Testbed.Runs;

/// <summary>Training into a run folder, from the start or from its checkpoint.</summary>
internal static class TrainingRun
{
    public static RunOutcome Start(
        Func<Bench> loadBench,
        string? dataFolder,
        OutputFolder output,
        string? calibrationPath,
        bool isRecorded,
        IRunReporter reporter,
        Observer observer,
        CancellationToken cancellation
    )
    {
        // In a new process, reading the bench takes half as long as unpacking MNIST.
        var loadingData = Task.Run(() => DatasetFiles.Load(dataFolder), cancellation);
        var bench = loadBench();
        RunFolder.CheckFree(output.Given);
        var calibration = LoadCalibration(bench, calibrationPath, isRecorded);
        var data = loadingData.GetAwaiter().GetResult();
        var trainer = new Trainer(bench.Settings, data, bench.Settings.Training.Twin, Environment.ProcessorCount);
        var manifest = RunManifest.For(bench, calibrationPath, isRecorded).TrainingOn(dataFolder, data);
        using var folder = RunFolder.Create(output, bench, manifest, calibration);
        return Train(bench, folder, folder.Rewind(bench.NodeCount), data, trainer, reporter, observer, cancellation);
    }

    public static RunOutcome Resume(
        string path,
        string? dataFolder,
        IReadOnlyList<string> changes,
        IRunReporter reporter,
        Observer observer,
        CancellationToken cancellation
    )
    {
        using var folder = RunFolder.Open(path);
        if (folder.Manifest.Served is not null)
        {
            throw new InvalidInputException($"{path}: its nodes were on other computers. Use: {RunFolder.ResumeCommand(path)}");
        }

        if (folder.Manifest.CallerLed)
        {
            throw new InvalidInputException($"{path}: a program of your own led this training, so it cannot be resumed here.");
        }

        var stored = Bench.Load(folder[RunFolder.BenchName]);
        // The session writes the pins into the folder's bench file, where later resumptions find them.
        var bench = FirstRelease.PinIfItWrote(stored).With(changes);
        var data = DatasetFiles.Load(dataFolder ?? folder.Manifest.DataFolder);
        if (DatasetFiles.Fingerprint(data) != folder.Manifest.DataFingerprint)
        {
            throw new InvalidInputException(
                folder.Manifest.DataFingerprint is null
                    ? $"{path}: this folder logs a stream of gradients; there is no training to resume."
                    : $"{path}: the run was started on other images ({folder.Manifest.DataFolder ?? "the synthetic digits"})."
            );
        }

        var checkpoint = folder.Rewind(bench.NodeCount);
        var trainer = new Trainer(bench.Settings, data, bench.Settings.Training.Twin, Environment.ProcessorCount);
        if (checkpoint is { Aggregator.RoundsDone: 0 })
        {
            checkpoint = KeptCalibration(checkpoint, bench, folder, changes, observer);
        }
        else if (checkpoint is not null)
        {
            RestoreModels(checkpoint, trainer, bench.NodeCount, path);
        }

        folder.Resumption = new Resumption(folder.Rounds.Count, RunManifest.CurrentVersion, changes);
        return Train(bench, folder, checkpoint, data, trainer, reporter, observer, cancellation);
    }

    /// <summary>Also refuses a calibration or a recording on a bench that has no radios.</summary>
    public static ChannelFile? LoadCalibration(Bench bench, string? path, bool isRecorded)
    {
        if (!bench.UsesRadios && (path is not null || isRecorded))
        {
            throw new InvalidInputException(
                "--calibration and --record need radios; the paper bench and the ideal scheme use none."
            );
        }

        return path is null ? null : ChannelFile.Load(path);
    }

    // The checkpoint of a run that has calibrated and finished no round; null if it must calibrate again.
    public static Checkpoint? KeptCalibration(
        Checkpoint checkpoint,
        Bench bench,
        RunFolder folder,
        IReadOnlyList<string> changes,
        Observer observer
    )
    {
        // Most keys change a simulated room. Real devices tell for themselves whether they are those of the calibration.
        bool AffectsCalibration(string change) =>
            change.Split('.', '=')[0].Trim() is var section
            && (
                bench.IsSimulated ? section is not ("training" or "aggregation" or "bounds" or "network") : section is "calibration"
            );
        var change = changes.FirstOrDefault(AffectsCalibration);
        if (change is null && File.Exists(folder[Path.GetFileName(checkpoint.Calibration) ?? ""]))
        {
            return checkpoint with { Aggregator = checkpoint.Aggregator with { Deficits = new double[bench.NodeCount] } };
        }

        if (change is not null)
        {
            observer.Log.Warning("The bench is calibrated again, since {Change:l} may change the result", change);
        }

        folder.DeleteCheckpoint();
        return null;
    }

    private static void RestoreModels(Checkpoint checkpoint, Trainer trainer, int nodeCount, string path)
    {
        var modelBytes = Bytes(trainer.Model).Length;
        if (trainer.Twin is not [] && checkpoint.Twin is [] && checkpoint.Model is not [])
        {
            throw new InvalidInputException($"{path}: this run has trained no twin, and training.twin cannot be switched on now.");
        }

        if (
            checkpoint.Model.Length != modelBytes
            || (trainer.Twin is not [] && checkpoint.Twin.Length != modelBytes)
            || checkpoint.Aggregator.Deficits.Length != nodeCount
        )
        {
            throw new InvalidInputException($"{path}: the checkpoint does not fit the run's model and nodes.");
        }

        checkpoint.Model.CopyTo(Bytes(trainer.Model));
        checkpoint.Twin.AsSpan(0, Bytes(trainer.Twin).Length).CopyTo(Bytes(trainer.Twin));
    }

    private static RunOutcome Train(
        Bench bench,
        RunFolder folder,
        Checkpoint? checkpoint,
        Dataset data,
        Trainer trainer,
        IRunReporter reporter,
        Observer observer,
        CancellationToken cancellation
    )
    {
        var rounds = bench.Settings.Training.Rounds;
        var size = folder.Resumption is null ? new RunSize(rounds, trainer.Model.Length) : null;
        using var session = new RunSession(bench, folder, size, checkpoint, observer, cancellation);
        var monitor = new RunMonitor(session, data, reporter);
        Checkpoint WithModels(Checkpoint reached) =>
            reached with
            {
                Model = [.. Bytes(trainer.Model)],
                Twin = [.. Bytes(trainer.Twin)],
            };
        return monitor.KeepRounds(checkpoint, rounds, WithModels, () =>
        {
            session.Loop.Run(new MonitoredTrainer(trainer, monitor), cancellation);
            Trainer.Save(folder["model.npy"], trainer.Model);
        });
    }

    private static Span<byte> Bytes(double[] model) => MemoryMarshal.AsBytes(model.AsSpan());

    private sealed class MonitoredTrainer(Trainer trainer, RunMonitor monitor) : IWorkload
    {
        public GradientBatch? Gradients(int round, CancellationToken cancellation) =>
            monitor.Sending(trainer.Gradients(round, cancellation));

        public RoundRecord Apply(RoundRecord record, double[] mean) => trainer.Apply(record, mean);
    }
}
