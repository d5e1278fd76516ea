using System.Globalization;
using System.Text.RegularExpressions;
using nietras.SeparatedValues;

namespace IrsFl.Testbed.Formats;

/// <summary>A row's cells, and its line in the file, counted from 1.</summary>
internal sealed record TextRow(int Line, string[] Cells);

/// <summary>A table as people save it: under titles, with any separator, and with decimal points or commas.</summary>
internal sealed partial class TextTable
{
    private const string UnitOfLevel = LevelUnit.Spelling + "|lin(ear)?";
    private static readonly char[] Separators = [';', '\t', ',', '|', ' '];
    private readonly string _path;
    private readonly char _separator;
    private readonly List<TextRow> _rows = [];
    private readonly HashSet<string> _linesAbove = new(StringComparer.OrdinalIgnoreCase);
    private char? _decimalMark;

    private TextTable(string path, string[] headers, char separator)
    {
        _path = path;
        _separator = separator;
        Headers = headers;
    }

    public string[] Headers { get; }

    /// <summary>Whether the file has no headers, so that these are "column 1", "column 2" and so on.</summary>
    public bool IsHeaderless { get; private init; }

    public IReadOnlyList<TextRow> Rows => _rows;

    /// <summary>
    /// The tables under the lines that pass for headers. A table runs to the end of the text, or to END if it is one of a
    /// Keysight file's blocks. A line that reads like a header but has another one under it is a title.
    /// </summary>
    public static List<TextTable> Find(string path, string text, Func<string[], bool> isHeader)
    {
        var tables = new List<TextTable>();
        TextTable? open = null;
        int? beginLine = null;
        var records = TextRecords.Split(path, text);
        var above = new List<TextRecord>();
        foreach (var (index, record) in records.Index())
        {
            var content = Content(record);
            var firstWord = content.Split(Separators, 2)[0].Trim('"');
            var mayBeHeader = open is null or { Rows: [] };
            if (firstWord.Equals("END", StringComparison.OrdinalIgnoreCase) && (!mayBeHeader || beginLine is not null))
            {
                open = null;
                beginLine = null;
            }
            else if (firstWord == "BEGIN")
            {
                beginLine = beginLine is null ? record.Line : throw CutShort(path, beginLine.Value);
            }
            else if (mayBeHeader && AsHeader(path, records, index, isHeader) is { } table && table.Outranks(open, content))
            {
                tables.RemoveAll(title => title == open);
                tables.Add(table);
                open = table;
            }
            else if (open is not null)
            {
                open.AddRow(record, above);
            }
            else if (beginLine is null && tables is [.., var ended] && ended.IsRowOfNumbers(record.Text))
            {
                throw ended.Fail(record.Line, "numbers follow END without a header of their own");
            }

            if (open is null or { Rows: [] })
            {
                above.Add(record);
            }
        }

        tables.ForEach(table => table.CheckAlignment());
        return beginLine is null || tables is [] ? tables : throw CutShort(path, beginLine.Value);
    }

    /// <summary>
    /// The table that starts at the first line that passes for a row; null if none does. Its headers are the line above, if that
    /// has as many cells.
    /// </summary>
    public static TextTable? FromFirstRow(string path, string text, Func<string[], bool> isRow)
    {
        var records = TextRecords.Split(path, text).FindAll(record => Content(record) != "");
        foreach (var (index, record) in records.Index().Where(pair => !IsComment(Content(pair.Item))))
        {
            foreach (var separator in Separators.Where(separator => isRow(Cells(record, separator))))
            {
                var width = Array.FindLastIndex(Cells(record, separator), cell => cell != "") + 1;
                var headers = index > 0 ? Cells(records[index - 1], separator) : [];
                headers = (index > 1 ? WithUnits(Cells(records[index - 2], separator), headers) : null) ?? headers;
                var hasHeaders = headers.Length >= width && headers.Count(header => header != "") > 1;
                var numbered = Cells(record, separator).Select((_, column) => Invariant($"column {column + 1}"));
                var table = new TextTable(path, hasHeaders ? headers : [.. numbered], separator) { IsHeaderless = !hasHeaders };
                var above = records[..index];
                records[index..].ForEach(row => table.AddRow(row, above));
                table.CheckAlignment();
                return table;
            }
        }

        return null;
    }

    /// <summary>A cell without its quotes and spaces; empty if the row ends before it.</summary>
    public string Text(int row, int column) => (_rows[row].Cells.ElementAtOrDefault(column) ?? "").Trim().Trim('"');

    /// <summary>A cell's number, or that of a part of the cell.</summary>
    public double Number(int row, int column, string? part = null)
    {
        var cell = (part ?? Text(row, column)).Replace('\u2212', '-');
        if (cell is ['[', ..])
        {
            throw Fail(_rows[row].Line, $"the cell under '{Headers[column]}' holds a list; give each frequency a row of its own");
        }

        foreach (var mark in cell.Where(letter => letter is '.' or ','))
        {
            _decimalMark ??= mark;
            if (mark != _decimalMark)
            {
                throw Fail(
                    _rows[row].Line,
                    $"'{cell}' mixes decimal points and commas in one table; use one of them, and no thousands separators"
                );
            }
        }

        var isNumber = double.TryParse(cell.Replace(',', '.'), NumberStyles.Float, CultureInfo.InvariantCulture, out var value);
        return isNumber && double.IsFinite(value)
            ? value
            : throw Fail(_rows[row].Line, $"'{cell}' under '{Headers[column]}' is not a finite number");
    }

    public double[] Numbers(int column) => [.. Enumerable.Range(0, _rows.Count).Select(row => Number(row, column))];

    public InvalidInputException Fail(int line, string cause) => new(Invariant($"{_path}, line {line}: {cause}."));

    public static bool IsSpreadsheetError(string content) => SpreadsheetError().IsMatch(content);

    private static InvalidInputException CutShort(string path, int beginLine) =>
        new(Invariant($"{path}: cut short: the BEGIN on line {beginLine} has no END. Export or copy the file again."));

    private static string Content(TextRecord record) => record.Text.Trim().Trim(Separators).Trim('"');

    private static string[] Cells(TextRecord record, char separator) =>
        Array.ConvertAll(Split(record.Text, separator), cell => cell.Trim());

    private static TextTable? AsHeader(string path, List<TextRecord> records, int index, Func<string[], bool> isHeader)
    {
        foreach (var separator in Separators)
        {
            var cells = Cells(records[index], separator);
            if (index > 0 && WithUnits(Cells(records[index - 1], separator), cells) is { } joined && isHeader(joined))
            {
                return new TextTable(path, joined, separator);
            }

            if (isHeader(cells))
            {
                return new TextTable(path, cells, separator);
            }
        }

        return null;
    }

    /// <summary>Headers from a row of names over a row of units; null if the rows are not such.</summary>
    private static string[]? WithUnits(string[] names, string[] units)
    {
        units = Array.ConvertAll(units, cell => cell == "-" ? "" : cell);
        var areUnits = units.Any(cell => cell != "") && units.All(cell => cell == "" || BareUnit().IsMatch(cell));
        var areNames = names.Length == units.Length && names.Zip(units).All(pair => pair.Second == "" || pair.First.Trim() != "");
        return areUnits && areNames
            ? [.. names.Zip(units, (name, unit) => unit == "" ? name.Trim() : $"{name.Trim()} ({unit.Trim('(', ')', '[', ']')})")]
            : null;
    }

    // A remark under a header may have the header's words in it; only a like line takes a header's place.
    private bool Outranks(TextTable? above, string content) =>
        above is null || above._separator == ' ' || (_separator != ' ' && !IsComment(content));

    // A spreadsheet's error values start like comments.
    private static bool IsComment(string content) => content[0] is '!' or '#' or '%' && !IsSpreadsheetError(content);

    private static string[] Split(string line, char separator)
    {
        if (separator == ' ')
        {
            var content = line.Trim();
            return SpaceBetweenCells().Split(content != "" && IsComment(content) ? content.TrimStart('#', '!', '%').Trim() : content);
        }

        if (!line.Contains('"') || line.Count(letter => letter == '"') % 2 == 1)
        {
            return line.Split(separator);
        }

        using var reader = Sep.New(separator).Reader(options => options with { HasHeader = false, Unescape = true }).FromText(line);
        return reader.MoveNext() ? reader.Current[..].ToStringsArray() : [];
    }

    private bool IsRowOfNumbers(string line)
    {
        var cells = Array.FindAll(Split(line, _separator), cell => cell.Trim() != "");
        return cells.Length > 1 && cells.All(IsNumber);
    }

    private static bool IsNumber(string cell) => double.TryParse(cell, CultureInfo.InvariantCulture, out _);

    // Between spaces, a header of two words shifts every column after it.
    private void CheckAlignment()
    {
        if (_separator == ' ' && _rows is [var first, ..] && _rows.TrueForAll(row => row.Cells.Length < Headers.Length))
        {
            throw Fail(
                first.Line,
                Invariant($"there are {first.Cells.Length} cells under the {Headers.Length} headers '{string.Join("', '", Headers)}'")
                    + "; separate them with commas or tabs"
            );
        }
    }

    // A script that appends to a log writes its titles and headers again.
    private void AddRow(TextRecord record, List<TextRecord> above)
    {
        if (_rows is not [] && _linesAbove.Count == 0)
        {
            _linesAbove.UnionWith(above.Select(Content));
        }

        var (line, content) = (record.Line, Content(record));
        if (content == "" || IsComment(content) || _linesAbove.Contains(content))
        {
            return;
        }

        var cells = Split(record.Text, _separator);
        if (cells is [var first, ..] && first.Trim() != "" && Headers.Contains(first.Trim()) && !cells.Any(IsNumber))
        {
            throw Fail(line, "this header differs from the first; put each table in a file of its own");
        }

        if (cells.Skip(Headers.Length).Any(cell => !string.IsNullOrWhiteSpace(cell)))
        {
            var remedy = content.Contains('[') ? "put a list in quotes" : "with decimal commas, separate cells with semicolons";
            throw Fail(line, Invariant($"there are {cells.Length} cells under {Headers.Length} headers; {remedy}"));
        }

        // Dashes under the headers are a rule, or say that there are no units.
        var isRule = _rows is [] && cells.All(cell => cell.Trim().Trim('-', '=') == "");
        if (!isRule && cells.Any(cell => !string.IsNullOrWhiteSpace(cell)))
        {
            _rows.Add(new TextRow(line, cells));
        }
    }

    // A unit stays with the word before it: in brackets, or bare after a quantity's name.
    [GeneratedRegex(
        @"\s+(?![\s(\[])(?!(?<=\b(f|freq|frequency)\s)[kmg]?hz\b)"
            + @"(?!(?<=\b(mag|magnitude|amp|amplitude|power|level|(path)?loss|pl|il|s[0-9]{2})\s)"
            + @"(" + UnitOfLevel + @")\b)(?!(?<=\b(phase|ang|angle|arg|s[0-9]{2})\s)(deg|degrees|rad|radians)\b)",
        RegexOptions.IgnoreCase | RegexOptions.CultureInvariant | RegexOptions.ExplicitCapture
    )]
    private static partial Regex SpaceBetweenCells();

    [GeneratedRegex(
        @"^[(\[]?([kmg]?hz|" + UnitOfLevel + @"|deg(rees)?|°|rad(ians)?)[)\]]?$",
        RegexOptions.IgnoreCase | RegexOptions.CultureInvariant
    )]
    private static partial Regex BareUnit();

    // #REF!, #DIV/0!, #NAME?, #N/A, #NV, their translations, and the ##### of a narrow column with cells beside it.
    [GeneratedRegex(@"^(#(\p{Lu}|¡|¿)[\p{Lu}/0_]*[!?]|#N[/.]?[ADV]\b|#{3,}""?[;,\t|]""?-?[0-9])")]
    private static partial Regex SpreadsheetError();
}
