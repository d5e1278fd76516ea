using System.Text.Json;
using System.Text.Json.Serialization;

namespace IrsFl.Testbed.Formats;

/// <summary>
/// A list of whole numbers, also as MATLAB's jsonencode writes one: 1.0 for 1, and a list of one without brackets.
/// </summary>
internal sealed class JsonIntegers : JsonConverter<IReadOnlyList<int>>
{
    public override IReadOnlyList<int> Read(ref Utf8JsonReader reader, Type typeToConvert, JsonSerializerOptions options)
    {
        if (reader.TokenType != JsonTokenType.StartArray)
        {
            return [Whole.ReadFrom(ref reader)];
        }

        var values = new List<int>();
        while (reader.Read() && reader.TokenType != JsonTokenType.EndArray)
        {
            values.Add(Whole.ReadFrom(ref reader));
        }

        return values;
    }

    public override void Write(Utf8JsonWriter writer, IReadOnlyList<int> value, JsonSerializerOptions options) =>
        JsonSerializer.Serialize<IEnumerable<int>>(writer, value, options);

    /// <summary>One whole number, with or without a decimal point.</summary>
    public sealed class Whole : JsonConverter<int>
    {
        public static int ReadFrom(ref Utf8JsonReader reader) =>
            reader.TokenType == JsonTokenType.Number
            && reader.TryGetDouble(out var value)
            && double.IsInteger(value)
            && value is >= int.MinValue and <= int.MaxValue
                ? (int)value
                : throw new JsonException();

        public override int Read(ref Utf8JsonReader reader, Type typeToConvert, JsonSerializerOptions options) =>
            ReadFrom(ref reader);

        public override void Write(Utf8JsonWriter writer, int value, JsonSerializerOptions options) =>
            writer.WriteNumberValue(value);
    }
}
