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

    public static void Write(Stream stream, ReadOnlySpan<Complex> values, params int[] shape) =>
        WriteRaw(stream, "c16", values, shape);

    public static void Write(Stream stream, ReadOnlySpan<int> values) => WriteRaw(stream, "i4", values, [values.Length]);

    public static void Write(Stream stream, string text)
    {
        var bytes = Encoding.UTF32.GetBytes(text);
        WriteRaw<byte>(stream, Invariant($"U{bytes.Length / 4}"), bytes, []);
    }

    public static void WriteAsSingles(Stream stream, ReadOnlySpan<double> values)
    {
        WriteRaw<float>(stream, "f4", [], [values.Length]);
        var singles = new float[ChunkValues];
        for (var start = 0; start < values.Length; start += ChunkValues)
        {
            var chunk = values.Slice(start, Math.Min(ChunkValues, values.Length - start));
            TensorPrimitives.ConvertTruncating<double, float>(chunk, singles);
            stream.Write(MemoryMarshal.AsBytes(singles.AsSpan(0, chunk.Length)));
        }
    }

    private static void WriteRaw<T>(Stream stream, string type, ReadOnlySpan<T> values, int[] shape)
        where T : struct
    {
        var lengths = string.Concat(shape.Select(length => Invariant($"{length},")));
        var header =
            $"{{'descr': '{(BitConverter.IsLittleEndian ? '<' : '>')}{type}', 'fortran_order': False, 'shape': ({lengths}), }}";
        var prefixBytes = NpyReader.Magic.Length + 4;
        header =
            header.PadRight((((prefixBytes + header.Length) / HeaderAlignment) + 1) * HeaderAlignment - prefixBytes - 1) + "\n";
        stream.Write([
            .. NpyReader.Magic,
            1,
            0,
            (byte)header.Length,
            (byte)(header.Length >> 8),
            .. Encoding.ASCII.GetBytes(header),
        ]);
        for (var start = 0; start < values.Length; start += ChunkValues)
        {
            stream.Write(MemoryMarshal.AsBytes(values.Slice(start, Math.Min(ChunkValues, values.Length - start))));
        }
    }
}
