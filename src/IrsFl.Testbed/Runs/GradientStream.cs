using IrsFl.Testbed.Aggregation;
using IrsFl.Testbed.Benches;
using IrsFl.Testbed.Experiments;

namespace IrsFl.Testbed.Runs;

/// <summary>A user's own gradients: K x d arrays in, their means out.</summary>
internal sealed class GradientStream(GradientFiles arrays, string name) : IWorkload
{
    // The first array is read before the bench is opened, since it may give the number of nodes.
    private GradientBatch? _first;
    private RunMonitor? _monitor;
    private CancellationToken _interruption;

    /// <summary>Is shown the run while it lasts.</summary>
    public IRunReporter? Reporter { get; init; }

    /// <summary>Set when nobody reads the means any more. It stops a round, but not the wait for the next array.</summary>
    public CancellationToken OutputClosed { get; init; }

    /// <summary>The bench for these gradients, whose name is for errors.</summary>
    public static Bench Fit(Bench bench, GradientBatch batch, string name) =>
        bench.ForGradients(batch.Nodes.Count) is var fitted && fitted.NodeCount == batch.Nodes.Count
            ? fitted
            : throw new InvalidInputException(
                Invariant(
                    $"{name}: the array has {batch.Nodes.Count} rows, and the bench has {bench.NodeCount} nodes; it must be nodes x parameters."
                )
            );

    /// <summary>One round on a bench that is opened for it. The name is where the gradients came from.</summary>
    public static AggregationResult AggregateOnce(
        Bench bench,
        double[][] gradients,
        string name,
        string? calibrationPath,
        Observer observer,
        CancellationToken cancellation,
        IReadOnlyList<double>? sampleCounts = null
    )
    {
        var batch = InvalidInputException.At(name, () => new GradientBatch(gradients, sampleCounts, gradients.Length));
        bench = Fit(bench, batch, name);
        var factory = new AggregatorFactory(bench)
        {
            Calibration = TrainingRun.LoadCalibration(bench, calibrationPath, isRecorded: false),
            CalibrationName = calibrationPath,
        };
        using var devices = new BenchDevices(bench, observer);
        using var aggregator = factory.Create(devices, cancellation);
        return aggregator.RunRound(batch, RoundChoices.None, cancellation);
    }

    /// <summary>Answers each array as it comes, until the input ends, and reports what was done even after a failure.</summary>
    public void Serve(
        Bench bench,
        Stream output,
        OutputFolder path,
        string? calibrationPath,
        bool isRecorded,
        Action<RunOutcome> report,
        Observer observer,
        CancellationToken cancellation
    )
    {
        RunFolder.CheckFree(path.Given);
        var calibration = TrainingRun.LoadCalibration(bench, calibrationPath, isRecorded);
        _interruption = cancellation;
        _first = Read(1);
        if (_first is null)
        {
            return;
        }

        bench = Fit(bench, _first, name);
        using var either = CancellationTokenSource.CreateLinkedTokenSource(cancellation, OutputClosed);
        using var folder = RunFolder.Create(path, bench, RunManifest.For(bench, calibrationPath, isRecorded), calibration);
        var size = new RunSize(1, _first.Length);
        using var session = new RunSession(bench, folder, size, folder.Rewind(bench.NodeCount), observer, either.Token);
        var monitor = new RunMonitor(session, null, Reporter);
        _monitor = monitor;
        session.Loop.RoundFinished += (record, result) =>
        {
            monitor.Received(result);
            folder.Append(record);
            arrays.Write(output, result.Mean);
            output.Flush();
            monitor.ShowIfDue();
        };
        string? stoppedBy = null;
        try
        {
            session.Loop.Run(this, either.Token);
        }
        catch (Exception failure)
        {
            stoppedBy = RunOutcome.CauseOf(failure);
            throw;
        }
        finally
        {
            if (folder.Rounds is not [])
            {
                report(session.Finish(null, monitor.Snapshot(withBound: true)) with { StoppedBy = stoppedBy });
            }
        }
    }

    public GradientBatch? Gradients(int round, CancellationToken cancellation) =>
        _monitor!.Sending(round == 1 ? _first : Read(round));

    private GradientBatch? Read(int number)
    {
        var place = Invariant($"{name}, array {number}");
        // A read from a pipe cannot be cancelled, so it is left behind on its own thread.
        var rows = Task.Run(() => arrays.Read(place), _interruption).WaitAsync(_interruption).GetAwaiter().GetResult();
        return rows is null
            ? null
            : InvalidInputException.At(place, () =>
                new GradientBatch(rows, arrays.SampleCounts, _first?.Nodes.Count ?? rows.Length)
            );
    }
}
