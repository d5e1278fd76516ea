using System.Text;

namespace IrsFl.Testbed.Settings;

internal static class BenchWriter
{
    /// <summary>Every key of the bench, each under its explanation. Keys without a value are commented out.</summary>
    public static string Commented(BenchSettings settings) => Write(settings, key =>
        {
            var choices = key.Choices is [] ? "" : $" One of: {string.Join(", ", key.Choices)}.";
            // Left out, the count follows the list of devices or the rows of an array.
            var isImplied = key.Name == "nodes.count" && key.Format(settings) == key.Format(BenchSettings.For(settings.Base));
            return $"\n# {key.Rules.Help}{choices}\n{(key.Format(settings) is null || isImplied ? "# " : "")}{key.ShortName} = {key.Format(settings) ?? key.Rules.Example}\n";
        });

    /// <summary>Every value, so that the file means the same whatever the defaults become.</summary>
    public static string Complete(BenchSettings settings) => Write(settings, key => Line(key, settings));

    /// <summary>Only what differs from the built-in bench.</summary>
    public static string Brief(BenchSettings settings)
    {
        var builtIn = BenchSettings.For(settings.Base);
        return Write(settings, key =>
            key.Name == "base" || key.Format(settings) != key.Format(builtIn) ? Line(key, settings) : ""
        );
    }

    private static string Line(BenchKey key, BenchSettings settings) =>
        key.Format(settings) is { } value ? $"{key.ShortName} = {value}\n" : "";

    private static string Write(BenchSettings settings, Func<BenchKey, string> write)
    {
        var text = new StringBuilder($"format = \"{BenchReader.Format}\"\n");
        foreach (var section in BenchKey.All.Where(key => key.AppliesOn(settings.Base)).GroupBy(key => key.Section))
        {
            var lines = string.Concat(section.Select(write));
            text.Append(section.Key == "" || lines == "" ? "" : $"\n[{section.Key}]\n").Append(lines);
        }

        return text.ToString();
    }
}
