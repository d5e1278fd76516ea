using System.Globalization;
using System.Numerics;
using System.Text.RegularExpressions;
using IrsFl.Testbed.Formats;

namespace IrsFl.Testbed.Calibration.Fitting.Logs;

/// <summary>The readings in a table's cells: numbers, levels with their unit, or an analyser's whole trace.</summary>
internal sealed partial class ReadingCells
{
    private const string Decimal = @"([0-9]+\.?[0-9]*|\.[0-9]+)(e[-+]?[0-9]+)?";
    private static readonly string[] ListGaps = [";", ", ", " "];
    private readonly TextTable _table;
    private readonly Dictionary<LogColumn, LevelUnit?[]> _unitsByRow;

    public ReadingCells(TextTable table, LogColumn[] columns)
    {
        _table = table;
        _unitsByRow = UnitColumns.Find(table, columns);
        foreach (var column in columns)
        {
            var first = Rows.Select(row => table.Text(row, column.Index)).FirstOrDefault(cell => !IsBlank(cell));
            column.CellUnit = first is null ? null : WithUnit(first)?.Unit;
            column.CellUnit ??= _unitsByRow.GetValueOrDefault(column)?.OfType<LevelUnit>().First();
        }
    }

    private IEnumerable<int> Rows => Enumerable.Range(0, _table.Rows.Count);

    /// <summary>Whether a cell could be a reading, and so is no header.</summary>
    public static bool MayBeReading(string cell) => IsBlank(cell) || StartOfNumber().IsMatch(cell);

    /// <summary>A value for each row; or, where cells hold lists, all of each row's values. NaN where one is missing.</summary>
    public Complex[] Values(LogColumn column)
    {
        string[][] lists = [.. Rows.Select(row => Parts(_table.Text(row, column.Index)))];
        var length = lists
            .Where(list => list is not [])
            .CountBy(list => list.Length)
            .DefaultIfEmpty(new(1, 0))
            .MaxBy(count => count.Value)
            .Key;
        if (length == 2)
        {
            throw _table.Fail(
                _table.Rows[Array.FindIndex(lists, list => list.Length == 2)].Line,
                $"the cells under '{column.Header}' hold two values, which may be [re, im] or [dB, deg] and no trace; "
                    + "give each a column of its own"
            );
        }

        PatternLog.CheckSize(lists.Length, length);
        IEnumerable<Complex> Of(string[] list, int row) =>
            list is [] ? Enumerable.Repeat((Complex)double.NaN, length)
            : list.Length == length ? list.Select(part => Value(row, column, part))
            : throw _table.Fail(
                _table.Rows[row].Line,
                Invariant($"the cell under '{column.Header}' holds {list.Length} values, but most hold {length}")
            );
        return [.. lists.SelectMany(Of)];
    }

    /// <summary>Takes each cell's list of levels for repeated readings, and gives the mean power of the valid ones.</summary>
    public ReadingSeries MeanOfLists(ReadingSeries series)
    {
        var width = series.HeaderFrequenciesHz?.Length ?? 1;
        var length = series.Values.Length / width / _table.Rows.Count;
        if (length == 1)
        {
            return series;
        }

        if (series.HasPhase)
        {
            throw new InvalidInputException(
                "the cells hold lists of complex readings; give each frequency a row or a column of its own."
            );
        }

        static Complex Rms(Complex[] amplitudes) =>
            Array.FindAll(amplitudes, amplitude => !PatternLog.IsGap(amplitude)) is [_, ..] valid
                ? Math.Sqrt(Units.MeanPower(valid))
                : amplitudes[0];
        var gaps = series.Values.Count(PatternLog.IsGap) is > 0 and var count
            ? Invariant($" (without {count} in all that are missing or invalid)")
            : "";
        IEnumerable<Complex> Means(Complex[] row) =>
            Enumerable
                .Range(0, width)
                .Select(column => Rms([.. Enumerable.Range(0, length).Select(point => row[(point * width) + column])]));
        return series with
        {
            Values = [.. series.Values.Chunk(width * length).SelectMany(Means)],
            ReadAs = Invariant($"{series.ReadAs}, taking the mean power of each cell's {length} values{gaps}"),
        };
    }

    private static bool IsBlank(string cell) => cell.ToUpperInvariant() is "" or "NAN" or "NA" or "N/A";

    // Without brackets, it takes several numbers with decimal points to tell a list from one number with commas.
    private static string[] Parts(string cell)
    {
        var isBracketed = cell is ['[', .., ']'];
        var inner = isBracketed ? cell[1..^1].Trim() : cell;
        if (IsBlank(inner))
        {
            return [];
        }

        if (isBracketed ? NegativeWithDecimalComma().IsMatch(inner) : !BareList().IsMatch(inner))
        {
            return [inner];
        }

        // The comma comes last, since it may be a decimal one.
        var gap = Array.Find(ListGaps, inner.Contains) ?? ",";
        return Array.ConvertAll(inner.Split(gap, StringSplitOptions.RemoveEmptyEntries | StringSplitOptions.TrimEntries), part =>
            part.Trim('\'')
        );
    }

    private static (string Number, LevelUnit Unit)? WithUnit(string cell) =>
        char.IsLetter(cell[^1])
        && NumberAndWord().Match(cell) is { Success: true } match
        && LevelUnit.Parse(match.Groups["word"].Value) is { } unit
            ? (match.Groups["number"].Value, unit)
            : null;

    private Complex Value(int row, LogColumn column, string text)
    {
        static double Parse(string number) =>
            double.Parse(number.Replace(" ", "").Replace("+-", "-"), CultureInfo.InvariantCulture);
        if (IsBlank(text))
        {
            return double.NaN;
        }

        if (!char.IsAsciiDigit(text[^1]) && ComplexNumber().Match(text) is { Success: true } parts)
        {
            var reading = new Complex(
                parts.Groups["real"].Success ? Parse(parts.Groups["real"].Value) : 0,
                Parse(parts.Groups["imaginary"].Value)
            );
            return UnitInRow(row, column) is { Scale: LevelScale.Amplitude } volts
                ? reading * InColumnUnit(1, volts, row, column)
                : reading;
        }

        var withUnit = WithUnit(text);
        var level = _table.Number(row, column.Index, withUnit?.Number ?? text);
        if (InvalidMarks.IsLevel(level))
        {
            return level;
        }

        return (withUnit?.Unit ?? UnitInRow(row, column)) is { } unit ? InColumnUnit(level, unit, row, column) : level;
    }

    private LevelUnit? UnitInRow(int row, LogColumn column) =>
        _unitsByRow.TryGetValue(column, out var units)
            ? units[row] ?? throw _table.Fail(_table.Rows[row].Line, $"the unit that is given for '{column.Header}' is not known")
            : null;

    // A meter that ranges by itself changes its unit from row to row.
    private double InColumnUnit(double level, LevelUnit unit, int row, LogColumn column)
    {
        var target = column.Unit ?? LevelUnit.Db;

        // People write dB for dBm, in the cells or in the header.
        var cellSaysJustDb = unit == LevelUnit.Db && target.Scale == LevelScale.Db;
        var headerSaysJustDb = target == LevelUnit.Db && unit is { Scale: LevelScale.Db, OffsetDb: 0 };
        if (unit == target || cellSaysJustDb || headerSaysJustDb)
        {
            return level;
        }

        var converted = target.FromAmplitude(unit.ToAmplitude(level));
        return unit.Reference == target.Reference && !double.IsNaN(converted)
            ? converted
            : throw _table.Fail(
                _table.Rows[row].Line,
                $"'{_table.Text(row, column.Index)}' does not fit the unit of the others under '{column.Header}'"
            );
    }

    // As Python, NumPy and MATLAB print them.
    [GeneratedRegex(
        @"^\(?\s*((?<real>[-+]?" + Decimal + @")\s*(?=[-+]))?(?<imaginary>(\+-|[-+])?\s*" + Decimal + @")[ij]\)?$",
        RegexOptions.IgnoreCase | RegexOptions.CultureInvariant
    )]
    private static partial Regex ComplexNumber();

    [GeneratedRegex(@"^(?<number>[-+\u2212]?[0-9]+([.,][0-9]+)?([eE][-+]?[0-9]+)?)\s?(?<word>\p{L}{1,10})$")]
    private static partial Regex NumberAndWord();

    [GeneratedRegex(
        @"^[-+]?[0-9]+\.[0-9]+([eE][-+]?[0-9]+)?(([,;] ?| +)[-+]?[0-9]+\.[0-9]+([eE][-+]?[0-9]+)?)+$",
        RegexOptions.ExplicitCapture
    )]
    private static partial Regex BareList();

    [GeneratedRegex("^-[0-9]+,[0-9]+$")]
    private static partial Regex NegativeWithDecimalComma();

    [GeneratedRegex(@"^[\[( ]*[-+\u2212]?[.,]?[0-9]")]
    private static partial Regex StartOfNumber();
}
