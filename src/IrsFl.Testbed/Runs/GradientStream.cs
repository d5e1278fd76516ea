using IrsFl.Testbed.Aggregation;
using IrsFl.Testbed.Experiments;

namespace IrsFl.Testbed.Runs;

/// <summary>A user's own gradients: K x d arrays in, their means out.</summary>
internal sealed class GradientStream(Stream input, string name)
{
    private readonly GradientFiles _arrays = new(input, name);

    /// <summary>One round on a bench that is opened for it. The name is where the gradients came from.</summary>
    public static AggregationResult AggregateOnce(
        Bench bench,
        double[][] gradients,
        string name,
        string? calibrationPath,
        Observer observer,
        CancellationToken cancellation
    )
    {
        InvalidInputException.At(name, () => GradientBatch.Check(gradients));
        bench = Fit(bench, gradients, name);
        var calibration = TrainingRun.LoadCalibration(bench, calibrationPath, isRecorded: false);
        using var devices = new BenchDevices(bench, observer);
        using var aggregator = bench.CreateAggregator(devices, Environment.ProcessorCount, ownsDevices: false, cancellation);
        if (calibration is not null)
        {
            ((RadioUplink)aggregator.Uplink).Adopt(calibration, calibrationPath!);
        }

        return aggregator.Aggregate(gradients, null, cancellation);
    }

    /// <summary>Answers each array as it comes, until the input ends, and reports what was done even after a failure.</summary>
    public void Serve(
        Bench bench,
        Stream output,
        string path,
        string? calibrationPath,
        bool isRecorded,
        Action<RunOutcome> report,
        Observer observer,
        CancellationToken cancellation
    )
    {
        RunFolder.CheckFree(path);
        var calibration = TrainingRun.LoadCalibration(bench, calibrationPath, isRecorded);
        if (ReadUnlessCancelled(1, cancellation) is not { } gradients)
        {
            return;
        }

        bench = Fit(bench, gradients, name);
        using var folder = RunFolder.Create(
            path,
            bench,
            RunManifest.For(bench, calibrationPath, isRecorded),
            calibration,
            RunSession.ExpectedBytes(bench, 1, gradients[0].Length, isRecorded)
        );
        using var session = new RunSession(bench, folder, folder.Rewind(bench.NodeCount), observer, cancellation);
        try
        {
            for (; gradients is not null; gradients = ReadUnlessCancelled(folder.Rounds.Count + 1, cancellation))
            {
                var (record, mean) = session.RunRound(() =>
                {
                    var result = InvalidInputException.At(Invariant($"{name}, array {folder.Rounds.Count + 1}"), () =>
                        session.Aggregator.Aggregate(gradients, null, cancellation)
                    );
                    return (RoundRecord.Of(session.Aggregator.RoundsDone, result), result.Mean);
                });
                folder.Commit(record, null);
                _arrays.Write(output, mean);
                output.Flush();
            }
        }
        finally
        {
            if (folder.Rounds is not [])
            {
                report(session.Finish(null, PlanSnapshot.Of(session.Aggregator.Uplink.LastPlanned, CancellationToken.None)));
            }
        }
    }

    private static Bench Fit(Bench bench, double[][] gradients, string name) =>
        bench.ForGradients(gradients.Length) is var fitted && fitted.NodeCount == gradients.Length
            ? fitted
            : throw new InvalidInputException(
                Invariant(
                    $"{name}: the array has {gradients.Length} rows, and the bench has {bench.NodeCount} nodes; it must be nodes x parameters."
                )
            );

    // A read from a pipe cannot be cancelled, so it is left behind on its own thread.
    private double[][]? ReadUnlessCancelled(int number, CancellationToken cancellation) =>
        Task.Run(() => _arrays.Read(Invariant($"{name}, array {number}")), cancellation)
            .WaitAsync(cancellation)
            .GetAwaiter()
            .GetResult();
}
