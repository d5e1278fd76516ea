using System.Numerics;
using System.Runtime.InteropServices;

namespace IrsFl.Testbed.Formats;

/// <summary>
/// Binary numbers of a type named by NumPy's code, such as f4 or u1. A pipe or a compressed stream cannot say how long it is,
/// so memory is taken as the data arrives, never on a header's word.
/// </summary>
internal static class RawNumbers
{
    public const int MaxValues = 1 << 28;
    public const int ChunkValues = 1 << 14;
    private const int GrowthFactor = 8;
    private const double LargestExactInteger = 1L << 53;

    public static bool IsKnown(string type) => type is "f2" or "f4" or "f8" or "b1" or ['i' or 'u', '1' or '2' or '4' or '8'];

    public static int ItemBytes(string type) => type[1] - '0';

    /// <summary>How many of the promised values to make room for, once so many have arrived.</summary>
    public static int Capacity(Stream stream, long arrived, int promised) =>
        stream.CanSeek ? promised : (int)Math.Min(promised, ChunkValues + (GrowthFactor * arrived));

    /// <exception cref="EndOfStreamException">There are fewer.</exception>
    public static byte[] ReadBytes(Stream stream, int count)
    {
        CheckLength(stream, count);
        byte[] bytes = [];
        while (bytes.Length < count)
        {
            var arrived = bytes.Length;
            Array.Resize(ref bytes, Capacity(stream, arrived, count));
            stream.ReadExactly(bytes.AsSpan(arrived));
        }

        return bytes;
    }

    /// <exception cref="EndOfStreamException">There are fewer.</exception>
    public static double[] Read(Stream stream, string type, bool isBigEndian, int count)
    {
        CheckLength(stream, (long)count * ItemBytes(type));
        double[] values = [];
        while (values.Length < count)
        {
            var arrived = values.Length;
            Array.Resize(ref values, Capacity(stream, arrived, count));
            Fill(stream, type, isBigEndian, values.AsSpan(arrived));
        }

        return values;
    }

    /// <exception cref="EndOfStreamException">There are fewer.</exception>
    public static void Fill(Stream stream, string type, bool isBigEndian, Span<double> values)
    {
        var itemBytes = ItemBytes(type);
        var buffer = new byte[Math.Min(values.Length, ChunkValues) * itemBytes];
        for (var start = 0; start < values.Length; start += ChunkValues)
        {
            var bytes = buffer.AsSpan(0, Math.Min(ChunkValues, values.Length - start) * itemBytes);
            stream.ReadExactly(bytes);
            for (var at = 0; isBigEndian == BitConverter.IsLittleEndian && at < bytes.Length; at += itemBytes)
            {
                bytes.Slice(at, itemBytes).Reverse();
            }

            WidenerOf(type)(bytes, values[start..]);
        }
    }

    /// <summary>The array, or an unreadable one if doubles may have rounded its 64-bit integers.</summary>
    public static NamedArray RefuseRoundedIntegers(NamedArray array) =>
        array.Kind == ArrayKind.Integer && Array.Exists(array.Values, value => Math.Abs(value) >= LargestExactInteger)
            ? NamedArray.Unreadable(array.Name, "holds integers of 2^53 or more, which would be rounded; save them as text")
            : array;

    /// <summary>Row-major values from column-major ones. With the shape reversed, it is the other way round.</summary>
    public static T[] ToRowMajor<T>(T[] columnMajor, int[] shape)
    {
        if (shape.Count(length => length != 1) <= 1 || columnMajor is [])
        {
            return columnMajor;
        }

        var strides = new int[shape.Length];
        for (int axis = 0, stride = 1; axis < shape.Length; stride *= shape[axis++])
        {
            strides[axis] = stride;
        }

        var rowMajor = new T[columnMajor.Length];
        var index = new int[shape.Length];
        var source = 0;
        for (var target = 0; target < rowMajor.Length; target++)
        {
            rowMajor[target] = columnMajor[source];
            // Count up like an odometer, the last axis fastest.
            for (var axis = shape.Length - 1; axis >= 0; axis--)
            {
                source += strides[axis];
                if (++index[axis] < shape[axis])
                {
                    break;
                }

                source -= strides[axis] * shape[axis];
                index[axis] = 0;
            }
        }

        return rowMajor;
    }

    private static void CheckLength(Stream stream, long bytes)
    {
        if (stream.CanSeek && stream.Length - stream.Position < bytes)
        {
            throw new EndOfStreamException();
        }
    }

    private delegate void Widener(ReadOnlySpan<byte> bytes, Span<double> values);

    private static Widener WidenerOf(string type) =>
        type switch
        {
            "f2" => Widen<Half>,
            "f4" => Widen<float>,
            "f8" => Widen<double>,
            "i1" => Widen<sbyte>,
            "i2" => Widen<short>,
            "i4" => Widen<int>,
            "i8" => Widen<long>,
            "u1" or "b1" => Widen<byte>,
            "u2" => Widen<ushort>,
            "u4" => Widen<uint>,
            "u8" => Widen<ulong>,
            _ => throw new ArgumentOutOfRangeException(nameof(type)),
        };

    private static void Widen<T>(ReadOnlySpan<byte> bytes, Span<double> values)
        where T : struct, INumberBase<T>
    {
        var items = MemoryMarshal.Cast<byte, T>(bytes);
        for (var i = 0; i < items.Length; i++)
        {
            values[i] = double.CreateTruncating(items[i]);
        }
    }
}
