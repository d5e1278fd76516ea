using IrsFl.Testbed.Formats;
using IrsFl.Testbed.Settings;
using IrsFl.Testbed.Signalling;

namespace IrsFl.Testbed.Runs;

/// <summary>
/// Reads .npy arrays of K x d gradients, and writes means in the same precision. The aggregator checks the values.
/// </summary>
internal sealed class GradientFiles(Stream input, string name)
{
    private readonly NpyReader _reader = new(input, name);
    private double[][] _rows = [];

    /// <summary>Whether an array of K sample counts follows each array of gradients.</summary>
    public bool CountsFollow { get; init; }

    /// <summary>The sample counts of the last gradients read; null for equal shares.</summary>
    public double[]? SampleCounts { get; set; }

    public bool IsSinglePrecision { get; private set; }

    public static void CheckShape(IReadOnlyList<long> shape, string place)
    {
        if (shape is not [>= 1 and <= BenchSettings.MaxNodes, >= 1])
        {
            var hint = shape switch
            {
                [>= 1] or [>= 1, 1] => " For one node's gradient, name every node's file.",
                [>= 1, >= 1 and <= BenchSettings.MaxNodes] => " Transpose it.",
                _ => "",
            };
            throw new InvalidInputException(
                Invariant($"{place}: the shape is ({string.Join(", ", shape)}); it must be nodes x parameters, ")
                    + Invariant($"with 1 to {BenchSettings.MaxNodes} nodes and at least one parameter.{hint}")
            );
        }
    }

    public static void CheckCounts(double[] counts, int nodeCount, string place)
    {
        if (counts.Length != nodeCount)
        {
            throw new InvalidInputException(Invariant($"{place}: there are {counts.Length} sample counts for {nodeCount} nodes."));
        }

        var bad = Array.FindIndex(counts, count => !GradientReport.IsSampleCount(count));
        if (bad >= 0)
        {
            throw new InvalidInputException(
                Invariant($"{place}: the sample count of node {bad} is {counts[bad]}; it must be finite, and 0 or more.")
            );
        }
    }

    /// <summary>The next array, in rows that the next call reuses; null at the input's end. Errors name the place.</summary>
    public double[][]? Read(string place)
    {
        _reader.Name = place;
        if (_reader.ReadHeader() is not { } header)
        {
            return null;
        }

        CheckShape(header.Shape, place);
        if (_rows.Length != header.Shape[0] || _rows[0].Length != header.Shape[1])
        {
            _rows = [.. Enumerable.Repeat(Array.Empty<double>(), (int)header.Shape[0])];
        }

        IsSinglePrecision = header.IsSinglePrecision;
        _reader.ReadRows(header, _rows);
        SampleCounts = CountsFollow ? ReadCounts(place) : SampleCounts;
        if (SampleCounts is not null)
        {
            CheckCounts(SampleCounts, _rows.Length, place);
        }

        return _rows;
    }

    /// <summary>The input's one array.</summary>
    public double[][] ReadOnly()
    {
        var rows = Read(name) ?? throw new InvalidInputException($"{name}: the file is empty.");
        _reader.RefuseLeftovers();
        return rows;
    }

    public void Write(Stream output, double[] mean) =>
        NpyWriter.Write(output, NamedArray.Of("mean", mean) with { IsSinglePrecision = IsSinglePrecision });

    private double[] ReadCounts(string place)
    {
        _reader.Name = $"{place}, sample counts";
        var header = _reader.ReadHeader() ?? throw new InvalidInputException($"{place}: truncated: no sample counts follow it.");
        if (header.Shape is not [var length] || length != _rows.Length)
        {
            throw new InvalidInputException(
                Invariant($"{_reader.Name}: the shape is {header.ShapeText}; it must be ({_rows.Length},).")
            );
        }

        double[][] counts = [new double[length]];
        _reader.ReadRows(header, counts);
        return counts[0];
    }
}
