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

    public ReadingCells(TextTable table, LogColumn[] columns)
    {
        _table = table;
        foreach (var column in columns)
        {
            var first = Rows.Select(row => table.Text(row, column.Index)).FirstOrDefault(cell => !IsBlank(cell));
            column.CellUnit = first is null ? null : WithUnit(first)?.Unit;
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

    /// <summary>Takes each cell's list of levels for repeated readings, and gives their mean power.</summary>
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
            Array.FindIndex(amplitudes, Complex.IsNaN) is >= 0 and var gap
                ? amplitudes[gap]
                : Math.Sqrt(Units.Energy(amplitudes) / amplitudes.Length);
        IEnumerable<Complex> Means(Complex[] row) =>
            Enumerable
                .Range(0, width)
                .Select(column => Rms([.. Enumerable.Range(0, length).Select(point => row[(point * width) + column])]));
        return series with
        {
            Values = [.. series.Values.Chunk(width * length).SelectMany(Means)],
            ReadAs = Invariant($"{series.ReadAs}, taking the mean power of each cell's {length} values"),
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
        && new HeaderWords(match.Groups["word"].Value) is { All: [_], Unit: { } unit }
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
            return new Complex(
                parts.Groups["real"].Success ? Parse(parts.Groups["real"].Value) : 0,
                Parse(parts.Groups["imaginary"].Value)
            );
        }

        if (WithUnit(text) is not var (number, unit))
        {
            return _table.Number(row, column.Index, text);
        }

        // A meter that ranges by itself changes its unit from row to row.
        var level = _table.Number(row, column.Index, number);
        var target = column.Unit ?? LevelUnit.Db;
        var isPlainDb = (unit == LevelUnit.Db || (target == LevelUnit.Db && unit.OffsetDb == 0)) && unit.Scale == target.Scale;
        return unit == target || isPlainDb || InvalidMarks.IsLevel(level) ? level
            : unit.Reference == target.Reference && (level >= 0 || unit.Scale == LevelScale.Db)
                ? target.FromAmplitude(unit.ToAmplitude(level))
            : throw _table.Fail(_table.Rows[row].Line, $"'{text}' does not fit the unit of the others under '{column.Header}'");
    }

    // As Python, NumPy and MATLAB print them.
    [GeneratedRegex(
        @"^\(?\s*((?<real>[-+]?" + Decimal + @")\s*(?=[-+]))?(?<imaginary>(\+-|[-+])?\s*" + Decimal + @")[ij]\)?$",
        RegexOptions.IgnoreCase | RegexOptions.CultureInvariant
    )]
    private static partial Regex ComplexNumber();

    [GeneratedRegex(@"^(?<number>[-+\u2212]?[0-9]+([.,][0-9]+)?([eE][-+]?[0-9]+)?)\s?(?<word>\p{L}{1,4})$")]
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
