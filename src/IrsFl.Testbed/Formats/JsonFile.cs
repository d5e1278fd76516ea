using System.Text.Json;
using System.Text.Json.Serialization;

namespace IrsFl.Testbed.Formats;

/// <summary>JSON files that start with a versioned <c>format</c>, such as <c>irsfl-channels/1</c>.</summary>
internal static class JsonFile
{
    public static JsonSerializerOptions Compact { get; } =
        new(JsonSerializerDefaults.Web)
        {
            RespectNullableAnnotations = true,
            RespectRequiredConstructorParameters = true,
            NumberHandling = JsonNumberHandling.Strict,
            AllowTrailingCommas = true,
            ReadCommentHandling = JsonCommentHandling.Skip,
            NewLine = "\n",
            Converters = { new FiniteOrNull() },
        };

    public static JsonSerializerOptions Indented { get; } = new(Compact) { WriteIndented = true };

    public static void Write<T>(string path, T content) => AtomicFile.Write(path, stream =>
        {
            JsonSerializer.Serialize(stream, content, Indented);
            stream.WriteByte((byte)'\n');
        });

    public static T Read<T>(string path, string format, int limitMebibytes = 64) =>
        Parse<T>(InputFile.ReadUtf8(path, limitMebibytes).Span, path, format);

    /// <summary>Parses, after checking the format unless that is null.</summary>
    public static T Parse<T>(ReadOnlySpan<byte> json, string name, string? format)
    {
        try
        {
            if (format is not null && FindFormat(json) is var found && found != format)
            {
                throw WrongFormat(name, found, format);
            }

            return JsonSerializer.Deserialize<T>(json, Compact) ?? throw new JsonException("The file holds only null.");
        }
        catch (JsonException cause)
        {
            throw new InvalidInputException(Invariant($"{name}, line {(cause.LineNumber ?? 0) + 1}: {Explain(cause)}"), cause);
        }
    }

    public static InvalidInputException WrongFormat(string place, string? found, string expected) =>
        new(
            found?.Split('/')[0] == expected.Split('/')[0]
                ? $"{place}: format is \"{found}\", but this version of irsfl reads \"{expected}\". A newer irsfl may read it."
                : $"{place}: format must be \"{expected}\", but {(found is null ? "there is none" : $"it is \"{found}\"")}."
        );

    private static string Explain(JsonException cause)
    {
        var message = cause.Message.Split([" LineNumber:", " Path:"], StringSplitOptions.None)[0];
        var place = cause.Path is { Length: > 2 } path ? path[2..] : "the file";
        return message switch
        {
            _ when message.StartsWith("'N'", StringComparison.Ordinal) || message.StartsWith("'I'", StringComparison.Ordinal) =>
                $"{place} holds NaN or Infinity, which is not a finite number.",
            _ when message.Split("missing required properties") is [_, var names] => $"{place} lacks{names.Split(':')[^1]}",
            _ when message.Contains("could not be converted") || message.Contains("null values") =>
                $"{place} has the wrong type.",
            _ => cause.Message == message ? message : $"not valid JSON: {message}",
        };
    }

    private static string? FindFormat(ReadOnlySpan<byte> json)
    {
        var reader = new Utf8JsonReader(
            json,
            new JsonReaderOptions { AllowTrailingCommas = true, CommentHandling = JsonCommentHandling.Skip }
        );
        while (reader.Read())
        {
            if (
                reader is { CurrentDepth: 1, TokenType: JsonTokenType.PropertyName }
                && string.Equals(reader.GetString(), "format", StringComparison.OrdinalIgnoreCase)
            )
            {
                return reader.Read() && reader.TokenType == JsonTokenType.String ? reader.GetString() : null;
            }
        }

        return null;
    }

    // JSON has no NaN or infinity: a figure that is undefined is null.
    private sealed class FiniteOrNull : JsonConverter<double>
    {
        public override double Read(ref Utf8JsonReader reader, Type typeToConvert, JsonSerializerOptions options) =>
            reader.TokenType == JsonTokenType.Null ? double.NaN : reader.GetDouble();

        public override void Write(Utf8JsonWriter writer, double value, JsonSerializerOptions options)
        {
            if (double.IsFinite(value))
            {
                writer.WriteNumberValue(value);
            }
            else
            {
                writer.WriteNullValue();
            }
        }
    }
}
