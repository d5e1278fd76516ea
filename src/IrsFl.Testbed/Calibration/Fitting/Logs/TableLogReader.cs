using System.Globalization;
using System.Numerics;
using IrsFl.Testbed.Formats;

namespace IrsFl.Testbed.Calibration.Fitting.Logs;

/// <summary>A log as a text table: a row for each pattern, or for each pattern and frequency.</summary>
internal sealed class TableLogReader(string path, TextTable table, LogOptions options)
{
    private const int LimitMebibytes = 64;
    private readonly LogColumn[] _columns = Columns(table.Headers);

    public static PatternLog Read(string path, LogOptions options)
    {
        var text = InputFile.ReadText(path, LimitMebibytes);

        // OpenSourceRIS's command starts like a comment. Among bare patterns it is one.
        text = text.Contains("\n0x", StringComparison.Ordinal)
            ? text
            : text.Replace("\n!0x", "\n0x").Replace("\n\"!0x", "\n\"0x");
        var table = TextTable.Find(path, text, headers => IsHeader(Columns(headers), options)) switch
        {
            [{ Rows.Count: > 0 } only] => only,
            [_] => throw new InvalidInputException($"{path}: there are no rows under the header."),
            [] => ByPosition(path, text, options),
            _ => throw new InvalidInputException($"{path}: holds several tables; put each in a file of its own."),
        };
        TextEnd.WarnIfCutShort(path, text);
        string? Named(string? choice) =>
            Position(choice) is { } column && column < table.Headers.Length && !table.Headers.Contains(choice)
                ? table.Headers[column]
                : choice;
        var byName = options with { PatternName = Named(options.PatternName), ReadingName = Named(options.ReadingName) };
        return new TableLogReader(path, table, byName).Read();
    }

    /// <summary>The column, from 0, that a choice such as --reading 2 means if no header is that number.</summary>
    private static int? Position(string? choice) =>
        int.TryParse(choice, NumberStyles.None, CultureInfo.InvariantCulture, out var number) && number > 0 ? number - 1 : null;

    private static TextTable ByPosition(string path, string text, LogOptions options)
    {
        if (
            (Position(options.PatternName), Position(options.ReadingName)) is not ({ } pattern, { } reading)
            || pattern == reading
        )
        {
            throw new InvalidInputException(
                $"{path}: no header row names a pattern and a reading, as 'pattern, power (dBm)' does. Add one; or give your "
                    + "columns' names, or both their numbers from 1, as in --pattern 1 --reading 2."
            );
        }

        // A first row with one broken cell is refused by its line, and not taken for a header.
        bool IsRow(string[] cells) =>
            cells.Length > Math.Max(pattern, reading)
            && (
                PatternText.MayBePattern(cells[pattern])
                    ? cells[pattern].Length > 2 || ReadingCells.MayBeReading(cells[reading])
                    : cells[reading] is ['-', >= '0' and <= '9', ..]
            );
        var table = TextTable.FromFirstRow(path, text, IsRow)
            ?? throw new InvalidInputException(
                Invariant($"{path}: no line has a pattern in column {pattern + 1} and a number in column {reading + 1}.")
            );
        if (table.IsHeaderless && table.Rows.Any(row => row.Cells.Count(cell => cell.Trim() != "") > 2))
        {
            InputWarnings.Raise(
                $"{path}: without a header only two columns are read; add one if another holds a frequency or a phase."
            );
        }

        return table;
    }

    private static LogColumn[] Columns(string[] headers) => [.. headers.Select((header, index) => new LogColumn(header, index))];

    private static bool IsHeader(LogColumn[] columns, LogOptions options)
    {
        var patterns = PatternColumns(columns, options);
        return patterns is not []
            && columns
                .Except(patterns)
                .Any(column =>
                    column.NamesReading
                    || column.Role == ColumnRole.File
                    || (options.ReadingName is { } name && column.IsCalled(name))
                );
    }

    private static LogColumn[] PatternColumns(LogColumn[] columns, LogOptions options)
    {
        if (options.PatternName is { } name)
        {
            return Array.FindAll(columns, column => column.IsCalled(name));
        }

        var elements = Array.FindAll(columns, column => column.Role == ColumnRole.Element);
        var whole = Array.FindAll(columns, column => column.Role == ColumnRole.Pattern);
        return elements.Length > 1 ? elements : whole;
    }

    private PatternLog Read()
    {
        var patterns = Patterns();
        var isNamedColumn = options.ReadingName is { } name && _columns.Any(column => column.IsCalled(name));
        var hasNumbers = isNamedColumn || _columns.Any(column => column.Role is ColumnRole.Level or ColumnRole.Real);
        if (!hasNumbers && Only(ColumnRole.File, "files") is { } files)
        {
            return FromFiles(patterns, files);
        }

        var cells = new ReadingCells(table, _columns);
        var series = Located(() => cells.MeanOfLists(ReadingSeries.Pick(_columns, cells.Values, options)));
        var width = series.HeaderFrequenciesHz?.Length ?? 1;
        var log = new PatternLog(
            path,
            patterns,
            series.HeaderFrequenciesHz,
            [.. series.Values.Chunk(width)],
            series.HasPhase,
            series.ReadAs
        )
        {
            Reference = series.Reference,
            Doubt = series.Doubt,
            PlaceOf = (row, _) => Place(row),
        };
        return series.HeaderFrequenciesHz is null && Only(ColumnRole.Frequency, "frequencies") is { } frequency
            ? Located(() => FrequencyRows.Gather(log, frequency.ToHertz(table.Numbers(frequency.Index))))
            : log;
    }

    private byte[][] Patterns()
    {
        var text = new PatternText(options, (row, cause) => table.Fail(table.Rows[row].Line, cause));
        var rows = Enumerable.Range(0, table.Rows.Count);
        var columns = PatternColumns(_columns, options);
        if (columns is [var only])
        {
            return text.Parse([.. rows.Select(row => table.Text(row, only.Index))], only);
        }

        if (columns is [] || columns[0].Role != ColumnRole.Element)
        {
            throw new InvalidInputException(
                $"{path}: several columns may be the pattern. Choose with --pattern from: {LogColumn.List(columns)}."
            );
        }

        columns = [.. columns.OrderBy(column => column.ElementNumber)];
        var first = Math.Min(1, columns[0].ElementNumber);
        foreach (var (place, column) in columns.Index().Where(pair => pair.Item.ElementNumber != first + pair.Index))
        {
            throw new InvalidInputException(Invariant($"{path}: '{column.Header}' stands where element {first + place} should."));
        }

        return text.FromNumbers([.. rows.Select(row => Array.ConvertAll(columns, column => table.Number(row, column.Index)))]);
    }

    // The table's own errors name the file already.
    private T Located<T>(Func<T> work)
    {
        try
        {
            return work();
        }
        catch (InvalidInputException cause) when (!cause.Message.StartsWith(path + ", line", StringComparison.Ordinal))
        {
            throw new InvalidInputException($"{path}: {cause.Message}", cause);
        }
    }

    private string Place(int row) => Invariant($"line {table.Rows[row].Line}");

    private LogColumn? Only(ColumnRole role, string what) =>
        Array.FindAll(_columns, column => column.Role == role) is { Length: > 1 } several
            ? throw new InvalidInputException($"{path}: {LogColumn.List(several)} may each hold the {what}; keep one.")
            : Array.Find(_columns, column => column.Role == role);

    private PatternLog FromFiles(byte[][] patterns, LogColumn column)
    {
        var traces = new List<Trace>();
        for (var row = 0; row < patterns.Length; row++)
        {
            var line = table.Rows[row].Line;
            var name = table.Text(row, column.Index) is not "" and var cell ? cell : throw table.Fail(line, "no file is named");
            var file = Path.Combine(Path.GetDirectoryName(path) ?? "", name.Replace('\\', '/'));
            var trace = InvalidInputException.At($"{path}, {Place(row)}", () => Trace.ReadWithGaps(file, ChooseTrace));
            traces.Add(trace);
            InvalidInputException.At(path, () => PatternLog.CheckSize(patterns.Length, trace.Values.Length));
            if (trace.Name != traces[0].Name || !PatternLog.AreSame(traces[0].FrequenciesHz, trace.FrequenciesHz))
            {
                throw table.Fail(line, $"{name} does not have the trace and the frequencies of {traces[0].Source}");
            }
        }

        var readAs = $"{(traces[0].Name == "" ? "the trace" : traces[0].Name)} of the files under '{column.Header}'";
        return new PatternLog(
            path,
            patterns,
            traces[0].FrequenciesHz,
            [
                .. traces.Select(trace =>
                    Array.ConvertAll(trace.Values, value => Complex.IsNaN(value) ? PatternLog.Invalid : value)
                ),
            ],
            HasPhase: true,
            readAs
        )
        {
            PlaceOf = (row, point) =>
                Invariant($"{Place(row)} ({table.Text(row, column.Index)}, line {traces[row].Lines[point]})"),
        };
    }

    // A path through a surface is a transmission.
    private string? ChooseTrace(IReadOnlyList<string> names) => options.ReadingName ?? (names.Count > 1 ? "S21" : null);
}
