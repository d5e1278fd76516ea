using IrsFl.Testbed.Aggregation;
using IrsFl.Testbed.Experiments;
using IrsFl.Testbed.Formats;
using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Runs;

/// <summary>A user's own gradients: K x d arrays in, their means out.</summary>
internal sealed class GradientStream(Stream input, string name)
{
    private readonly NpyReader _reader = new(input, name);
    private double[][] _rows = [];
    private bool _isSinglePrecision;

    /// <summary>Aggregates the one array of a file into another.</summary>
    public static AggregationResult AggregateFile(
        Bench bench,
        string inputPath,
        string outputPath,
        string? calibrationPath,
        Observer observer,
        CancellationToken cancellation
    )
    {
        using var file = InputFile.Open(inputPath);
        var stream = new GradientStream(file, inputPath);
        var gradients = stream.Read() ?? throw new InvalidInputException($"{inputPath}: the file is empty.");
        bench = Fit(bench, gradients, inputPath);
        var calibration = TrainingRun.LoadCalibration(bench, calibrationPath, isRecorded: false);
        using var devices = new BenchDevices(bench, observer);
        using var aggregator = bench.CreateAggregator(devices, Environment.ProcessorCount, ownsDevices: false, cancellation);
        if (calibration is not null)
        {
            ((RadioUplink)aggregator.Uplink).Adopt(calibration, calibrationPath!);
        }

        var result = aggregator.Aggregate(gradients, null, cancellation);
        AtomicFile.Write(outputPath, output => stream.Write(output, result.Mean));
        return result;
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
                Write(output, mean);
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
        Task.Run(
                () =>
                {
                    _reader.Name = Invariant($"{name}, array {number}");
                    return Read();
                },
                cancellation
            )
            .WaitAsync(cancellation)
            .GetAwaiter()
            .GetResult();

    private double[][]? Read()
    {
        if (_reader.ReadHeader() is not { } header)
        {
            return null;
        }

        if (header.Shape is not [>= 1 and <= BenchSettings.MaxNodes and var nodeCount, >= 1 and var length])
        {
            throw new InvalidInputException(
                Invariant(
                    $"{_reader.Name}: the shape is {header.ShapeText}; it must be nodes x parameters, with 1 to {BenchSettings.MaxNodes} nodes and at least one parameter."
                )
            );
        }

        if (_rows.Length != nodeCount || _rows[0].Length != length)
        {
            _rows = [];
            _rows = [.. Enumerable.Range(0, (int)nodeCount).Select(_ => new double[length])];
        }

        _isSinglePrecision = header.Type is "f2" or "f4";
        _reader.ReadRows(header, _rows);
        InvalidInputException.At(_reader.Name, () => GradientBatch.Check(_rows));
        return _rows;
    }

    private void Write(Stream output, double[] mean)
    {
        if (_isSinglePrecision)
        {
            NpyWriter.WriteAsSingles(output, mean);
        }
        else
        {
            NpyWriter.Write(output, mean, mean.Length);
        }
    }
}
