using IrsFl.Testbed.Aggregation;
using IrsFl.Testbed.Experiments;
using IrsFl.Testbed.Formats;
using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Runs;

/// <summary>Reads K x d arrays of gradients, and writes means in the same precision. The aggregator checks the values.</summary>
internal sealed class GradientFiles(Stream input, string name)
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
        var arrays = new GradientFiles(file, inputPath);
        var gradients = arrays.Read(inputPath) ?? throw new InvalidInputException($"{inputPath}: the file is empty.");
        var result = GradientStream.AggregateOnce(bench, gradients, inputPath, calibrationPath, observer, cancellation);
        AtomicFile.Write(outputPath, output => arrays.Write(output, result.Mean));
        return result;
    }

    /// <summary>The next array, in rows that the next call reuses; null at the input's end. Errors name the place.</summary>
    public double[][]? Read(string place)
    {
        _reader.Name = place;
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
        return _rows;
    }

    public void Write(Stream output, double[] mean)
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
