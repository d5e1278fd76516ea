using System.Numerics;
using System.Numerics.Tensors;
using System.Runtime.InteropServices;
using System.Text;

namespace IrsFl.Testbed.Formats;

/// <summary>Writes NumPy arrays, version 1.0, in C order.</summary>
internal static class NpyWriter
{
    private const int HeaderAlignment = 64;
    private const int ChunkValues = 1 << 16;

    public static void Write(Stream stream, ReadOnlySpan<double> values, params int[] shape) =>
        WriteRaw(stream, "f8", values, shape);

    public static void Write(Stream stream, NamedArray array)
    {
        switch (array.Kind)
        {
            case ArrayKind.Text:
                WriteTexts(stream, array.Texts, array.Shape);
                break;
            case ArrayKind.Complex:
                WriteRaw<Complex>(stream, "c16", array.AsComplex(), array.Shape);
                break;
            case ArrayKind.Integer:
                WriteRaw<int>(stream, "i4", array.AsIntegers(), array.Shape);
                break;
            case ArrayKind.Logical:
                WriteRaw<bool>(stream, "b1", Array.ConvertAll(array.Values, value => value != 0), array.Shape);
                break;
            case ArrayKind.Real when array.IsSinglePrecision:
                WriteAsSingles(stream, array.Values, array.Shape);
                break;
            default:
                WriteRaw<double>(stream, "f8", array.AsReal(), array.Shape);
                break;
        }
    }

    public static void WriteAsSingles(Stream stream, ReadOnlySpan<double> values) => WriteAsSingles(stream, values, [values.Length]);

    private static void WriteAsSingles(Stream stream, ReadOnlySpan<double> values, int[] shape)
    {
        WriteHeader(stream, "f4", shape);
        var singles = new float[ChunkValues];
        for (var start = 0; start < values.Length; start += ChunkValues)
        {
            var chunk = values.Slice(start, Math.Min(ChunkValues, values.Length - start));
            TensorPrimitives.ConvertTruncating<double, float>(chunk, singles);
            stream.Write(MemoryMarshal.AsBytes(singles.AsSpan(0, chunk.Length)));
        }
    }

    // NumPy pads every text with zeros to the longest, in UTF-32.
    private static void WriteTexts(Stream stream, string[] texts, int[] shape)
    {
        var encoded = Array.ConvertAll(texts, new UTF32Encoding(!BitConverter.IsLittleEndian, byteOrderMark: false).GetBytes);
        var itemBytes = encoded.Select(bytes => bytes.Length).Append(4).Max();
        WriteHeader(stream, Invariant($"U{itemBytes / 4}"), shape);
        foreach (var bytes in encoded)
        {
            stream.Write(bytes);
            stream.Write(new byte[itemBytes - bytes.Length]);
        }
    }

    private static void WriteRaw<T>(Stream stream, string type, ReadOnlySpan<T> values, int[] shape)
        where T : struct
    {
        WriteHeader(stream, type, shape);
        for (var start = 0; start < values.Length; start += ChunkValues)
        {
            stream.Write(MemoryMarshal.AsBytes(values.Slice(start, Math.Min(ChunkValues, values.Length - start))));
        }
    }

    private static void WriteHeader(Stream stream, string type, int[] shape)
    {
        var lengths = string.Concat(shape.Select(length => Invariant($"{length},")));
        var byteOrder = BitConverter.IsLittleEndian ? '<' : '>';
        var fields = $"{{'descr': '{byteOrder}{type}', 'fortran_order': False, 'shape': ({lengths}), }}";

        // Spaces and a newline make the data start on a multiple of the alignment.
        var prefixBytes = NpyReader.Magic.Length + 4;
        var dataOffset = (((prefixBytes + fields.Length) / HeaderAlignment) + 1) * HeaderAlignment;
        var header = fields.PadRight(dataOffset - prefixBytes - 1) + "\n";
        stream.Write([.. NpyReader.Magic, 1, 0, (byte)header.Length, (byte)(header.Length >> 8), .. Encoding.ASCII.GetBytes(header)]);
    }
}
