using System.Buffers;
using System.Numerics;
using System.Runtime.InteropServices;
using System.Text.Json;
using System.Text.Json.Serialization;

namespace IrsFl.Testbed.Formats;

/// <summary>A rectangular array of finite numbers, written as nested JSON arrays; a complex one ends in [re, im].</summary>
[JsonConverter(typeof(Converter))]
internal sealed record JsonTensor(int[] Shape, double[] Values)
{
    private const int MaxRank = 5;
    private const int MaxValues = 1 << 26;

    /// <summary>What was wrong with the JSON. Reported when the values are asked for, under the field's name.</summary>
    private string? Flaw { get; init; }

    public static JsonTensor Of(ReadOnlySpan<Complex> values, params int[] shape) =>
        new([.. shape, 2], [.. MemoryMarshal.Cast<Complex, double>(values)]);

    /// <summary>The values, if the shape is as expected; a negative length stands for any.</summary>
    public double[] AsReal(string name, string layout, params int[] expected)
    {
        if (Flaw is not null)
        {
            throw new InvalidInputException(name + Flaw);
        }

        // An empty array cannot show the lengths within it.
        var hasRank = Shape.Length == expected.Length || (Shape is [.., 0] && Shape.Length < expected.Length);
        var hasLengths = Shape.Zip(expected).All(pair => pair.Second < 0 || pair.First == pair.Second);
        return hasRank && hasLengths
            ? Values
            : throw new InvalidInputException($"{name} must be {layout}, but it is {AsArray(name).ShapeText}.");
    }

    /// <summary>As a real array, which may leave out dimensions of length 1 as MATLAB's jsonencode does.</summary>
    public NamedArray AsArray(string name) =>
        Flaw is null ? new NamedArray(name, ArrayKind.Real, Shape) { Values = Values } : throw new InvalidInputException(name + Flaw);

    public Complex[] AsComplex(string name, string layout, params int[] expected) =>
        [.. MemoryMarshal.Cast<double, Complex>(AsReal(name, $"{layout} x [re, im]", [.. expected, 2]).AsSpan())];

    private sealed class Converter : JsonConverter<JsonTensor>
    {
        public override JsonTensor Read(ref Utf8JsonReader reader, Type typeToConvert, JsonSerializerOptions options)
        {
            if (reader.TokenType == JsonTokenType.Number && reader.TryGetDouble(out var only) && double.IsFinite(only))
            {
                return new JsonTensor([], [only]);
            }

            var start = reader;
            var tensor = ReadArrays(ref reader);
            if (tensor.Flaw is not null)
            {
                reader = start;
                reader.TrySkip();
            }

            return tensor;
        }

        // One line per innermost matrix, however the rest of the file is indented.
        public override void Write(Utf8JsonWriter writer, JsonTensor value, JsonSerializerOptions options)
        {
            var line = new ArrayBufferWriter<byte>();
            using var lineWriter = new Utf8JsonWriter(line);
            var next = 0;
            WriteLevel(writer, 0);

            void WriteLevel(Utf8JsonWriter target, int depth)
            {
                if (depth == value.Shape.Length)
                {
                    target.WriteNumberValue(value.Values[next++]);
                }
                else if (target == writer && depth >= value.Shape.Length - 2)
                {
                    line.ResetWrittenCount();
                    lineWriter.Reset();
                    WriteLevel(lineWriter, depth);
                    lineWriter.Flush();
                    writer.WriteRawValue(
                        depth == 0 ? line.WrittenSpan : [(byte)'\n', .. line.WrittenSpan],
                        skipInputValidation: true
                    );
                }
                else
                {
                    target.WriteStartArray();
                    for (var i = 0; i < value.Shape[depth]; i++)
                    {
                        WriteLevel(target, depth + 1);
                    }

                    target.WriteEndArray();
                }
            }
        }

        private static JsonTensor ReadArrays(ref Utf8JsonReader reader)
        {
            // The first array to close at each depth sets the length there; the first number sets the rank.
            int[] shape = [.. Enumerable.Repeat(-1, MaxRank)];
            var index = new int[MaxRank];
            var values = new List<double>();
            var depth = 0;
            var rank = 0;
            JsonTensor Flawed(int levels, string flaw) =>
                new([0], []) { Flaw = $"{string.Concat(index.Take(levels).Select(i => Invariant($"[{i}]")))} {flaw}." };

            do
            {
                if (reader.TokenType == JsonTokenType.StartArray && depth < (rank == 0 ? MaxRank : rank))
                {
                    index[depth++] = 0;
                    continue;
                }

                rank = rank == 0 ? depth : rank;
                if (reader.TokenType == JsonTokenType.EndArray)
                {
                    depth--;
                    if (shape[depth] >= 0 && shape[depth] != index[depth])
                    {
                        var lengths = Invariant($"has {index[depth]} entries where those before it have {shape[depth]}");
                        return Flawed(depth, $"{lengths}: the array is ragged");
                    }

                    shape[depth] = index[depth];
                }
                else if (depth < rank || depth == 0)
                {
                    return Flawed(depth, "must be an array");
                }
                else if (
                    reader.TokenType != JsonTokenType.Number
                    || !reader.TryGetDouble(out var value)
                    || !double.IsFinite(value)
                )
                {
                    return Flawed(depth, "is not a finite number");
                }
                else if (values.Count == MaxValues)
                {
                    return Flawed(0, Invariant($"is past the limit of {MaxValues} numbers"));
                }
                else
                {
                    values.Add(value);
                }

                index[Math.Max(depth - 1, 0)]++;
            } while (depth > 0 && reader.Read());
            return new JsonTensor(shape[..rank], [.. values]);
        }
    }
}
