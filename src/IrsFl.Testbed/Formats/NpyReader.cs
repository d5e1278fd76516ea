using System.Buffers.Binary;
using System.Globalization;
using System.Runtime.InteropServices;
using System.Text;
using System.Text.RegularExpressions;

namespace IrsFl.Testbed.Formats;

/// <summary>What a .npy header says. The type is NumPy's code without the byte order, such as f4.</summary>
internal sealed record NpyHeader(string Type, bool IsBigEndian, bool IsFortranOrder, long[] Shape)
{
    public int ItemBytes => Type[1] - '0';

    public string ShapeText => $"({string.Join(", ", Shape)})";
}

/// <summary>Reads NumPy arrays of real numbers, one after another, never past the end of the current one.</summary>
internal sealed partial class NpyReader(Stream stream, string name)
{
    public const long MaxValues = 1L << 28;
    private const int MaxHeaderBytes = 1 << 16;

    public static ReadOnlySpan<byte> Magic => [0x93, (byte)'N', (byte)'U', (byte)'M', (byte)'P', (byte)'Y'];

    /// <summary>What errors call the input.</summary>
    public string Name { get; set; } = name;

    /// <summary>All values of a file, in the order stored.</summary>
    public static double[] ReadFlat(string path)
    {
        using var file = InputFile.Open(path);
        var reader = new NpyReader(file, path);
        var header = reader.ReadHeader() ?? throw new InvalidInputException($"{path}: the file is empty.");
        var values = new double[header.Shape.Aggregate(1L, (count, length) => count * length)];
        reader.ReadRows(header, [values]);
        return values;
    }

    /// <summary>The next header, or null at the end of the stream. An array past the limit is refused here.</summary>
    public NpyHeader? ReadHeader()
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
        Fill(length[..(start[6] == 1 ? 2 : 4)], "header");
        var headerBytes = BinaryPrimitives.ReadUInt32LittleEndian(length);
        var text = new byte[headerBytes <= MaxHeaderBytes ? headerBytes : throw Fail("the header is longer than 64 KiB")];
        Fill(text, "header");
        return Parse(Encoding.Latin1.GetString(text));
    }

    /// <summary>Reads the values that follow a header into equally long rows.</summary>
    public void ReadRows(NpyHeader header, double[][] rows)
    {
        const int ChunkValues = 1 << 14;
        var (bytes, values) = (new byte[ChunkValues * header.ItemBytes], new double[ChunkValues]);
        var (row, column) = (0, 0);
        for (var left = (long)rows.Length * rows[0].Length; left > 0; left -= ChunkValues)
        {
            var count = (int)Math.Min(left, ChunkValues);
            Fill(bytes.AsSpan(0, count * header.ItemBytes), $"data of shape {header.ShapeText}");
            Convert(header, bytes, values);
            foreach (var value in values.AsSpan(0, count))
            {
                rows[row][column] = value;
                if (header.IsFortranOrder ? ++row == rows.Length : ++column == rows[0].Length)
                {
                    (row, column) = header.IsFortranOrder ? (0, column + 1) : (row + 1, 0);
                }
            }
        }
    }

    private static void Convert(NpyHeader header, Span<byte> bytes, Span<double> values)
    {
        for (var at = 0; header.IsBigEndian == BitConverter.IsLittleEndian && at < bytes.Length; at += header.ItemBytes)
        {
            bytes.Slice(at, header.ItemBytes).Reverse();
        }

        Widen widen = header.Type switch
        {
            "f2" => WidenFrom<Half>,
            "f4" => WidenFrom<float>,
            "i4" => WidenFrom<int>,
            "i8" => WidenFrom<long>,
            _ => WidenFrom<double>,
        };
        widen(bytes, values);
    }

    private delegate void Widen(ReadOnlySpan<byte> bytes, Span<double> values);

    private static void WidenFrom<T>(ReadOnlySpan<byte> bytes, Span<double> values)
        where T : struct, System.Numerics.INumberBase<T>
    {
        var items = MemoryMarshal.Cast<byte, T>(bytes);
        for (var i = 0; i < items.Length; i++)
        {
            values[i] = double.CreateTruncating(items[i]);
        }
    }

    private NpyHeader Parse(string text)
    {
        Match type = TypeField().Match(text),
            order = OrderField().Match(text),
            shape = ShapeField().Match(text);
        if (!order.Success || !shape.Success)
        {
            throw Fail("the header is damaged: it lacks the shape or the order");
        }

        if (type.Groups[2].Value is not ("f2" or "f4" or "f8" or "i4" or "i8"))
        {
            throw Fail($"the values are of type '{type.Groups[2].Value}'; convert them with astype(numpy.float32)");
        }

        double[] lengths =
        [
            .. shape.Groups[1].Captures.Select(length => double.Parse(length.Value, CultureInfo.InvariantCulture)),
        ];
        var count = lengths.Aggregate(1.0, (product, length) => product * length);
        if (count > MaxValues || lengths.Any(length => length > MaxValues))
        {
            throw Fail(
                Invariant(
                    $"the header claims the shape ({string.Join(", ", shape.Groups[1].Captures)}), past the limit of {MaxValues} values"
                )
            );
        }

        var header = new NpyHeader(
            type.Groups[2].Value,
            type.Groups[1].Value == ">",
            order.Groups[1].Value == "True",
            [.. lengths.Select(length => (long)length)]
        );
        return stream.CanSeek && stream.Length - stream.Position < count * header.ItemBytes
            ? throw Fail($"truncated: it ends within the data of shape {header.ShapeText}")
            : header;
    }

    private void Fill(Span<byte> buffer, string part)
    {
        if (stream.ReadAtLeast(buffer, buffer.Length, throwOnEndOfStream: false) < buffer.Length)
        {
            throw Fail($"truncated: it ends within the {part}");
        }
    }

    private InvalidInputException Fail(string cause) => new($"{Name}: {cause}.");

    [GeneratedRegex("""['"]descr['"]\s*:\s*['"]([<>=|]?)(\w+)""")]
    private static partial Regex TypeField();

    [GeneratedRegex("""['"]fortran_order['"]\s*:\s*(True|False)""")]
    private static partial Regex OrderField();

    [GeneratedRegex("""['"]shape['"]\s*:\s*\((?>\s*([0-9]+)L?\s*,?)*\s*\)""")]
    private static partial Regex ShapeField();
}
