using System.Text;

namespace IrsFl.Cli.Figures;

/// <summary>Captions and tables that pdfLaTeX sets with no package.</summary>
internal static class Latex
{
    private const string Accented =
        "ÀÁÂÃÄÅÆÇÈÉÊËÌÍÎÏÑÒÓÔÕÖØÙÚÛÜÝßàáâãäåæçèéêëìíîïñòóôõöøùúûüýÿĆćČčĚěĞğİıŁłŃńŇňŐőŒœŘřŚśŞşŠšŮůŰűŹźŻżŽž";

    // From U+03B1 on.
    private static readonly string[] Greek = (
        @"\alpha \beta \gamma \delta \epsilon \zeta \eta \theta \iota \kappa \lambda \mu \nu \xi o \pi \rho \varsigma \sigma \tau "
        + @"\upsilon \phi \chi \psi \omega"
    ).Split(' ');

    // At \footnotesize.
    private const double LetterWidthPt = 4.3;
    private const int PaddingPt = 4;
    private const int LongestUnbrokenLabel = 40;
    private const int LongestWord = 30;

    /// <summary>Stands for a letter that cannot be set.</summary>
    public static string CodeOf(Rune letter) => $"[U+{letter.Value:X4}]";

    public static string Caption(string text) => $"\\caption{{{Escape(text)}}}\n";

    /// <summary>A float whose first column names the rows. It takes both of a page's columns if one is too narrow.</summary>
    public static string Table(string caption, string label, string[] headers, IReadOnlyList<string[]> rows)
    {
        int[] letters = [.. headers.Select((header, column) => rows.Append(headers).Max(row => row[column].Length))];
        var environment = letters.Sum(count => (count * LetterWidthPt) + (2 * PaddingPt)) > Column.WidthPt ? "table*" : "table";
        var (first, opening) = letters[0] > LongestUnbrokenLabel ? (@"p{0.3\linewidth}", @"\raggedright") : ("l", "");
        // The braces keep a name that begins with [ or * from being read as part of the \\ before it.
        string Row(string[] cells) =>
            string.Join(
                " & ",
                cells.Skip(1).Select(cell => Escape(cell).Replace("-", "$-$")).Prepend($"{opening}{{{Escape(cells[0])}}}")
            ) + @" \\";
        return $$"""
            \begin{{{environment}}}
            \centering
            {{Caption(caption)}}\label{{{label}}}
            \smallskip
            \footnotesize
            \setlength{\tabcolsep}{{{PaddingPt}}pt}
            \begin{tabular}{{{first}}{{new string('r', headers.Length - 1)}}}
            \hline
            {{Row(headers)}}
            \hline
            {{string.Join('\n', rows.Select(Row))}}
            \hline
            \end{tabular}
            \end{{{environment}}}

            """;
    }

    private static string Escape(string text) =>
        string.Join(' ', Terminal.OneLine(text).Replace("+/-", "±").Split(' ').Select(EscapeWord))
            .Replace("--", "-{}-")
            .Replace(@" \%", @"\,\%");

    // TeX finds no place to break a long name.
    private static string EscapeWord(string word) =>
        string.Join(
            @"\hspace{0pt}",
            word.EnumerateRunes()
                .Select(Escape)
                .Chunk(word.Length > LongestWord ? 8 : LongestWord)
                .Select(part => string.Concat(part))
        );

    private static string Escape(Rune letter) =>
        letter.Value switch
        {
            '#' or '%' or '&' or '_' => $"\\{letter}",
            '{' or '}' => $"$\\{letter}$",
            '<' or '>' or '|' => $"${letter}$",
            // The default fonts have these elsewhere, or only as bitmaps.
            '\\' or '$' or '^' or '~' or '"' or '`' => $"\\texttt{{\\symbol{{{letter.Value}}}}}",
            '±' => @"$\pm$",
            >= 'α' and <= 'ω' => $"${Greek[letter.Value - 'α']}$",
            _ when letter.IsAscii || Accented.Contains($"{letter}", StringComparison.Ordinal) => $"{letter}",
            _ => CodeOf(letter),
        };
}
