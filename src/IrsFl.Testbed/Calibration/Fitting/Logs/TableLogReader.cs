using System.Globalization;
using System.Numerics;
using System.Text.RegularExpressions;
using IrsFl.Testbed.Formats;

namespace IrsFl.Testbed.Calibration.Fitting.Logs;

/// <summary>A log as a text table: a row for each pattern, or for each pattern and frequency.</summary>
internal sealed partial class TableLogReader(string path, TextTable table, LogOptions options)
{
    private const int LimitMebibytes = 64;
    private const string Decimal = @"([0-9]+\.?[0-9]*|\.[0-9]+)(e[-+]?[0-9]+)?";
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
            [] => throw new InvalidInputException(
                $"{path}: no header row names a pattern and a reading, as 'pattern, power (dBm)' does. "
                    + "Add one, or name your columns with --pattern and --reading."
            ),
            _ => throw new InvalidInputException($"{path}: holds several tables; put each in a file of its own."),
        };
        TextEnd.WarnIfCutShort(path, text);
        return new TableLogReader(path, table, options).Read();
    }

    private static LogColumn[] Columns(string[] headers) => [.. headers.Select((header, index) => new LogColumn(header, index))];

    private static bool IsHeader(LogColumn[] columns, LogOptions options)
    {
        var patterns = PatternColumns(columns, options);
        return patterns is not []
            && columns
                .Except(patterns)
                .Any(column =>
                    column.Role is ColumnRole.Level or ColumnRole.Real or ColumnRole.File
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
        if (!hasNumbers)
        {
            return FromFiles(patterns, Only(ColumnRole.File, "files")!).Checked(Place);
        }

        var series = Located(() => ReadingSeries.Pick(_columns, Values, options));
        var width = series.HeaderFrequenciesHz?.Length ?? 1;
        var log = new PatternLog(
            path,
            patterns,
            series.HeaderFrequenciesHz,
            [.. series.Values.Chunk(width)],
            series.HasPhase,
            series.ReadAs
        );
        return series.HeaderFrequenciesHz is null && Only(ColumnRole.Frequency, "frequencies") is { } frequency
            ? Gather(log, Located(() => frequency.ToHertz(table.Numbers(frequency.Index))))
            : log.Checked(Place);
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

        if (columns[0].Role != ColumnRole.Element)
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

    private Complex[] Values(LogColumn column) => [.. Enumerable.Range(0, table.Rows.Count).Select(row => Value(row, column))];

    private Complex Value(int row, LogColumn column)
    {
        static double Parse(string number) =>
            double.Parse(number.Replace(" ", "").Replace("+-", "-"), CultureInfo.InvariantCulture);
        var cell = table.Text(row, column.Index);
        if (cell.ToUpperInvariant() is "" or "NAN" or "NA" or "N/A")
        {
            return double.NaN;
        }

        if (!char.IsAsciiDigit(cell[^1]) && ComplexNumber().Match(cell) is { Success: true } parts)
        {
            return new Complex(
                parts.Groups["real"].Success ? Parse(parts.Groups["real"].Value) : 0,
                Parse(parts.Groups["imaginary"].Value)
            );
        }

        var withUnit =
            column.Unit is null or ReadingUnit.Db && !char.IsAsciiDigit(cell[^1]) ? Decibels().Match(cell) : Match.Empty;
        return withUnit.Success ? Parse(withUnit.Groups["number"].Value.Replace(',', '.')) : table.Number(row, column.Index);
    }

    // A pattern's second reading at a frequency belongs to its second sweep.
    private PatternLog Gather(PatternLog rows, double[] rowHz)
    {
        double[] frequenciesHz = [.. rowHz.Distinct().Order()];
        var sweepsOf = new Dictionary<byte[], List<Complex[]>>(PatternComparer.Instance);
        var seen = new Dictionary<(List<Complex[]> Sweeps, int Frequency), int>();
        var gathered = new List<(int Row, Complex[] Sweep)>();
        for (var row = 0; row < rowHz.Length; row++)
        {
            sweepsOf.TryAdd(rows.Patterns[row], []);
            var sweeps = sweepsOf[rows.Patterns[row]];
            var frequency = Array.BinarySearch(frequenciesHz, rowHz[row]);
            var repeat = seen.GetValueOrDefault((sweeps, frequency));
            seen[(sweeps, frequency)] = repeat + 1;
            if (repeat == sweeps.Count)
            {
                CheckSize(gathered.Count + 1, frequenciesHz.Length);
                sweeps.Add([.. frequenciesHz.Select(_ => (Complex)double.NaN)]);
                gathered.Add((row, sweeps[^1]));
            }

            sweeps[repeat][frequency] = rows.Readings[row][0];
        }

        var log = rows with
        {
            Patterns = [.. gathered.Select(entry => rows.Patterns[entry.Row])],
            FrequenciesHz = frequenciesHz,
            Readings = [.. gathered.Select(entry => entry.Sweep)],
        };
        return log.Checked(index => Place(gathered[index].Row));
    }

    private PatternLog FromFiles(byte[][] patterns, LogColumn column)
    {
        var traces = new List<Trace>();
        for (var row = 0; row < patterns.Length; row++)
        {
            var line = table.Rows[row].Line;
            var name = table.Text(row, column.Index) is not "" and var cell ? cell : throw table.Fail(line, "no file is named");
            var file = Path.Combine(Path.GetDirectoryName(path) ?? "", name.Replace('\\', '/'));
            var trace = InvalidInputException.At($"{path}, {Place(row)}", () => Trace.ReadChosen(file, ChooseTrace));
            traces.Add(trace);
            CheckSize(patterns.Length, trace.Values.Length);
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
            [.. traces.Select(trace => trace.Values)],
            HasPhase: true,
            readAs
        );
    }

    // A path through a surface is a transmission.
    private string? ChooseTrace(IReadOnlyList<string> names) => options.ReadingName ?? (names.Count > 1 ? "S21" : null);

    private void CheckSize(int patternCount, int frequencyCount)
    {
        if ((long)patternCount * frequencyCount > PatternLog.MaxReadings)
        {
            throw new InvalidInputException(
                Invariant(
                    $"{path}: {patternCount} patterns x {frequencyCount} frequencies is past the limit of {PatternLog.MaxReadings}."
                )
            );
        }
    }

    // As Python, NumPy and MATLAB print them.
    [GeneratedRegex(
        @"^\(?\s*((?<real>[-+]?" + Decimal + @")\s*(?=[-+]))?(?<imaginary>(\+-|[-+])?\s*" + Decimal + @")[ij]\)?$",
        RegexOptions.IgnoreCase | RegexOptions.CultureInvariant
    )]
    private static partial Regex ComplexNumber();

    [GeneratedRegex(@"^(?<number>[-+]?[0-9]+([.,][0-9]+)?) ?dBm?$", RegexOptions.IgnoreCase | RegexOptions.CultureInvariant)]
    private static partial Regex Decibels();
}
