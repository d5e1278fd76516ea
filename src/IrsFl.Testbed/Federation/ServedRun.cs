using System.Runtime.InteropServices;
using IrsFl.Testbed.Benches;
using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Experiments;
using IrsFl.Testbed.Network;
using IrsFl.Testbed.Runs;
using Reason = IrsFl.Testbed.Network.Wire.Bye.Types.Reason;

namespace IrsFl.Testbed.Federation;

/// <summary>
/// A run with nodes on other computers, from the start or from its checkpoint. The server has no model: in its place the
/// checkpoint holds the sum of the means.
/// </summary>
internal sealed class ServedRun(RunSession session, ServerOptions options, Checkpoint? checkpoint)
{
    private const string RoundsKey = "training.rounds";
    private readonly RunFolder _folder = session.Folder;
    private readonly Observer _observer = session.Devices.Observer;

    private ServedSetup Setup
    {
        get => _folder.Manifest.Served!;
        set => _folder.Manifest = _folder.Manifest with { Served = value };
    }

    public static RunOutcome Start(
        string name,
        string joinPath,
        OutputFolder output,
        ServerOptions options,
        CancellationToken cancellation
    )
    {
        var given = options.Session;
        var bench = Bench.Load(name, given.Overrides, BenchUse.Server);
        RunFolder.CheckFree(output.Given);
        var calibration = TrainingRun.LoadCalibration(bench, given.CalibrationFile, given.Record);
        var manifest = RunManifest.For(bench, given) with
        {
            Served = new ServedSetup(FullPath(joinPath), options.Listen, options.Scores, bench.Sets(RoundsKey)),
        };
        using var folder = RunFolder.Create(output, bench, manifest, calibration);
        try
        {
            return OpenAndServe(bench, folder, folder.Rewind(bench.NodeCount), options, cancellation);
        }
        catch (Exception) when (folder.Manifest.Devices is null)
        {
            // Nothing was sent, so the same command can be given again.
            folder.Discard();
            throw;
        }
    }

    public static RunOutcome Resume(string path, string? joinPath, ServerOptions options, CancellationToken cancellation)
    {
        using var folder = RunFolder.Open(path);
        var (manifest, changes) = (folder.Manifest, options.Session.Overrides);
        var setup = manifest.Served
            ?? throw new InvalidInputException($"{path}: no server made this run; try 'irsfl run --resume'.");
        var bench = Bench.Load(folder[RunFolder.BenchName], changes, BenchUse.Server);
        string[] changedKeys = [.. changes.Select(change => Settings.BenchReader.ReadOverride(change).Key.Name)];

        // A node's model follows from the seed, the sum of the means and one learning rate.
        if (
            changedKeys.FirstOrDefault(key =>
                key is "seed" or "nodes.count" or "training.learning_rate" or "training.initial_weight_std"
            ) is
            { } key
        )
        {
            throw new InvalidInputException($"{path}: {key} cannot change in a run with nodes on other computers.");
        }

        if (
            (manifest.OwnScheme is not null && options.Session.Scheme is null)
            || (manifest.OwnPlanner is not null && options.Session.Planner is null)
        )
        {
            throw new InvalidInputException($"{path}: the run had a scheme or planner of its own; resume it from its program.");
        }

        folder.Manifest = manifest with
        {
            Served = setup with
            {
                JoinFile = joinPath is null ? setup.JoinFile : FullPath(joinPath),
                Listen = options.Listen ?? setup.Listen,
                Scores = options.Scores || setup.Scores,
                HasRoundLimit = setup.HasRoundLimit || changedKeys.Contains(RoundsKey),
            },
        };
        var checkpoint = folder.Rewind(bench.NodeCount);
        if (checkpoint is { Aggregator.RoundsDone: 0 })
        {
            checkpoint = TrainingRun.KeptCalibration(checkpoint, bench, folder, changes, options.Session.Observer);
        }
        else if (checkpoint is not null && !Fits(checkpoint, bench))
        {
            throw new InvalidInputException($"{path}: the checkpoint does not fit the run's model and nodes.");
        }

        folder.Resumption = new Resumption(folder.Rounds.Count, RunManifest.CurrentVersion, changes);
        return OpenAndServe(bench, folder, checkpoint, options, cancellation);
    }

    private static bool Fits(Checkpoint checkpoint, Bench bench) =>
        checkpoint.Model.Length is > 0 and var length
        && length % sizeof(double) == 0
        && checkpoint.Aggregator.Deficits.Length == bench.NodeCount;

    private static string FullPath(string joinPath) =>
        string.IsNullOrWhiteSpace(joinPath)
            ? throw new InvalidInputException("The join file needs a name.")
            : Path.GetFullPath(joinPath);

    private static RunOutcome OpenAndServe(
        Bench bench,
        RunFolder folder,
        Checkpoint? checkpoint,
        ServerOptions options,
        CancellationToken cancellation
    )
    {
        using var session = new RunSession(bench, folder, null, options.Session.Observer);
        var isOver = folder.Manifest.Served!.HasRoundLimit && folder.Rounds.Count >= bench.Settings.Training.Rounds;
        return isOver
            ? session.Finish(null, checkpoint?.LastPlan)
            : new ServedRun(session, options, checkpoint).Serve(cancellation);
    }

    private RunOutcome Serve(CancellationToken cancellation)
    {
        // Whatever is wrong with the server's own devices shows before any node is waited for.
        var bench = session.Bench;
        _ = bench.Settings.Irs.Enabled ? session.Devices.OpenBoard(cancellation) : null;
        RadioRelay[] relays = [.. session.Devices.OpenRadios(cancellation).Transmitters.Select(radio => new RadioRelay(radio))];
        var roster = new Roster(bench, Setup, relays, _observer)
        {
            Progress = (_folder.Rounds.Count, MemoryMarshal.Cast<byte, double>(checkpoint?.Model).ToArray()),
        };
        using var listener = new Listener(Setup.JoinFile, Setup.Listen, roster.Serve, _observer.Log);
        try
        {
            options.Note(Invariant($"Listening on {listener.Address} for {bench.NodeCount} nodes, which need {Setup.JoinFile}"));
            Setup = roster.WaitForAll(cancellation);
            var nodes = new RemoteNodes(Setup.Radios, relays);
            session.RemoteNodes = nodes;
            session.Open(checkpoint, options.Session.Scheme, options.Session.Planner, cancellation);
            var outcome = RunRounds(roster, nodes, cancellation);
            roster.Close(Invariant($"the run is over, after {outcome.Summary.Rounds} rounds"), Reason.Finished);
            return outcome;
        }
        catch (Exception failure)
        {
            roster.Close($"the server has stopped: {RunOutcome.CauseOf(failure)}", Reason.Failed);
            throw;
        }
    }

    private RunOutcome RunRounds(Roster roster, RemoteNodes nodes, CancellationToken cancellation)
    {
        var monitor = new RunMonitor(session, null, options.Session.Reporter);
        var roundLimit = Setup.HasRoundLimit ? session.Bench.Settings.Training.Rounds : (int?)null;
        var gradients = new RemoteGradients(roster, nodes, session.Aggregator.Radio!.Control, monitor)
        {
            RoundLimit = roundLimit ?? int.MaxValue,
            Scores = Setup.Scores,
        };
        Checkpoint WithSum(Checkpoint reached) => reached with { Model = Connection.BytesOf<double>(roster.Progress.SumOfMeans) };
        return monitor.KeepRounds(checkpoint, roundLimit, WithSum, () =>
        {
            while (!TryRounds(gradients, cancellation)) { }
        });
    }

    // False if a node was lost. All that the round had summed is dropped with it, and the next try starts from the gradients.
    private bool TryRounds(RemoteGradients gradients, CancellationToken cancellation)
    {
        try
        {
            session.Loop.Run(gradients, cancellation);
            return true;
        }
        catch (Exception lost)
            when (lost is ConnectionEndedException || (lost is DeviceFaultException fault && gradients.TryDrop(fault)))
        {
            session.Aggregator.Radio!.Control.Csi.Degrade(Link.CsiState.Stale);
            return false;
        }
    }
}
