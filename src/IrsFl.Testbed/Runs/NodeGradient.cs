using IrsFl.Testbed.Formats;

namespace IrsFl.Testbed.Runs;

/// <summary>What one node's file holds: its gradient as one array, or as an array for each layer of the model.</summary>
/// <param name="Path">The file.</param>
/// <param name="Arrays">The one array, or the layers under the file's names for them.</param>
/// <param name="IsLayered">Whether they are layers.</param>
internal sealed record NodeGradient(string Path, NamedArray[] Arrays, bool IsLayered)
{
    public long Count => Arrays.Sum(array => (long)array.Count);

    public static NodeGradient OfLayers(string path, IEnumerable<NamedArray> variables)
    {
        static IEnumerable<NamedArray> Parts(NamedArray variable) =>
            variable.UnlikeCells is []
                ? [variable with { Name = variable.Owner + variable.Name }]
                : variable.UnlikeCells.Select(
                    (cell, index) => cell with { Name = Invariant($"{variable.Owner}{variable.Name}{{{index + 1}}}") }
                );
        NamedArray[] parts = [.. variables.SelectMany(Parts)];

        // A counter such as PyTorch's num_batches_tracked would take all of the transmit power.
        var hasFloats = parts.Any(part => part.Kind == ArrayKind.Real);
        var isLayer = parts.ToLookup(part =>
            part.Kind != ArrayKind.Text && !(hasFloats && part.Kind is ArrayKind.Integer or ArrayKind.Logical)
        );
        Warn(path, isLayer[false], "left out, since layers hold floating-point numbers");
        Warn(
            path,
            isLayer[true].Where(layer => layer.Shape is []),
            "one number, and sent as a layer; --variable sends one array alone"
        );
        return new NodeGradient(path, [.. isLayer[true]], IsLayered: true);
    }

    /// <summary>This gradient with its arrays in the order of another node's, whose names and shapes it must have.</summary>
    public NodeGradient Like(NodeGradient first)
    {
        if (IsLayered != first.IsLayered)
        {
            var (layered, plain) = IsLayered ? (this, first) : (first, this);
            throw new InvalidInputException(
                $"{layered.Path} holds several arrays, and {plain.Path} one. Save all nodes alike, "
                    + $"or choose with --variable from: {Names(layered.Arrays)}."
            );
        }

        var arrays = Arrays;
        if (IsLayered)
        {
            var byName = Arrays.ToDictionary(array => array.Name);
            var unshared = byName.Keys.ToHashSet();
            unshared.SymmetricExceptWith(first.Arrays.Select(array => array.Name));
            arrays =
                unshared.Count == 0
                    ? Array.ConvertAll(first.Arrays, array => byName[array.Name])
                    : throw new InvalidInputException(
                        $"{Path} and {first.Path} must have the same layers, but only one has {unshared.First()}."
                    );
        }

        foreach (var (own, other) in arrays.Zip(first.Arrays))
        {
            if (!own.Shape.Where(length => length != 1).SequenceEqual(other.Shape.Where(length => length != 1)))
            {
                throw new InvalidInputException(
                    $"{Path}: {Called(own)} is {own.ShapeText}, and that in {first.Path} is {other.ShapeText}."
                );
            }
        }

        return this with
        {
            Arrays = arrays,
        };
    }

    public void CheckValues()
    {
        foreach (var array in Arrays)
        {
            var values = InvalidInputException.At(Path, array.AsReal);
            var bad = Array.FindIndex(values, value => !double.IsFinite(value));
            if (bad >= 0)
            {
                throw new InvalidInputException(Invariant($"{Path}: entry {bad} of {Called(array)} is {values[bad]}."));
            }
        }
    }

    /// <summary>All values, one array after another.</summary>
    public double[] Flat() => Arrays is [var only] ? only.Values : [.. Arrays.SelectMany(array => array.Values)];

    public static string Names(IEnumerable<NamedArray> arrays) => string.Join(", ", arrays.Take(20).Select(array => array.Name));

    private static void Warn(string path, IEnumerable<NamedArray> arrays, string finding)
    {
        if (Names(arrays) is not "" and var names)
        {
            InputWarnings.Raise($"{path}: {names}: {finding}.", sameAs: names + finding);
        }
    }

    private string Called(NamedArray array) => IsLayered ? array.Name : "the gradient";
}
