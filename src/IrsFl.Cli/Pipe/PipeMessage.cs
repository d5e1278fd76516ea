using System.Buffers;
using System.Numerics;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using System.Text.Json;
using IrsFl.Testbed;
using IrsFl.Testbed.Formats;

namespace IrsFl.Cli.Pipe;

/// <summary>
/// A message of <c>irsfl-pipe/1</c>: one line of JSON, in which each object stands for an array, and then those arrays' bytes.
/// </summary>
internal static class PipeMessage
{
    public const string Format = "irsfl-pipe/1";
    private const int MostLineBytes = 64 << 20;
    private const int ChunkValues = 4096;

    /// <summary>The next message's fields; null at the end of the stream, even within a message.</summary>
    /// <exception cref="InvalidInputException">The line is malformed, so that the next one cannot be found.</exception>
    public static List<NamedArray>? Read(Stream stream)
    {
        try
        {
            using var line = JsonDocument.Parse(ReadLine(stream), new JsonDocumentOptions { AllowDuplicateProperties = false });
            var given = line.RootElement.EnumerateObject().Where(field => field.Value.ValueKind != JsonValueKind.Null);
            return [.. given.Select(field => ReadField(field.Name, field.Value, stream))];
        }
        catch (EndOfStreamException)
        {
            return null;
        }
        catch (Exception cause) when (cause is JsonException or InvalidOperationException or FormatException or KeyNotFoundException)
        {
            throw new InvalidInputException($"stdin: this is no message of {Format}: {cause.Message}", cause);
        }
    }

    public static void Write(Stream stream, IEnumerable<NamedArray> fields)
    {
        var arrays = new List<NamedArray>();
        var line = new ArrayBufferWriter<byte>();
        using (var json = new Utf8JsonWriter(line))
        {
            json.WriteStartObject();
            foreach (var field in fields)
            {
                json.WritePropertyName(field.Name);
                if (!TryWriteInline(json, field))
                {
                    Describe(json, field);
                    arrays.Add(field);
                }
            }

            json.WriteEndObject();
        }

        stream.Write(line.WrittenSpan);
        stream.WriteByte((byte)'\n');
        arrays.ForEach(array => stream.Write(BytesOf(array)));
        stream.Flush();
    }

    private static ReadOnlyMemory<byte> ReadLine(Stream stream)
    {
        var line = new ArrayBufferWriter<byte>();
        for (var next = stream.ReadByte(); next != '\n'; next = stream.ReadByte())
        {
            line.Write([next >= 0 ? (byte)next : throw new EndOfStreamException()]);
            if (line.WrittenCount > MostLineBytes)
            {
                throw new FormatException("its line is longer than 64 MiB.");
            }
        }

        return line.WrittenMemory;
    }

    private static NamedArray ReadField(string name, JsonElement value, Stream stream) =>
        value.ValueKind switch
        {
            JsonValueKind.String => NamedArray.Of(name, value.GetString()!),
            JsonValueKind.Number => NamedArray.Of(name, value.GetDouble()),
            JsonValueKind.Array => NamedArray.Of(name, value.EnumerateArray().Select(text => text.GetString() ?? "").ToArray()),
            JsonValueKind.Object => ReadArray(name, value, stream),
            _ => NamedArray.Of(name, [value.GetBoolean()]),
        };

    private static NamedArray ReadArray(string name, JsonElement description, Stream stream)
    {
        var type = description.GetProperty("type").GetString();
        int[] shape = [.. description.GetProperty("shape").EnumerateArray().Select(length => length.GetInt32())];
        var count = shape.Aggregate(1.0, (product, length) => product * length);
        if (type is not ("f4" or "f8" or "i4" or "c16") || shape.Any(length => length < 0) || !(count <= RawNumbers.MaxValues))
        {
            throw new FormatException($"{name} must be of the type f4, f8, i4 or c16, with 2^28 values at most.");
        }

        return type == "c16"
            ? ReadComplex(name, shape, (int)count, stream)
            : new NamedArray(name, ArrayKind.Real, shape) { Values = RawNumbers.Read(stream, type, false, (int)count) };
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static NamedArray ReadComplex(string name, int[] shape, int count, Stream stream)
    {
        var real = GC.AllocateUninitializedArray<double>(count);
        var imaginary = GC.AllocateUninitializedArray<double>(count);
        Span<Complex> chunk = stackalloc Complex[ChunkValues];
        for (var start = 0; start < count; start += ChunkValues)
        {
            var values = chunk[..Math.Min(ChunkValues, count - start)];
            stream.ReadExactly(MemoryMarshal.AsBytes(values));
            for (var i = 0; i < values.Length; i++)
            {
                real[start + i] = values[i].Real;
                imaginary[start + i] = values[i].Imaginary;
            }
        }

        return new NamedArray(name, ArrayKind.Complex, shape) { Values = real, Imaginary = imaginary };
    }

    private static bool TryWriteInline(Utf8JsonWriter json, NamedArray field)
    {
        switch (field)
        {
            case { Kind: ArrayKind.Text, Shape: [] }:
                json.WriteStringValue(field.Texts[0]);
                return true;
            case { Kind: ArrayKind.Text }:
                json.WriteStartArray();
                Array.ForEach(field.Texts, text => json.WriteStringValue(text));
                json.WriteEndArray();
                return true;
            case { Kind: ArrayKind.Logical }:
                json.WriteBooleanValue(field.Values[0] != 0);
                return true;
            case { Shape: [], Values: [var number] } when double.IsFinite(number):
                json.WriteNumberValue(number);
                return true;
            default:
                return false;
        }
    }

    private static void Describe(Utf8JsonWriter json, NamedArray array)
    {
        json.WriteStartObject();
        json.WriteString("type", array.Kind switch { ArrayKind.Complex => "c16", ArrayKind.Integer => "i4", _ => "f8" });
        json.WriteStartArray("shape");
        Array.ForEach(array.Shape, length => json.WriteNumberValue(length));
        json.WriteEndArray();
        json.WriteEndObject();
    }

    private static ReadOnlySpan<byte> BytesOf(NamedArray array) =>
        array.Kind switch
        {
            ArrayKind.Complex => MemoryMarshal.AsBytes<Complex>(array.AsComplex()),
            ArrayKind.Integer => MemoryMarshal.AsBytes<int>(array.AsIntegers()),
            _ => MemoryMarshal.AsBytes<double>(array.Values),
        };
}
