using IrsFl.Testbed.Formats;
using Tomlyn.Parsing;
using Tomlyn.Syntax;

namespace IrsFl.Testbed.Settings;

/// <summary>One key given a value, and where: a file's line or a --set.</summary>
internal sealed record Assignment(BenchKey Key, object Value, string Place);

/// <summary>TOML and key=value text to assignments. It works on the syntax tree, since Tomlyn's model drops lines and unknown keys.</summary>
internal static class BenchReader
{
    public const string Format = "irsfl-bench/1";

    public static List<Assignment> ReadToml(string text, string name)
    {
        var document = Parse(text, name);
        if (document.Diagnostics.FirstOrDefault(message => message.Kind == DiagnosticMessageKind.Error) is { } error)
        {
            var line = text.Split('\n').ElementAtOrDefault(error.Span.Start.Line)?.Trim() ?? "";
            throw new InvalidInputException(
                Invariant(
                    $"{name}, line {error.Span.Start.Line + 1}: not valid TOML: {error.Message.TrimEnd('.')}. The line is: {line[..Math.Min(line.Length, 100)]}"
                )
            );
        }

        var assignments = new List<Assignment>();
        void Read(string prefix, KeyValueSyntax pair)
        {
            var (keyName, place) = (prefix + NameOf(pair.Key!), Invariant($"{name}, line {pair.Key!.Span.Start.Line + 1}"));
            if (pair.Value is InlineTableSyntax table)
            {
                table.Items.ToList().ForEach(item => Read(keyName + ".", item.KeyValue!));
            }
            else if (!keyName.Equals("format", StringComparison.OrdinalIgnoreCase))
            {
                var key = InvalidInputException.At(place, () => BenchKey.Find(keyName));
                assignments.Add(
                    assignments.Any(earlier => earlier.Key == key)
                        ? throw new InvalidInputException($"{place}: {key.Name} is set twice.")
                        : new Assignment(key, ValueOf(pair.Value!), place)
                );
            }
            else if (ValueOf(pair.Value!) is var format && !Format.Equals(format))
            {
                throw JsonFile.WrongFormat(place, format.ToString(), Format);
            }
        }

        document.KeyValues.ToList().ForEach(pair => Read("", pair));
        foreach (var table in document.Tables)
        {
            var section = NameOf(table.Name!).ToLowerInvariant();
            if (table is TableArraySyntax || !BenchKey.All.Any(key => key.Section == section))
            {
                var nearest = BenchKey
                    .All.Select(key => key.Section)
                    .Where(known => known != "")
                    .MinBy(known => BenchKey.EditDistance(section, known));
                throw new InvalidInputException(
                    Invariant(
                        $"{name}, line {table.Name!.Span.Start.Line + 1}: unknown table '{section}'. Did you mean [{nearest}]?"
                    )
                );
            }

            table.Items.ToList().ForEach(pair => Read(section + ".", pair));
        }

        return assignments;
    }

    /// <summary>Reads key=value, where text needs no quotes and a list no brackets.</summary>
    public static Assignment ReadOverride(string text) => InvalidInputException.At(text, () =>
        {
            if (text.Split('=', 2, StringSplitOptions.TrimEntries) is not [var name, var value])
            {
                throw new InvalidInputException("a setting is written key=value, as in aggregation.scheme=weights.");
            }

            var key = BenchKey.Find(name);
            var isBare = key.IsText && value is not ['"' or '\'' or '[', ..];
            var toml = key.IsText ? value : value.ToLowerInvariant();
            var document = Parse($"value = {(key.IsList && value is not ['[', ..] ? $"[{toml}]" : toml)}", text);
            var parsed = isBare
                ? key.IsList
                    ? new object[] { value }
                    : value
                : !document.HasErrors && document.KeyValues.ToArray() is [var pair]
                    ? ValueOf(pair.Value!)
                    : double.TryParse(
                        value,
                        System.Globalization.NumberStyles.Float,
                        System.Globalization.CultureInfo.InvariantCulture,
                        out var number
                    )
                        ? number
                        : value;
            return new Assignment(key, parsed, text);
        });

    /// <summary>The built-in bench that the assignments start from, with each applied in turn.</summary>
    public static BenchSettings Apply(IReadOnlyList<Assignment> assignments)
    {
        var settings = new BenchSettings();
        void Set(Assignment assignment) =>
            InvalidInputException.At(assignment.Place, () =>
                assignment.Key.Set(
                    settings,
                    assignment.Key.AppliesOn(settings.Base)
                        ? assignment.Value
                        : throw new InvalidInputException(
                            $"{assignment.Key.Name} has no effect on the {settings.Base.ToString().ToLowerInvariant()} bench; 'irsfl init' lists its keys."
                        )
                )
            );

        assignments.Where(assignment => assignment.Key.Name == "base").ToList().ForEach(Set);
        settings = BenchSettings.For(settings.Base);
        assignments.ToList().ForEach(Set);
        return settings;
    }

    private static DocumentSyntax Parse(string text, string name)
    {
        try
        {
            return SyntaxParser.Parse(text, name, validate: true);
        }
        catch (Tomlyn.TomlException cause)
        {
            throw new InvalidInputException($"{name}: not valid TOML: {cause.Message}", cause);
        }
    }

    private static string NameOf(KeySyntax key) =>
        string.Join(
            '.',
            key.DotKeys.Select(item => item.Key)
                .Prepend(key.Key)
                .Select(part => part is StringValueSyntax quoted ? quoted.Value : ((BareKeySyntax)part!).Key!.Text)
        );

    private static object ValueOf(ValueSyntax value) =>
        value switch
        {
            BooleanValueSyntax flag => flag.Value,
            IntegerValueSyntax whole => whole.Value,
            FloatValueSyntax real => real.Value,
            StringValueSyntax text => text.Value ?? "",
            ArraySyntax list => list.Items.Select(item => ValueOf(item.Value!)).ToArray(),
            // A date or a table: no key takes one, so only the error shows it.
            _ => new System.Text.StringBuilder(value.ToString().Trim()),
        };
}
