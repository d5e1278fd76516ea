using System.Buffers;
using System.Numerics;
using System.Runtime.InteropServices;
using System.Text.Json;
using IrsFl.Testbed.Formats;

namespace IrsFl.Cli.Pipe;

/// <summary>
/// A message of <c>irsfl-pipe/1</c>: one line of JSON, in which each object stands for an array, and then those arrays' bytes.
/// </summary>
internal static class PipeMessage
{
    public const string Format = "irsfl-pipe/1";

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
