namespace IrsFl.Testbed.Formats;

/// <summary>A table's row before it is split into cells, and the line on which it starts, counted from 1.</summary>
internal readonly record struct TextRecord(int Line, string Text);

/// <summary>
/// Splits a table's text at the line ends outside quoted cells; those within become spaces. Sep cannot do this part: it needs the
/// separator, which is not known yet, and takes the stray quote of a title or a 5" horn for the start of a cell.
/// </summary>
internal static class TextRecords
{
    private const string Separators = ";\t,| ";

    public static List<TextRecord> Split(string path, string text)
    {
        var records = new List<TextRecord>();
        for (int start = 0, line = 1; start <= text.Length;)
        {
            var end = EndOfRecord(text, start);
            var lines = text[start..end].Split('\n');
            if (lines is [var first, var second, ..] && AreLikeRows(first, second))
            {
                InputWarnings.Raise(
                    Invariant($"{path}, line {line}: a quote joins this line and the next {lines.Length - 1} into one row; ")
                        + "if they are rows of their own, remove the quotes.",
                    sameAs: $"{path}: quotes"
                );
            }

            // Files that were joined end to end keep their byte-order marks.
            records.Add(new TextRecord(line, string.Join(' ', lines).TrimStart('\uFEFF')));
            line += lines.Length;
            start = end + 1;
        }

        return records;
    }

    private static int EndOfRecord(string text, int start)
    {
        var isComment = text.AsSpan(start) is ['#' or '!' or '%', ..];
        var at = start;
        for (; at < text.Length && text[at] != '\n'; at++)
        {
            if (text[at] == '"' && !isComment && (at == start || Separators.Contains(text[at - 1])))
            {
                at = ClosingQuote(text, at) ?? at;
            }
        }

        return at;
    }

    /// <summary>The next quote that is not doubled, if a cell ends there.</summary>
    private static int? ClosingQuote(string text, int opening)
    {
        var at = text.IndexOf('"', opening + 1);
        while (at >= 0 && text.AsSpan(at) is [_, '"', ..])
        {
            at = text.IndexOf('"', at + 2);
        }

        return at >= 0 && text.AsSpan(at + 1).TrimStart(' ') is [] or [';' or '\t' or ',' or '|' or '\n', ..] ? at : null;
    }

    // Ditto marks in a column of notes look like one cell of two lines.
    private static bool AreLikeRows(string first, string second) =>
        !first.Contains('[')
        && !second.Split(';', '\t', ',')[0].Contains('"')
        && ";\t,".Any(mark => first.AsSpan().Count(mark) is > 0 and var count && count == second.AsSpan().Count(mark));
}
