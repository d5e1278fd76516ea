using IrsFl.Testbed.Aggregation;
using IrsFl.Testbed.Formats;

namespace IrsFl.Testbed.Runs;

/// <summary>One round's gradients from .npy, .npz or .mat files: one file of nodes x parameters, or a file for each node.</summary>
/// <param name="Rows">A gradient for each node.</param>
/// <param name="IsSinglePrecision">Whether all were stored so; the mean then is too.</param>
internal sealed record StoredGradients(double[][] Rows, bool IsSinglePrecision)
{
    private const string ResultFormat = "irsfl-mean/1";
    private const string CountsKey = "sampleCounts";
    private static readonly string[] DefaultKeys = ["gradients", "gradient"];

    public double[]? SampleCounts { get; init; }

    /// <summary>The shape of a node's own array; null if the gradients were the rows of one.</summary>
    private int[]? NodeShape { get; init; }

    /// <summary>The variable is the gradients' name in a .npz or .mat file; null for the default.</summary>
    public static StoredGradients Load(IReadOnlyList<string> paths, string? variable)
    {
        if (variable is not null && paths.FirstOrDefault(path => !ArrayFile.IsArchive(path)) is { } plain)
        {
            throw new InvalidInputException($"{plain}: --variable is for .npz and .mat files, which name their arrays.");
        }

        return paths is [var only] ? LoadMatrix(only, variable) : LoadNodes(paths, variable);
    }

    /// <summary>Writes the mean and its figures if the name ends in .npz or .mat, and otherwise the mean as .npy.</summary>
    public void SaveResult(string path, AggregationResult result, bool isSimulated, double? addedNoiseDb = null)
    {
        // Not "mean", which would hide MATLAB's function once loaded. There it is a row, like each gradient.
        var isMat = path.EndsWith(".mat", StringComparison.OrdinalIgnoreCase);
        var shape = NodeShape ?? (isMat ? [1, result.Mean.Length] : [result.Mean.Length]);
        var mean = NamedArray.Of("meanGradient", result.Mean, shape) with { IsSinglePrecision = IsSinglePrecision };
        if (!ArrayFile.IsArchive(path))
        {
            AtomicFile.Write(path, stream => NpyWriter.Write(stream, mean));
            return;
        }

        NamedArray[] arrays =
        [
            NamedArray.Of("format", ResultFormat),
            mean,
            NamedArray.Of("shares", result.Shares.ToArray()),
            NamedArray.Of("nmseDb", result.NmseDb),
            NamedArray.Of("predictedNmseDb", result.PredictedNmseDb),
            NamedArray.Of("simulated", isSimulated ? 1 : 0) with { Kind = ArrayKind.Logical },
        ];
        ArrayFile.Write(path, addedNoiseDb is { } decibels ? [.. arrays, NamedArray.Of("addedNoiseDb", decibels)] : arrays);
    }

    private static StoredGradients LoadMatrix(string path, string? variable)
    {
        if (!ArrayFile.IsArchive(path))
        {
            // Straight into rows: a long gradient is not held twice.
            using var file = InputFile.Open(path);
            var arrays = new GradientFiles(file, path);
            return new StoredGradients(arrays.ReadOnly(), arrays.IsSinglePrecision);
        }

        var (matrix, counts) = ReadVariables(path, variable);
        GradientFiles.CheckShape([.. matrix.Shape.Select(length => (long)length)], $"{path}, {matrix.Name}");
        if (counts is not null)
        {
            GradientFiles.CheckCounts(counts, matrix.Shape[0], path);
        }

        return new StoredGradients([.. matrix.Values.Chunk(matrix.Shape[1])], matrix.IsSinglePrecision) { SampleCounts = counts };
    }

    private static StoredGradients LoadNodes(IReadOnlyList<string> paths, string? variable)
    {
        var nodes = new List<(NamedArray Gradient, double[]? Counts)>();
        foreach (var path in paths)
        {
            nodes.Add(ReadVariables(path, variable));
            var (gradient, counts) = nodes[^1];
            var first = nodes[0].Gradient;
            if (!gradient.Shape.Where(length => length != 1).SequenceEqual(first.Shape.Where(length => length != 1)))
            {
                throw new InvalidInputException(
                    $"{path}: the gradient is {gradient.ShapeText}, and that in {paths[0]} is {first.ShapeText}."
                );
            }

            if (gradient.Count == 0 || (long)gradient.Count * paths.Count > RawNumbers.MaxValues)
            {
                throw new InvalidInputException(
                    Invariant($"{path}: the gradient has {gradient.Count} values; ")
                        + Invariant($"all nodes together must have 1 to {RawNumbers.MaxValues}.")
                );
            }

            if ((counts is null) != (nodes[0].Counts is null) || counts is not (null or [> 0 and < double.PositiveInfinity]))
            {
                throw new InvalidInputException(
                    $"{path}: {CountsKey} must be one number above 0, in every node's file or in none."
                );
            }

            var bad = Array.FindIndex(gradient.Values, value => !double.IsFinite(value));
            if (bad >= 0)
            {
                throw new InvalidInputException(Invariant($"{path}: entry {bad} of the gradient is {gradient.Values[bad]}."));
            }
        }

        double[][] rows = [.. nodes.Select(node => node.Gradient.Values)];
        return new StoredGradients(rows, nodes.All(node => node.Gradient.IsSinglePrecision))
        {
            NodeShape = nodes[0].Gradient.Shape,
            SampleCounts = nodes[0].Counts is null ? null : [.. nodes.Select(node => node.Counts![0])],
        };
    }

    /// <summary>A file's real gradients, and its sample counts if it has any.</summary>
    private static (NamedArray Gradients, double[]? Counts) ReadVariables(string path, string? variable)
    {
        var arrays = ArrayFile.Read(path);
        var counts = arrays.FirstOrDefault(array => array.Name.Equals(CountsKey, StringComparison.OrdinalIgnoreCase));
        NamedArray[] others = [.. arrays.Where(array => array != counts)];
        var gradients = Choose(others, variable, path);
        string[] found = [.. arrays.Select(array => array.Name)];
        if (variable is null)
        {
            UnknownKeys.Check(path, found, [gradients.Name, CountsKey]);
        }
        else
        {
            // Whoever names the variable knows that there are others.
            UnknownKeys.RefuseNearMisses(path, found, [gradients.Name, CountsKey]);
        }

        InvalidInputException.At(path, gradients.AsReal);
        return (gradients, InvalidInputException.At(path, () => counts?.AsReal("a list", -1)));
    }

    private static NamedArray Choose(NamedArray[] arrays, string? variable, string path)
    {
        var matches = variable is null
            ? Array.FindAll(arrays, array => arrays is [_] || DefaultKeys.Contains(array.Name, StringComparer.OrdinalIgnoreCase))
            : Array.FindAll(arrays, array => array.Name == variable);
        if (matches is [var match])
        {
            return match;
        }

        var problem = variable is null ? "which variable holds the gradients?" : $"there is no variable {variable}.";
        var names = string.Join(", ", arrays.Take(20).Select(array => array.Name));
        throw new InvalidInputException(
            arrays is [] ? $"{path}: holds no gradients." : $"{path}: {problem} Choose with --variable from: {names}."
        );
    }
}
