using System.IO.Compression;
using System.Text;

namespace IrsFl.Testbed.Formats;

/// <summary>Level 5 MAT-files: MATLAB's default (-v7) and -v6. A struct's fields become variables named struct.field.</summary>
internal sealed class MatReader(MatElementReader elements)
{
    private const int MaxRank = 32;
    private const int MaxDepth = 16;

    public static bool Recognises(ReadOnlySpan<byte> header) =>
        header is [.., 1, (byte)'I', (byte)'M'] or [.., 1, 0, (byte)'M', (byte)'I'] && header.Length == MatLayout.HeaderBytes;

    public static IEnumerable<NamedArray> Read(Stream file)
    {
        var isBigEndian = RawNumbers.ReadBytes(file, MatLayout.HeaderBytes)[^1] == 'I';
        while (file.Position < file.Length)
        {
            var start = file.Position;
            var (type, bytes, _) = new MatElementReader(file, isBigEndian).ReadTag();
            var end = file.Position + bytes;
            if (type is not (MatType.Matrix or MatType.Compressed))
            {
                throw new InvalidDataException();
            }

            if (end > file.Length)
            {
                throw new EndOfStreamException();
            }

            List<NamedArray> arrays;
            if (type == MatType.Compressed)
            {
                using var inflated = new ZLibStream(file, CompressionMode.Decompress, leaveOpen: true);
                arrays = new MatReader(new MatElementReader(inflated, isBigEndian)).ReadMatrix(null, 0);
                // Reading on to the end checks the checksum.
                inflated.CopyTo(Stream.Null);
            }
            else
            {
                file.Position = start;
                arrays = new MatReader(new MatElementReader(file, isBigEndian)).ReadMatrix(null, 0);
            }

            file.Position = end;
            // The variable without a name is MATLAB's own store for objects.
            foreach (var array in arrays.Where(array => array.Name != ""))
            {
                yield return array;
            }
        }
    }

    /// <summary>One variable, or one field or cell, which has no name of its own and is given one.</summary>
    private List<NamedArray> ReadMatrix(string? givenName, int depth)
    {
        var (type, bytes, _) = elements.ReadTag();
        var end = elements.Position + bytes;
        if (type != MatType.Matrix)
        {
            throw new InvalidDataException();
        }

        if (bytes == 0)
        {
            return [NamedArray.Of(givenName ?? "", Array.Empty<double>(), 0, 0)];
        }

        var flags = (uint)elements.ReadNumbers(2, 2)[0];
        var matClass = (MatClass)(flags & 0xFF);
        var lengths = matClass == MatClass.Opaque ? [] : elements.ReadNumbers(2, MaxRank);
        var ownName = elements.ReadText();
        var name = givenName ?? ownName;
        if (!Array.TrueForAll(lengths, length => length is >= 0 and <= int.MaxValue))
        {
            throw new InvalidDataException();
        }

        var shape = Array.ConvertAll(lengths, length => (int)length);
        if (FlawOf(matClass, shape, depth) is { } flaw)
        {
            // A variable's own end is found from outside; a field's or a cell's must be reached here.
            elements.Skip(depth == 0 ? 0 : end - elements.Position);
            return [NamedArray.Unreadable(name, flaw)];
        }

        return matClass switch
        {
            MatClass.Struct => ReadFields(name, shape, depth),
            MatClass.Cell => [ReadCells(name, shape, depth)],
            MatClass.Char => [ReadCharacters(name, shape[0], shape[1])],
            _ => [ReadNumbers(name, shape, matClass, flags)],
        };
    }

    private static string? FlawOf(MatClass matClass, int[] shape, int depth) =>
        matClass switch
        {
            MatClass.Sparse => "is sparse; convert it with full",
            not (MatClass.Cell or MatClass.Struct or (>= MatClass.Char and <= MatClass.UInt64)) =>
                "is a string, a table or another object; convert it with cellstr, table2array or table2struct(t, 'ToScalar', true)",
            _ when shape.Aggregate(1.0, (product, length) => product * Math.Max(length, 1)) > RawNumbers.MaxValues =>
                Invariant($"is {string.Join(" x ", shape)}, past the limit of {RawNumbers.MaxValues} values"),
            MatClass.Struct when shape.Count(length => length != 1) > 1 =>
                $"is a struct array of {string.Join(" x ", shape)}; make it a list, with (:)",
            MatClass.Char when shape.Length > 2 => "is text of more than two dimensions; convert it with cellstr",
            _ when depth > MaxDepth => "is nested too deeply; save it as a variable of its own",
            _ => null,
        };

    private static int CountOf(int[] shape) => shape.Aggregate(1, (product, length) => product * length);

    private NamedArray ReadNumbers(string name, int[] shape, MatClass matClass, uint flags)
    {
        var kind = matClass switch
        {
            _ when (flags & MatLayout.ComplexFlag) != 0 => ArrayKind.Complex,
            _ when (flags & MatLayout.LogicalFlag) != 0 => ArrayKind.Logical,
            MatClass.Double or MatClass.Single => ArrayKind.Real,
            _ => ArrayKind.Integer,
        };
        var count = CountOf(shape);
        double[] ReadPart() => RawNumbers.ToRowMajor(elements.ReadNumbers(count, count), shape);
        var array = new NamedArray(name, kind, shape)
        {
            Values = ReadPart(),
            Imaginary = kind == ArrayKind.Complex ? ReadPart() : null,
            IsSinglePrecision = matClass == MatClass.Single,
        };
        return RawNumbers.RefuseRoundedIntegers(array);
    }

    /// <summary>A text for each row, without the spaces that pad the shorter ones.</summary>
    private NamedArray ReadCharacters(string name, int rows, int columns)
    {
        var (bytes, encoding) = elements.ReadEncodedText();
        var text = encoding.GetString(bytes);
        if (rows <= 1 || columns == 0)
        {
            return NamedArray.Of(name, text);
        }

        // Octave counts a matrix's UTF-8 bytes, where MATLAB and SciPy count its letters.
        string[] texts;
        if (encoding == Encoding.UTF8 && bytes.Length == rows * columns)
        {
            texts = [.. RawNumbers.ToRowMajor(bytes, [rows, columns]).Chunk(columns).Select(row => encoding.GetString(row))];
        }
        else if (text.Length == rows * columns)
        {
            texts = [.. RawNumbers.ToRowMajor(text.ToCharArray(), [rows, columns]).Chunk(columns).Select(row => new string(row))];
        }
        else
        {
            return NamedArray.Unreadable(name, "is text whose rows cannot be told apart; convert it with cellstr");
        }

        return NamedArray.Of(name, Array.ConvertAll(texts, row => row.TrimEnd(' ', '\0')));
    }

    private NamedArray ReadCells(string name, int[] shape, int depth)
    {
        var cells = new List<NamedArray>();
        for (var left = CountOf(shape); left > 0; left--)
        {
            var content = ReadMatrix(name, depth + 1);
            cells.Add(content is [var only] && only.Name == name ? only : NamedArray.Unreadable(name, "is a struct"));
        }

        return MatCells.Stack(name, shape, cells);
    }

    /// <summary>A struct array has all fields of its first entry, then of its second. Each field is stacked like cells.</summary>
    private List<NamedArray> ReadFields(string name, int[] shape, int depth)
    {
        var nameLength = (int)Math.Clamp(elements.ReadNumbers(1, 1)[0], 1, short.MaxValue);
        string[] names = [.. elements.ReadText().Chunk(nameLength).Select(padded => new string(padded).Split('\0')[0])];
        var count = CountOf(shape);
        if (names is [] || count == 0)
        {
            return [NamedArray.Unreadable(name, "is an empty struct")];
        }

        var fields = new List<NamedArray>();
        for (var entry = 0; entry < count; entry++)
        {
            fields.AddRange(names.SelectMany(field => ReadMatrix(name == "" ? "" : $"{name}.{field}", depth + 1)));
        }

        NamedArray Stack(IGrouping<string, NamedArray> field) =>
            field.Count() == count
                ? MatCells.Stack(field.Key, shape, [.. field]) with { Cells = [], IsOfStructArray = true }
                : NamedArray.Unreadable(field.Key, "is missing from some entries of its struct array");
        return count == 1 ? fields : [.. fields.GroupBy(field => field.Name).Select(Stack)];
    }
}
