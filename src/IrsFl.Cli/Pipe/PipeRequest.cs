using System.Numerics;
using System.Runtime.CompilerServices;
using IrsFl.Testbed;
using IrsFl.Testbed.Formats;
using IrsFl.Testbed.Settings;

namespace IrsFl.Cli.Pipe;

/// <summary>A request's fields, as the types that operations take.</summary>
internal sealed class PipeRequest(List<NamedArray> fields)
{
    public NamedArray? this[string name] => fields.Find(field => field.Name == name);

    public IReadOnlyList<NamedArray> Fields => fields;

    /// <summary>The values of the field of that name, if they are real and nodes x parameters.</summary>
    public double[][]? Gradients { get; init; }

    public bool IsCancel => this["op"] is { Kind: ArrayKind.Text, Texts: ["cancel"] };

    public NamedArray Required(string name) => this[name] ?? throw new InvalidInputException($"The request lacks the field {name}.");

    public double[][] RequiredGradients()
    {
        var field = Required("gradients");
        var kind = field.Kind == ArrayKind.Real ? "" : $" and {field.Kind.ToString().ToLowerInvariant()}";
        var wanted = $"real, nodes x parameters, with {BenchSettings.MaxNodes} nodes at most";
        return Gradients ?? throw new InvalidInputException($"The gradients must be {wanted}, but they are {field.ShapeText}{kind}.");
    }

    /// <summary>A mistyped field must not pass for an absent one.</summary>
    public void Allow(params string[] names)
    {
        if (fields.Find(field => field.Name != "op" && !names.Contains(field.Name)) is { } stray)
        {
            throw new InvalidInputException($"{Required("op").AsText()} takes no field '{stray.Name}'.");
        }
    }

    public bool Flag(string name) => this[name] is { } flag && flag.AsNumber() != 0;

    public int? Whole(string name) => this[name]?.AsIntegers("one number", 1)[0];

    public double[]? List(string name) => this[name]?.AsReal("a list", -1);

    public TChoice? Choice<TChoice>(string name)
        where TChoice : struct, Enum
    {
        if (this[name]?.AsText() is not { } word)
        {
            return null;
        }

        var words = Array.ConvertAll(Enum.GetNames<TChoice>(), choice => choice.ToLowerInvariant());
        return words.Contains(word)
            ? Enum.Parse<TChoice>(word, ignoreCase: true)
            : throw new InvalidInputException($"{name} must be one of {string.Join(", ", words)}, not '{word}'.");
    }

    /// <summary>An array of three dimensions, in one copy.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static Complex[,,] Cube(NamedArray array)
    {
        var cube = new Complex[array.Shape[0], array.Shape[1], array.Shape[2]];
        var entries = RowMajor.Entries(cube);
        var (real, imaginary) = (array.Values, array.Imaginary);
        for (var i = 0; i < entries.Length; i++)
        {
            entries[i] = new Complex(real[i], imaginary?[i] ?? 0);
        }

        return cube;
    }

    public static byte[] States(NamedArray pattern, int rows, int columns)
    {
        // Columns x rows would fit by its size, and set the wrong elements.
        if (!pattern.IsVector && !pattern.Shape.SequenceEqual([rows, columns]))
        {
            throw new InvalidInputException($"The pattern must be a list, or {rows} x {columns}, but it is {pattern.ShapeText}.");
        }

        var states = pattern.AsReal();
        var wrong = Array.FindIndex(states, state => !(double.IsInteger(state) && state is >= 0 and <= byte.MaxValue));
        return wrong < 0
            ? Array.ConvertAll(states, state => (byte)state)
            : throw new InvalidInputException(
                $"The pattern: element {wrong} has state {states[wrong]}; states are whole numbers, from 0 to the board's last."
            );
    }
}
