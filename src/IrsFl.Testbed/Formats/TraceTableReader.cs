using System.Globalization;
using System.Numerics;
using System.Text.RegularExpressions;
using nietras.SeparatedValues;

namespace IrsFl.Testbed.Formats;

/// <summary>Tables whose headers name frequency, magnitude and phase. A Keysight CSV is such a table between BEGIN and END.</summary>
internal sealed partial class TraceTableReader(string path, TraceColumn[] columns, char separator)
{
    // Above this a bare frequency can only be in hertz.
    private const double SurelyHertz = 1e8;
    private const double LargestLinearMagnitude = 1.5;
    private static readonly char[] Separators = [';', '\t', ',', '|', ' '];
    private readonly List<(int Line, string[] Cells)> _rows = [];
    private char? _decimalMark;

    public static Trace Read(string path, string text, string? parameter)
    {
        var traces = FindTables(path, text)
            .SelectMany(table => table.Traces().Select(pair => (Table: table, pair.First, pair.Second)))
            .ToArray();
        if (traces is [])
        {
            throw new InvalidInputException(
                $"{path}: holds no S-parameters: no header row names frequency, magnitude and phase, as in 'Frequency (GHz), Magnitude (dB), Phase (deg)'."
            );
        }

        var wanted = TraceColumn.Normalise(parameter ?? "S11");
        var matches =
            traces is [var only] && (parameter is null || only.First.TraceName == "")
                ? traces
                : [.. traces.Where(trace => trace.First.TraceName == wanted)];
        return matches is [var (table, first, second)]
            ? table.Extract(first, second)
            : throw new InvalidInputException(
                matches is []
                    ? $"{path}: there is no {wanted}. Choose with --parameter from: {string.Join(", ", traces.Select(trace => trace.First.TraceName))}."
                    : $"{path}: {wanted} is in several tables; keep one."
            );
    }

    private static List<TraceTableReader> FindTables(string path, string text)
    {
        var tables = new List<TraceTableReader>();
        TraceTableReader? open = null;
        foreach (var (index, line) in text.Split('\n').Index())
        {
            var content = line.Trim().Trim(Separators).Trim('"');
            if (content.Split(Separators)[0].Trim('"').Equals("END", StringComparison.OrdinalIgnoreCase))
            {
                open = null;
            }
            else if (open is null)
            {
                open = Separators
                    .Select(mark => new TraceTableReader(path, [.. Split(line, mark).Select(TraceColumn.Parse)], mark))
                    .FirstOrDefault(table => table.Traces().Any());
                tables.AddRange(open is null ? [] : [open]);
            }
            else if (content is not ("" or ['!' or '#' or '%', ..]))
            {
                open.AddRow(index + 1, line);
            }
        }

        return tables;
    }

    private static string[] Split(string line, char separator)
    {
        if (separator == ' ')
        {
            return SpaceBetweenCells().Split(line.Trim().TrimStart('#', '!', '%').Trim());
        }

        if (!line.Contains('"') || line.Count(letter => letter == '"') % 2 == 1)
        {
            return line.Split(separator);
        }

        using var reader = Sep.New(separator)
            .Reader(options => options with { HasHeader = false, Unescape = true })
            .FromText(line);
        return reader.MoveNext() ? reader.Current[..].ToStringsArray() : [];
    }

    private void AddRow(int line, string text)
    {
        var cells = Split(text, separator);
        if (cells.Skip(columns.Length).Any(cell => !string.IsNullOrWhiteSpace(cell)))
        {
            throw Fail(
                line,
                Invariant(
                    $"there are {cells.Length} cells under {columns.Length} headers; with decimal commas, separate cells with semicolons"
                )
            );
        }

        if (cells.Any(cell => !string.IsNullOrWhiteSpace(cell)))
        {
            _rows.Add((line, cells));
        }
    }

    private IEnumerable<(TraceColumn First, TraceColumn Second)> Traces() =>
        from first in columns
        where columns.Any(column => column.Quantity == Quantity.Frequency)
        from second in columns
        where
            first.TraceName == second.TraceName
            && (first.Quantity, second.Quantity) is (Quantity.Magnitude, Quantity.Phase) or (Quantity.Real, Quantity.Imaginary)
        select (first, second);

    private Trace Extract(TraceColumn first, TraceColumn second)
    {
        if (_rows is [])
        {
            throw new InvalidInputException($"{path}: there are no rows under the header.");
        }

        var frequency = columns.First(column => column.Quantity == Quantity.Frequency);
        double[] frequencies = Numbers(frequency),
            firsts = Numbers(first),
            seconds = Numbers(second);
        var hertz = Trace.HertzPer(frequency.Unit)
            ?? (frequencies.Max() >= SurelyHertz ? 1 : throw NeedsUnit(frequency, "(GHz), (MHz) or (Hz)"));
        Complex[] values =
            first.Quantity == Quantity.Real
                ? [.. firsts.Zip(seconds, (real, imaginary) => new Complex(real, imaginary))]
                : [.. Magnitudes(first, firsts).Zip(Radians(second, seconds), Complex.FromPolarCoordinates)];
        int[] order = [.. Enumerable.Range(0, values.Length).OrderBy(row => frequencies[row])];
        foreach (var (place, row) in order.Index())
        {
            if (frequencies[row] < 0 || (place > 0 && frequencies[row] == frequencies[order[place - 1]]))
            {
                throw Fail(_rows[row].Line, "the frequency is negative or appears twice");
            }
        }

        return new Trace(path, [.. order.Select(row => frequencies[row] * hertz)], [.. order.Select(row => values[row])]);
    }

    private IEnumerable<double> Magnitudes(TraceColumn column, double[] values)
    {
        var isKeysightLinear = column.Header.EndsWith("(MAG)", StringComparison.Ordinal);
        return column.Unit == "DB" || (column.Unit == "" && values.Min() < 0) ? values.Select(Units.AmplitudeFromDb)
            : values.Min() >= 0 && (column.Unit == "LIN" || isKeysightLinear || values.Max() <= LargestLinearMagnitude) ? values
            : throw NeedsUnit(column, "(dB) or (linear)");
    }

    private IEnumerable<double> Radians(TraceColumn column, double[] values) =>
        column.Unit == "RAD" ? values
        : column.Unit == "DEG" || values.Any(value => Math.Abs(value) > 4 * Math.Tau) ? values.Select(double.DegreesToRadians)
        : throw NeedsUnit(column, "(deg) or (rad)");

    private double[] Numbers(TraceColumn column) =>
        [
            .. _rows.Select(row =>
            {
                var cell = (row.Cells.ElementAtOrDefault(column.Index) ?? "").Trim().Trim('"').Replace('\u2212', '-');
                foreach (var mark in cell.Where(letter => letter is '.' or ','))
                {
                    if ((_decimalMark ??= mark) != mark)
                    {
                        throw Fail(
                            row.Line,
                            $"'{cell}' mixes decimal points and commas in one table; use one of them, and no thousands separators"
                        );
                    }
                }

                return
                    double.TryParse(cell.Replace(',', '.'), NumberStyles.Float, CultureInfo.InvariantCulture, out var value)
                    && double.IsFinite(value)
                    ? value
                    : throw Fail(row.Line, $"'{cell}' under '{column.Header}' is not a finite number");
            }),
        ];

    private InvalidInputException NeedsUnit(TraceColumn column, string units) =>
        new($"{path}: the unit of '{column.Header}' cannot be told from its values; add {units} to the header.");

    private InvalidInputException Fail(int line, string cause) => new(Invariant($"{path}, line {line}: {cause}."));

    // A unit in brackets stays with the word before it.
    [GeneratedRegex(@"\s+(?![\s(\[])")]
    private static partial Regex SpaceBetweenCells();
}
