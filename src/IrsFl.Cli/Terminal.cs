using Spectre.Console;

namespace IrsFl.Cli;

/// <summary>Results go to stdout; progress and notes go to stderr.</summary>
internal static class Terminal
{
    /// <summary>Users' text without the control characters that a terminal would obey.</summary>
    public static string Printable(string text) =>
        string.Concat(text.Select(letter => char.IsControl(letter) && letter != '\n' ? '?' : letter));

    /// <summary>The same on one line, and without the two characters that XML forbids besides.</summary>
    public static string OneLine(string text) => Printable(text).Replace('\n', ' ').Replace('\uFFFE', '?').Replace('\uFFFF', '?');

    /// <summary>Breaks text between words, and within one that is longer than a line.</summary>
    public static List<string> Wrap(string text, int width)
    {
        var lines = new List<string>();
        foreach (var word in text.Split([' ', '\n'], StringSplitOptions.RemoveEmptyEntries))
        {
            if (lines is [.., var last] && last.Length + 1 + word.Length <= width)
            {
                lines[^1] = $"{last} {word}";
            }
            else
            {
                lines.AddRange(word.Chunk(Math.Max(1, width)).Select(letters => new string(letters)));
            }
        }

        return lines;
    }

    public static void Note(string text) => Console.Error.WriteLine(Printable(text));

    public static void WriteTable(IReadOnlyList<string> headers, IEnumerable<IReadOnlyList<string>> rows)
    {
        var table = new Table().Border(TableBorder.Simple);
        table.AddColumns([.. headers.Select(header => new TableColumn(new Text(Printable(header))))]);
        foreach (var row in rows)
        {
            table.AddRow(row.Select(cell => new Text(Printable(cell))));
        }

        var console = AnsiConsole.Create(new AnsiConsoleSettings { Out = new AnsiConsoleOutput(Console.Out) });
        if (Console.IsOutputRedirected)
        {
            // No wrapping and no escapes for whatever reads the pipe.
            console.Profile.Width = 1000;
            console.Profile.Capabilities.Ansi = false;
        }

        console.Write(table);
    }
}
