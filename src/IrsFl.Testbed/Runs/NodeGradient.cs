using System.Text.RegularExpressions;
using IrsFl.Testbed.Formats;

namespace IrsFl.Testbed.Runs;

/// <summary>What one node's file holds: its gradient as one array, or as an array for each layer of the model.</summary>
/// <param name="Path">The file.</param>
/// <param name="Arrays">The one array, or the layers under the file's names for them.</param>
/// <param name="IsLayered">Whether they are layers.</param>
internal sealed partial record NodeGradient(string Path, NamedArray[] Arrays, bool IsLayered)
{
    public long Count => Arrays.Sum(array => (long)array.Count);

    public static NodeGradient OfLayers(string path, NamedArray[] variables)
    {
        // Its entries have been stacked, so the mean could not be given back in the same places.
        if (Array.Find(variables, variable => variable.IsOfStructArray) is { } field)
        {
            throw new InvalidInputException(
                $"{path}: {field.Name} is in a struct array. Save the layers as cells, or as the fields of one struct."
            );
        }

        static IEnumerable<NamedArray> Parts(NamedArray variable) =>
            variable.Cells is []
                ? [variable with { Name = variable.Owner + variable.Name }]
                : variable.Cells.Select(
                    (cell, index) => cell with { Name = Invariant($"{variable.Owner}{variable.Name}{{{index + 1}}}") }
                );
        NamedArray[] parts = [.. variables.SelectMany(Parts)];

        // A counter such as PyTorch's num_batches_tracked would take all of the transmit power.
        var hasFloats = parts.Any(part => part.Kind == ArrayKind.Real);
        var isLayer = parts.ToLookup(part =>
            part.Kind != ArrayKind.Text && !(hasFloats && part.Kind is ArrayKind.Integer or ArrayKind.Logical)
        );
        if (Names(isLayer[false]) is not "" and var others)
        {
            var finding = $"{others}: left out, since layers hold floating-point numbers.";
            InputWarnings.Raise($"{path}: {finding}", sameAs: finding);
        }

        if (Names(isLayer[true].Where(MayBeNote)) is not "" and var numbers)
        {
            throw new InvalidInputException(
                $"{path}: {numbers}: a single number may be a note and no layer. Remove it from the file, or name the one array "
                    + "to send with --variable. If it is a layer, put 'bias' in its name, or save it in a cell or with shape (1,)."
            );
        }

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

    // NumPy tells a list of one from a number. In MATLAB both are 1 x 1, so only a cell or a name can tell.
    private static bool MayBeNote(NamedArray array) => array is { Count: 1, Shape: not [1] } && !CellOrBias().IsMatch(array.Name);

    private string Called(NamedArray array) => IsLayered ? array.Name : "the gradient";

    [GeneratedRegex(@"\}$|(?i:bias)|(^|[._])(d|g|grad)?b_?[0-9]*$", RegexOptions.CultureInvariant)]
    private static partial Regex CellOrBias();
}
