using System.Numerics;

namespace IrsFl.Testbed.Formats;

internal enum ArrayKind
{
    Real,
    Complex,
    Integer,
    Logical,
    Text,

    /// <summary>Something else that such files can hold. It is an error only if it is asked for.</summary>
    Unreadable,
}

/// <summary>A variable of a .npz or .mat file, in row-major order whatever the file's. Errors name it, and not the file.</summary>
internal sealed record NamedArray(string Name, ArrayKind Kind, int[] Shape)
{
    /// <summary>What the file has before the name, such as "net." for the fields of its one struct.</summary>
    public string Owner { get; init; } = "";

    /// <summary>The numbers, or their real parts.</summary>
    public double[] Values { get; init; } = [];

    public double[]? Imaginary { get; init; }

    public string[] Texts { get; init; } = [];

    public bool IsSinglePrecision { get; init; }

    /// <summary>Why an unreadable variable is so, with the way out.</summary>
    public string? Flaw { get; private init; }

    /// <summary>Whether the first axis runs over the cells of a cell array, or the entries of a struct array.</summary>
    public bool IsStacked { get; init; }

    /// <summary>Whether it is one field of all entries of a struct array.</summary>
    public bool IsOfStructArray { get; init; }

    /// <summary>A cell array's own arrays, whether or not they are alike enough to be stacked.</summary>
    public NamedArray[] Cells { get; init; } = [];

    public int Count => Kind == ArrayKind.Text ? Texts.Length : Values.Length;

    /// <summary>A list, a row, a column or one value.</summary>
    public bool IsVector => Count == 0 || Shape.Count(length => length != 1) <= 1;

    public string ShapeText => Shape is [] ? "one value" : string.Join(" x ", Shape);

    /// <summary>Without a shape, this and the other arrays are lists.</summary>
    public static NamedArray Of(string name, double[] values, params int[] shape) =>
        new(name, ArrayKind.Real, shape is [] ? [values.Length] : shape) { Values = values };

    public static NamedArray Of(string name, Complex[] values, params int[] shape) =>
        Of(name, Array.ConvertAll(values, value => value.Real), shape) with
        {
            Kind = ArrayKind.Complex,
            Imaginary = Array.ConvertAll(values, value => value.Imaginary),
        };

    public static NamedArray Of(string name, int[] values, params int[] shape) =>
        Of(name, Array.ConvertAll(values, value => (double)value), shape) with { Kind = ArrayKind.Integer };

    public static NamedArray Of(string name, bool[] values, params int[] shape) =>
        Of(name, Array.ConvertAll(values, value => value ? 1.0 : 0.0), shape) with { Kind = ArrayKind.Logical };

    public static NamedArray Of(string name, double value) => new(name, ArrayKind.Real, []) { Values = [value] };

    public static NamedArray Of(string name, string text) => new(name, ArrayKind.Text, []) { Texts = [text] };

    public static NamedArray Of(string name, string[] texts) => new(name, ArrayKind.Text, [texts.Length]) { Texts = texts };

    public static NamedArray Unreadable(string name, string flaw) => new(name, ArrayKind.Unreadable, [0]) { Flaw = flaw };

    public double[] AsReal()
    {
        CheckNumeric();
        return Imaginary is null || Array.TrueForAll(Imaginary, part => part == 0)
            ? Values
            : throw new InvalidInputException($"{Name} must be real, but it is complex.");
    }

    /// <summary>The values, if the shape is as <see cref="ShapeAs"/> expects.</summary>
    public double[] AsReal(string layout, params int[] expected)
    {
        ShapeAs(layout, expected);
        return AsReal();
    }

    /// <summary>Real arrays too: MATLAB drops imaginary parts that are all zero.</summary>
    public Complex[] AsComplex()
    {
        CheckNumeric();
        var values = new Complex[Count];
        for (var i = 0; i < values.Length; i++)
        {
            values[i] = new Complex(Values[i], Imaginary?[i] ?? 0);
        }

        return values;
    }

    /// <summary>Whole doubles too, which is how MATLAB keeps integers.</summary>
    public int[] AsIntegers() =>
        Array.ConvertAll(AsReal(), value =>
            double.IsInteger(value) && Math.Abs(value) <= int.MaxValue
                ? (int)value
                : throw new InvalidInputException(Invariant($"{Name} must hold whole numbers below 2^31, but it holds {value}."))
        );

    /// <summary>The whole numbers, if the shape is as <see cref="ShapeAs"/> expects. A mask is no list of them.</summary>
    public int[] AsIntegers(string layout, params int[] expected)
    {
        ShapeAs(layout, expected);
        return Kind == ArrayKind.Logical
            ? throw new InvalidInputException($"{Name} must be {layout} of whole numbers, but it is a logical mask.")
            : AsIntegers();
    }

    public double AsNumber() =>
        AsReal() is [var value] ? value : throw new InvalidInputException($"{Name} must be one number, but it is {ShapeText}.");

    public string[] AsTexts()
    {
        CheckReadable();
        return Kind == ArrayKind.Text ? Texts : throw new InvalidInputException($"{Name} must be text, but it holds numbers.");
    }

    public string AsText() =>
        AsTexts() is [var text] ? text : throw new InvalidInputException($"{Name} must be one text, but it is {ShapeText}.");

    /// <summary>
    /// The shape in the expected form, where a negative length stands for any. Dimensions of length 1 may be missing or
    /// extra wherever that leaves one reading: MATLAB drops trailing ones, and has rows and columns for lists.
    /// </summary>
    public int[] ShapeAs(string layout, params int[] expected)
    {
        CheckReadable();
        int[] padded = [.. expected.Select((_, axis) => axis < Shape.Length ? Shape[axis] : 1)];
        if (Fits(padded, expected))
        {
            return padded;
        }

        if (expected.Count(length => length < 0) <= 1)
        {
            var known = expected.Where(length => length >= 0).Aggregate(1L, (product, length) => product * length);
            int[] solved = [.. expected.Select(length => length >= 0 ? length : (int)(Count / Math.Max(known, 1)))];
            var hasSameLengths = Count == 0 || solved.Where(length => length != 1).SequenceEqual(Shape.Where(length => length != 1));
            if (hasSameLengths && Fits(solved, expected))
            {
                return solved;
            }
        }

        throw new InvalidInputException($"{Name} must be {layout}, but it is {ShapeText}.");
    }

    private bool Fits(int[] shape, int[] expected) =>
        shape.Aggregate(1L, (product, length) => product * length) == Count
        && shape.Zip(expected).All(pair => pair.Second < 0 || pair.First == pair.Second);

    private void CheckNumeric()
    {
        CheckReadable();
        if (Kind == ArrayKind.Text)
        {
            throw new InvalidInputException($"{Name} must hold numbers, but it is text.");
        }
    }

    private void CheckReadable()
    {
        if (Flaw is not null)
        {
            throw new InvalidInputException($"{Name} {Flaw}.");
        }
    }
}
