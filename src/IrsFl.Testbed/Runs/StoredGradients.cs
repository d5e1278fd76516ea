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

    // All layers share one noise, which at a usual NMSE lies about this far below the strongest.
    private const double DwarfingDb = 30;
    private static readonly string[] DefaultKeys = ["gradients", "gradient"];

    public double[]? SampleCounts { get; init; }

    /// <summary>The names and shapes of the arrays that were taken for layers; null if a node has one array.</summary>
    public string? LayerList => Layers is null ? null : string.Join(", ", Layers.Select(one => $"{one.Name} ({one.ShapeText})"));

    /// <summary>The shape of a node's own array; null if the gradients were the rows of one.</summary>
    private int[]? NodeShape { get; init; }

    /// <summary>The names, shapes and precisions of the model's layers, without values; null if a node has one array.</summary>
    private NamedArray[]? Layers { get; init; }

    /// <summary>The variable is the gradients' name in a .npz or .mat file; null for the default.</summary>
    public static StoredGradients Load(IReadOnlyList<string> paths, string? variable)
    {
        if (variable is not null && paths.FirstOrDefault(path => !ArrayFile.IsArchive(path)) is { } plain)
        {
            throw new InvalidInputException($"{plain}: --variable is for .npz and .mat files, which name their arrays.");
        }

        return paths is [var only] ? LoadMatrix(only, variable) : LoadNodes(paths, variable);
    }

    /// <summary>A warning if some layers are so much weaker than another that noise would drown them; or null.</summary>
    public string? DwarfedLayers()
    {
        var powers = Rows.SelectMany(row => IntoLayers(row, Layers ?? []))
            .Where(layer => layer.Count > 0)
            .GroupBy(layer => layer.Name, layer => layer.Values.Average(value => value * value))
            .Select(nodes => (Name: nodes.Key, Power: nodes.Average()))
            .Where(layer => layer.Power > 0)
            .OrderBy(layer => layer.Power)
            .ToArray();
        var weak = Array.FindAll(powers, layer => Units.ToDb(powers[^1].Power / layer.Power) > DwarfingDb);
        return weak is []
            ? null
            : Invariant($"The rms of layer {powers[^1].Name} is up to {Units.ToDb(powers[^1].Power / weak[0].Power):F0} dB ")
                + $"above that of {string.Join(", ", weak.Take(8).Select(layer => layer.Name))}, which may be lost in the noise "
                + "though the NMSE of the whole is low. Remove any array that is no gradient from the files.";
    }

    /// <summary>Fails if a file of this name could not hold the mean.</summary>
    public void CheckOutput(string path)
    {
        if (Layers is not null && !ArrayFile.IsArchive(path))
        {
            throw new InvalidInputException($"{path}: the mean has an array for each layer, so --out must end in .npz or .mat.");
        }

        if (Layers is not null && IsMat(path) && MatWriter.FirstUnfit([.. Layers.Select(layer => layer.Name)]) is { } name)
        {
            throw new InvalidInputException($"{path}: MATLAB cannot name a layer '{name}'; let --out end in .npz.");
        }
    }

    /// <summary>
    /// Writes the mean and its figures if the name ends in .npz or .mat, and otherwise the mean as .npy. Layers are written
    /// without the figures, so that whatever loads a node's file loads the mean.
    /// </summary>
    public void SaveResult(string path, AggregationResult result, bool isSimulated, double? addedNoiseDb = null)
    {
        CheckOutput(path);
        if (Layers is not null)
        {
            ArrayFile.Write(path, IntoLayers(result.Mean, Layers));
            return;
        }

        // Not "mean", which would hide MATLAB's function once loaded. There it is a row, like each gradient.
        var shape = NodeShape ?? (IsMat(path) ? [1, result.Mean.Length] : [result.Mean.Length]);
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

    private static bool IsMat(string path) => path.EndsWith(".mat", StringComparison.OrdinalIgnoreCase);

    private static IEnumerable<NamedArray> IntoLayers(double[] mean, NamedArray[] layers)
    {
        var start = 0;
        foreach (var layer in layers)
        {
            var count = layer.Shape.Aggregate(1, (product, length) => product * length);
            yield return layer with { Values = mean[start..(start + count)] };
            start += count;
        }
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

        var (gradients, counts) = ReadVariables(path, variable, mayBeLayers: false);
        var matrix = gradients.Arrays[0];
        InvalidInputException.At(path, matrix.AsReal);
        var nodeShape = matrix is { IsStacked: true, Shape: [_, _, _, ..] } ? matrix.Shape[1..] : null;
        int[] shape = nodeShape is null ? matrix.Shape : [matrix.Shape[0], matrix.Count / matrix.Shape[0]];
        GradientFiles.CheckShape([.. shape.Select(length => (long)length)], $"{path}, {matrix.Name}");
        if (counts is not null)
        {
            GradientFiles.CheckCounts(counts, shape[0], path);
        }

        return new StoredGradients([.. matrix.Values.Chunk(shape[1])], matrix.IsSinglePrecision)
        {
            NodeShape = nodeShape,
            SampleCounts = counts,
        };
    }

    private static StoredGradients LoadNodes(IReadOnlyList<string> paths, string? variable)
    {
        var nodes = new List<(NodeGradient Gradient, double[]? Counts)>();
        foreach (var path in paths)
        {
            var (gradient, counts) = ReadVariables(path, variable, mayBeLayers: true);
            gradient.CheckValues();
            nodes.Add((nodes is [] ? gradient : gradient.Like(nodes[0].Gradient), counts));
            if (gradient.Count == 0 || gradient.Count * paths.Count > RawNumbers.MaxValues)
            {
                throw new InvalidInputException(
                    Invariant($"{path}: the gradient has {gradient.Count} values; ")
                        + Invariant($"all nodes together must have 1 to {RawNumbers.MaxValues}.")
                );
            }

            if ((counts is null) != (nodes[0].Counts is null) || counts is not (null or [>= 0 and < double.PositiveInfinity]))
            {
                throw new InvalidInputException(
                    $"{path}: {CountsKey} must be one number, 0 or more, in every node's file or in none."
                );
            }
        }

        NamedArray[] layout =
        [
            .. nodes[0].Gradient.Arrays.Select((array, index) => new NamedArray(array.Name, ArrayKind.Real, array.Shape)
            {
                IsSinglePrecision = nodes.All(node => node.Gradient.Arrays[index].IsSinglePrecision),
            }),
        ];
        return new StoredGradients([.. nodes.Select(node => node.Gradient.Flat())], layout.All(array => array.IsSinglePrecision))
        {
            NodeShape = layout[0].Shape,
            Layers = nodes[0].Gradient.IsLayered ? layout : null,
            SampleCounts = nodes[0].Counts is null ? null : [.. nodes.Select(node => node.Counts![0])],
        };
    }

    /// <summary>A file's gradients, and its sample counts if it has any.</summary>
    private static (NodeGradient Gradients, double[]? Counts) ReadVariables(string path, string? variable, bool mayBeLayers)
    {
        var arrays = ArrayFile.Read(path);
        var counts = arrays.FirstOrDefault(array => array.Name.Equals(CountsKey, StringComparison.OrdinalIgnoreCase));
        NamedArray[] others = [.. arrays.Where(array => array != counts)];
        var chosen = Choose(others, variable, path, mayBeLayers);
        string[] found = [.. arrays.Select(array => array.Name)];
        string[] known = [.. chosen.Select(array => array.Name), CountsKey];
        if (variable is null)
        {
            // Among layers, a misspelt count would pass for one more.
            UnknownKeys.RefuseNearMisses(path, found, [CountsKey]);
            UnknownKeys.Check(path, found, known);
        }
        else
        {
            // Whoever names the variable knows that there are others.
            UnknownKeys.RefuseNearMisses(path, found, known);
        }

        // A lone cell array of like vectors is a matrix, a row for each.
        var isLayered = mayBeLayers && chosen is not ([{ Cells: [] }] or [{ IsStacked: true, Shape: [_, _] }]);
        var gradients = isLayered ? NodeGradient.OfLayers(path, chosen) : new NodeGradient(path, chosen, IsLayered: false);
        return (gradients, InvalidInputException.At(path, () => counts?.AsReal("a list", -1)));
    }

    /// <summary>The variable that is named so; else, as layers, the fields of a struct of that name, or all variables.</summary>
    private static NamedArray[] Choose(NamedArray[] arrays, string? variable, string path, bool mayBeLayers)
    {
        bool IsWanted(string name) =>
            variable is null ? DefaultKeys.Contains(name, StringComparer.OrdinalIgnoreCase) : name == variable;
        var matches = Array.FindAll(arrays, array => IsWanted(array.Name) || (variable is null && arrays is [_]));
        if (matches is [_])
        {
            return matches;
        }

        var fields = Array.FindAll(arrays, array => IsWanted((array.Owner + array.Name).Split('.')[0]));
        var layers = fields is [] && variable is null ? arrays : fields;
        if (mayBeLayers && matches is [] && layers is not [])
        {
            return layers;
        }

        var problem = variable is null ? "which variable holds the gradients?" : $"there is no variable {variable}.";
        var hint = variable is null && !mayBeLayers ? " If they are one node's layers, name every node's file." : "";
        throw new InvalidInputException(
            arrays is []
                ? $"{path}: holds no gradients."
                : $"{path}: {problem} Choose with --variable from: {NodeGradient.Names(arrays)}.{hint}"
        );
    }
}
