using System.Buffers.Binary;
using System.Globalization;
using System.Text;
using System.Text.RegularExpressions;

namespace IrsFl.Testbed.Formats;

/// <summary>What a .npy header says. The type is NumPy's code without the byte order, such as f4.</summary>
internal sealed record NpyHeader(string Type, bool IsBigEndian, bool IsFortranOrder, long[] Shape)
{
    public int Count => (int)Shape.Aggregate(1L, (count, length) => count * length);

    public bool IsSinglePrecision => Type is "f2" or "f4" or "c8";

    public string ShapeText => $"({string.Join(", ", Shape)})";
}

/// <summary>Reads NumPy arrays one after another, never past the end of the current one.</summary>
internal sealed partial class NpyReader(Stream stream, string name)
{
    private const int MaxHeaderBytes = 1 << 16;

    public static ReadOnlySpan<byte> Magic => [0x93, (byte)'N', (byte)'U', (byte)'M', (byte)'P', (byte)'Y'];

    /// <summary>What errors call the input.</summary>
    public string Name { get; set; } = name;

    /// <summary>All values of a file, in row-major order.</summary>
    public static double[] ReadFlat(string path)
    {
        using var file = InputFile.Open(path);
        var array = new NpyReader(file, path).ReadOnlyArray("the array");
        return InvalidInputException.At(path, array.AsReal);
    }

    /// <summary>The header of the next array of real numbers, or null at the end of the stream.</summary>
    public NpyHeader? ReadHeader()
    {
        if (ReadAnyHeader() is not { } header)
        {
            return null;
        }

        if (!RawNumbers.IsKnown(header.Type))
        {
            throw Fail($"the values are of type '{header.Type}'; convert them with astype(numpy.float32)");
        }

        var bytes = (long)header.Count * RawNumbers.ItemBytes(header.Type);
        return stream.CanSeek && stream.Length - stream.Position < bytes ? throw Truncated(header) : header;
    }

    /// <summary>
    /// Reads the values that follow a header into equal rows. A row that is too short grows as its values arrive.
    /// </summary>
    public void ReadRows(NpyHeader header, double[][] rows)
    {
        var length = header.Count / rows.Length;
        try
        {
            if (header.IsFortranOrder)
            {
                ReadByColumns(header, rows, length);
            }
            else
            {
                ReadByRows(header, rows, length);
            }
        }
        catch (EndOfStreamException)
        {
            throw Truncated(header);
        }
    }

    /// <summary>The stream's one array, of any type.</summary>
    public NamedArray ReadOnlyArray(string arrayName)
    {
        var header = ReadAnyHeader() ?? throw Fail("the file is empty");
        try
        {
            var array = ReadValues(header, arrayName);
            if (array.Kind != ArrayKind.Unreadable)
            {
                RefuseLeftovers();
            }

            return array;
        }
        catch (EndOfStreamException)
        {
            throw Truncated(header);
        }
    }

    public void RefuseLeftovers()
    {
        if (stream.ReadByte() >= 0)
        {
            throw Fail("more follows the first array; a file holds one ('aggregate --stream' reads one after another)");
        }
    }

    private void ReadByRows(NpyHeader header, double[][] rows, int length)
    {
        for (var row = 0; row < rows.Length; row++)
        {
            if (rows[row].Length == length || row > 0)
            {
                // After one whole row, the next is no longer taken on the header's word.
                Array.Resize(ref rows[row], length);
                RawNumbers.Fill(stream, header.Type, header.IsBigEndian, rows[row]);
            }
            else
            {
                rows[row] = RawNumbers.Read(stream, header.Type, header.IsBigEndian, length);
            }
        }
    }

    private void ReadByColumns(NpyHeader header, double[][] rows, int length)
    {
        var blockColumns = Math.Max(1, RawNumbers.ChunkValues / rows.Length);
        var block = new double[blockColumns * rows.Length];
        for (var start = 0; start < length; start += blockColumns)
        {
            var columns = Math.Min(blockColumns, length - start);
            RawNumbers.Fill(stream, header.Type, header.IsBigEndian, block.AsSpan(0, columns * rows.Length));
            for (var row = 0; row < rows.Length; row++)
            {
                if (rows[row].Length < start + columns)
                {
                    Array.Resize(ref rows[row], RawNumbers.Capacity(stream, start, length));
                }

                for (var column = 0; column < columns; column++)
                {
                    rows[row][start + column] = block[(column * rows.Length) + row];
                }
            }
        }
    }

    private NamedArray ReadValues(NpyHeader header, string arrayName)
    {
        var shape = Array.ConvertAll(header.Shape, length => (int)length);
        T[] InOrder<T>(T[] values) => header.IsFortranOrder ? RawNumbers.ToRowMajor(values, shape) : values;

        if (RawNumbers.IsKnown(header.Type))
        {
            var kind = header.Type[0] switch
            {
                'f' => ArrayKind.Real,
                'b' => ArrayKind.Logical,
                _ => ArrayKind.Integer,
            };
            var values = InOrder(RawNumbers.Read(stream, header.Type, header.IsBigEndian, header.Count));
            var array = new NamedArray(arrayName, kind, shape) { Values = values, IsSinglePrecision = header.IsSinglePrecision };
            return RawNumbers.RefuseRoundedIntegers(array);
        }

        if (header.Type is "c8" or "c16")
        {
            var parts = RawNumbers.Read(stream, header.Type == "c8" ? "f4" : "f8", header.IsBigEndian, 2 * header.Count);
            return new NamedArray(arrayName, ArrayKind.Complex, shape)
            {
                Values = InOrder(EverySecond(parts, 0)),
                Imaginary = InOrder(EverySecond(parts, 1)),
                IsSinglePrecision = header.IsSinglePrecision,
            };
        }

        return header.Type is ['U' or 'S', .. var digits] && int.TryParse(digits, CultureInfo.InvariantCulture, out var letters)
            ? new NamedArray(arrayName, ArrayKind.Text, shape) { Texts = InOrder(ReadTexts(header, letters)) }
            : NamedArray.Unreadable(
                arrayName,
                "holds Python objects, records or dates; save plain arrays, with astype(float) or astype(str)"
            );
    }

    private static double[] EverySecond(double[] values, int first)
    {
        var picked = new double[values.Length / 2];
        for (var i = 0; i < picked.Length; i++)
        {
            picked[i] = values[(2 * i) + first];
        }

        return picked;
    }

    private string[] ReadTexts(NpyHeader header, int letters)
    {
        if ((long)letters * header.Count > RawNumbers.MaxValues || (letters == 0 && header.Count > RawNumbers.ChunkValues))
        {
            throw Fail(Invariant($"the header claims {header.Count} texts of {letters} letters, past the limit"));
        }

        var isUnicode = header.Type[0] == 'U';
        var encoding = isUnicode ? new UTF32Encoding(header.IsBigEndian, byteOrderMark: false) : Encoding.UTF8;
        var itemBytes = isUnicode ? 4 * letters : letters;
        var bytes = RawNumbers.ReadBytes(stream, itemBytes * header.Count);
        return [.. Enumerable.Range(0, header.Count).Select(i => encoding.GetString(bytes, i * itemBytes, itemBytes).TrimEnd('\0'))];
    }

    private NpyHeader? ReadAnyHeader()
    {
        Span<byte> start = stackalloc byte[8];
        var count = stream.ReadAtLeast(start, start.Length, throwOnEndOfStream: false);
        if (count == 0)
        {
            return null;
        }

        if (count < start.Length || !start.StartsWith(Magic) || start[6] is < 1 or > 3)
        {
            throw Fail(
                start.StartsWith("PK"u8)
                    ? "this is a zip archive (.npz or a PyTorch file); save one array with numpy.save"
                    : "not a .npy array of version 1 to 3; save it with numpy.save"
            );
        }

        Span<byte> length = [0, 0, 0, 0];
        FillHeader(length[..(start[6] == 1 ? 2 : 4)]);
        var headerBytes = BinaryPrimitives.ReadUInt32LittleEndian(length);
        var text = new byte[headerBytes <= MaxHeaderBytes ? headerBytes : throw Fail("the header is longer than 64 KiB")];
        FillHeader(text);
        return Parse(Encoding.Latin1.GetString(text));
    }

    private NpyHeader Parse(string text)
    {
        var type = TypeField().Match(text);
        var order = OrderField().Match(text);
        var shape = ShapeField().Match(text);
        if (!order.Success || !shape.Success)
        {
            throw Fail("the header is damaged: it lacks the shape or the order");
        }

        // As doubles, lengths of any size multiply without overflow.
        var claimed = shape.Groups[1].Captures;
        double[] lengths = [.. claimed.Select(length => double.Parse(length.Value, CultureInfo.InvariantCulture))];
        if (lengths.Aggregate(1.0, (product, length) => product * Math.Max(length, 1)) > RawNumbers.MaxValues)
        {
            var shapeText = string.Join(", ", claimed);
            throw Fail(Invariant($"the header claims the shape ({shapeText}), past the limit of {RawNumbers.MaxValues} values"));
        }

        return new NpyHeader(
            Type: type.Groups[2].Value,
            IsBigEndian: type.Groups[1].Value == ">",
            IsFortranOrder: order.Groups[1].Value == "True",
            Shape: Array.ConvertAll(lengths, length => (long)length)
        );
    }

    private void FillHeader(Span<byte> buffer)
    {
        if (stream.ReadAtLeast(buffer, buffer.Length, throwOnEndOfStream: false) < buffer.Length)
        {
            throw Fail("truncated: it ends within the header");
        }
    }

    private InvalidInputException Truncated(NpyHeader header) =>
        Fail($"truncated: it ends within the data of shape {header.ShapeText}");

    private InvalidInputException Fail(string cause) => new($"{Name}: {cause}.");

    [GeneratedRegex("""['"]descr['"]\s*:\s*['"]([<>=|]?)(\w+)""")]
    private static partial Regex TypeField();

    [GeneratedRegex("""['"]fortran_order['"]\s*:\s*(True|False)""")]
    private static partial Regex OrderField();

    [GeneratedRegex("""['"]shape['"]\s*:\s*\((?>\s*([0-9]+)L?\s*,?)*\s*\)""")]
    private static partial Regex ShapeField();
}
