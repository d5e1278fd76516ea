using System.Text;
using System.Text.Json;
using System.Text.Json.Serialization;
using System.Text.Json.Serialization.Metadata;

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
            AllowDuplicateProperties = false,
            ReadCommentHandling = JsonCommentHandling.Skip,
            NewLine = "\n",
            TypeInfoResolver = new DefaultJsonTypeInfoResolver(),
            Converters = { new FiniteOrNull(), new JsonIntegers.Whole() },
        };

    public static JsonSerializerOptions Indented { get; } = new(Compact) { WriteIndented = true };

    public static void Write<T>(string path, T content) => AtomicFile.Write(path, stream =>
        {
            JsonSerializer.Serialize(stream, content, Indented);
            stream.WriteByte((byte)'\n');
        });

    public static T Read<T>(string path, string format, int limitMebibytes = 64) =>
        Parse<T>(InputFile.ReadUtf8(path, limitMebibytes).Span, path, format);

    /// <summary>Reads a file that users write themselves, where a mistyped key must not pass unnoticed.</summary>
    public static T ReadCheckingKeys<T>(string path, string[] formats, int limitMebibytes, string ifNotJson)
    {
        var json = InputFile.ReadUtf8(path, limitMebibytes).Span;
        if (json.TrimStart(" \t\r\n"u8) is not [(byte)'{' or (byte)'/', ..])
        {
            throw new InvalidInputException($"{path}: {(json.IsEmpty ? "the file is empty" : ifNotJson)}.");
        }

        var keys = TopLevelKeys(json, path, formats);
        UnknownKeys.Check(path, keys, [.. Compact.GetTypeInfo(typeof(T)).Properties.Select(property => property.Name)]);
        return Parse<T>(json, path, null);
    }

    /// <summary>Parses, after checking the format unless that is null.</summary>
    public static T Parse<T>(ReadOnlySpan<byte> json, string name, string? format)
    {
        if (format is not null)
        {
            TopLevelKeys(json, name, [format]);
        }

        try
        {
            return JsonSerializer.Deserialize<T>(json, Compact) ?? throw new JsonException("The file holds only null.");
        }
        catch (JsonException cause)
        {
            throw Malformed(name, cause);
        }
    }

    public static InvalidInputException WrongFormat(string place, string? found, params string[] expected)
    {
        var known = string.Join(" or ", expected.Select(format => $"\"{format}\""));
        return new(
            found?.Split('/')[0] == expected[0].Split('/')[0]
                ? $"{place}: format is \"{found}\", but this version of irsfl reads {known}. A newer irsfl may read it."
                : $"{place}: format must be {known}, but {(found is null ? "there is none" : $"it is \"{found}\"")}."
        );
    }

    private static InvalidInputException Malformed(string name, JsonException cause, string? key = null)
    {
        var message = cause.Message.Split([" LineNumber:", " Path:"], StringSplitOptions.None)[0];
        var place = cause.Path is { Length: > 2 } path ? path[2..] : key ?? "the file";
        var explanation = message switch
        {
            ['\'', 'N' or 'I', '\'', ..] when message.Contains("start of a value") || message.Contains("within a number") =>
                $"{place} holds NaN or Infinity, which is not a finite number.",
            _ when message.Split("missing required properties") is [_, var names] => $"{place} lacks{names.Split(':')[^1]}",
            _ when message.Contains("could not be converted") || message.Contains("null values") => $"{place} has the wrong type.",
            _ when message.StartsWith("Duplicate property", StringComparison.Ordinal) => $"{place} is given twice.",
            _ => cause.Message == message ? message : $"not valid JSON: {message}",
        };
        return new InvalidInputException(Invariant($"{name}, line {(cause.LineNumber ?? 0) + 1}: {explanation}"), cause);
    }

    /// <summary>The outermost object's keys, if the format is among them and is an expected one.</summary>
    private static List<string> TopLevelKeys(ReadOnlySpan<byte> json, string name, string[] formats)
    {
        var options = new JsonReaderOptions { AllowTrailingCommas = true, CommentHandling = JsonCommentHandling.Skip };
        var reader = new Utf8JsonReader(json, options);
        var keys = new List<string>();
        var hasFormat = false;
        try
        {
            while (reader.Read())
            {
                if (reader is not { CurrentDepth: 1, TokenType: JsonTokenType.PropertyName })
                {
                    continue;
                }

                keys.Add(reader.GetString()!);
                if (keys[^1].Equals("format", StringComparison.OrdinalIgnoreCase))
                {
                    var found = reader.Read() && reader.TokenType == JsonTokenType.String ? reader.GetString() : null;
                    hasFormat = formats.Contains(found) ? true : throw WrongFormat(name, found, formats);
                }
            }
        }
        catch (JsonException cause)
        {
            throw IsUnfinished(json, options)
                ? new InvalidInputException($"{name}: cut short: the JSON ends before its brackets are closed.", cause)
                : Malformed(name, cause, keys.LastOrDefault());
        }
        catch (InvalidOperationException cause)
        {
            var line = json[..(int)reader.TokenStartIndex].Count((byte)'\n') + 1;
            var text = Encoding.UTF8.GetString(reader.ValueSpan);
            throw new InvalidInputException(Invariant($"{name}, line {line}: \"{text}\" is not valid Unicode."), cause);
        }

        return hasFormat ? keys : throw WrongFormat(name, null, formats);
    }

    /// <summary>Whether JSON that failed to parse has nothing wrong but its end.</summary>
    private static bool IsUnfinished(ReadOnlySpan<byte> json, JsonReaderOptions options)
    {
        var reader = new Utf8JsonReader(json, isFinalBlock: false, new JsonReaderState(options));
        try
        {
            while (reader.Read()) { }

            return true;
        }
        catch (JsonException)
        {
            return false;
        }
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
