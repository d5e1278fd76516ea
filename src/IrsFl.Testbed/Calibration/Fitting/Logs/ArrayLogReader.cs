using System.Numerics;
using IrsFl.Testbed.Formats;

namespace IrsFl.Testbed.Calibration.Fitting.Logs;

/// <summary>A log as the variables of a .npz or .mat file, which are named like a table's columns.</summary>
internal static class ArrayLogReader
{
    public static PatternLog Read(string path, LogOptions options)
    {
        var arrays = ArrayFile.Read(path);
        return InvalidInputException.At(path, () => Read(path, arrays, options));
    }

    private static PatternLog Read(string path, IReadOnlyList<NamedArray> arrays, LogOptions options)
    {
        LogColumn[] columns = [.. arrays.Select((array, index) => new LogColumn(array.Name, index))];
        var candidates = Array.FindAll(columns, column =>
            options.PatternName is { } name ? column.IsCalled(name) : column.Role == ColumnRole.Pattern
        );
        if (candidates is not [var patternColumn])
        {
            var flaws = arrays.Where(array => array.Flaw is not null).Take(3).Select(array => $" {array.Name} {array.Flaw}.");
            throw new InvalidInputException(
                $"it is not clear which variable holds the patterns. Choose with --pattern from: {LogColumn.List(columns)}."
                    + string.Concat(flaws)
            );
        }

        // A list of frequencies is either of every pattern's sweep, or has an entry for each reading.
        var listedHz = Frequencies(arrays, columns);
        var isListOfSweep = listedHz is not null && !HasFrequencyForEachReading(arrays, columns, listedHz.Length, options);
        var sweepLength = isListOfSweep ? listedHz!.Length : 1;
        var series = ReadingSeries.Pick(columns, column => ByPattern(arrays[column.Index], sweepLength), options);
        if (isListOfSweep && series.HeaderFrequenciesHz is { Length: > 1 })
        {
            throw new InvalidInputException("the frequencies are given twice: in names and in a variable.");
        }

        var frequenciesHz = isListOfSweep ? listedHz : series.HeaderFrequenciesHz;
        if (series.Values.Length is 0 or > PatternLog.MaxReadings)
        {
            throw new InvalidInputException(
                Invariant($"a log has 1 to {PatternLog.MaxReadings} readings, not {series.Values.Length}.")
            );
        }

        Complex[][] sweeps = [.. series.Values.Chunk(frequenciesHz?.Length ?? 1)];
        var patterns = Patterns(arrays[patternColumn.Index], patternColumn, sweeps.Length, options);
        var log = new PatternLog(path, patterns, frequenciesHz, sweeps, series.HasPhase, series.ReadAs)
        {
            Reference = series.Reference,
            Doubt = series.Doubt,
        };
        return frequenciesHz is null && listedHz is not null ? FrequencyRows.Gather(log, listedHz) : log;
    }

    // As a struct array or a table's columns have them.
    private static bool HasFrequencyForEachReading(
        IReadOnlyList<NamedArray> arrays,
        LogColumn[] columns,
        int count,
        LogOptions options
    )
    {
        var readings = columns.Where(column => options.ReadingName is { } name ? column.IsCalled(name) : column.NamesReading);
        NamedArray[] lists = [.. readings.Select(column => arrays[column.Index]).Where(array => array.Count > 1)];
        return lists is not [] && lists.All(array => array.IsVector && array.Count == count);
    }

    /// <summary>The one list; a struct array may repeat it in every entry.</summary>
    private static double[] ListOf(NamedArray array) =>
        array is { IsStacked: true, Shape: [_, > 1 and var length] }
        && array.Values.Chunk(length).All(row => array.Values.AsSpan().StartsWith(row))
            ? array.AsReal()[..length]
            : array.AsReal("a list", -1);

    private static double[]? Frequencies(IReadOnlyList<NamedArray> arrays, LogColumn[] columns) =>
        Array.FindAll(columns, column => column.Role == ColumnRole.Frequency) switch
        {
            [] => null,
            [var only] when ListOf(arrays[only.Index]) is [_, ..] list => only.ToHertz(list),
            var several => throw new InvalidInputException(
                $"{LogColumn.List(several)}: there must be one list of frequencies, not empty."
            ),
        };

    /// <summary>Patterns x frequencies, whichever way round the variable has them.</summary>
    private static Complex[] ByPattern(NamedArray array, int frequencyCount)
    {
        var values = array.AsComplex();
        int[] shape = [.. array.Shape.Where(length => length != 1)];
        if (
            values.Length == 1
            || (frequencyCount == 1 && array.IsVector)
            || (shape is [_, var columns] && columns == frequencyCount)
        )
        {
            return values;
        }

        return shape is [var rows, var patternCount] && rows == frequencyCount
            ? [.. Transpose(values, patternCount).SelectMany(row => row)]
            : throw new InvalidInputException(
                Invariant($"{array.Name} must be patterns x {frequencyCount} frequencies, but it is {array.ShapeText}.")
                    + (frequencyCount == 1 ? " Several frequencies need a variable frequenciesHz." : "")
            );
    }

    private static byte[][] Patterns(NamedArray array, LogColumn column, int count, LogOptions options)
    {
        var text = new PatternText(options, (row, cause) =>
            new InvalidInputException(Invariant($"{array.Name}, pattern {row}: {cause}."))
        );
        if (array.Kind == ArrayKind.Text && array.Count == count)
        {
            return text.Parse(array.AsTexts(), column);
        }

        // NumPy stacks boards along the first axis, and MATLAB along the last.
        var values = array.Kind == ArrayKind.Text ? [] : array.AsReal();
        if (values is not [] && array.Shape is [var first, _, ..] && first == count)
        {
            return text.FromNumbers([.. values.Chunk(values.Length / count)]);
        }

        return values is not [] && array.Shape is [_, .., var last] && last == count
            ? text.FromNumbers(Transpose(values, count))
            : throw new InvalidInputException(
                Invariant($"{array.Name} must be {count} patterns x elements, one for each reading, but it is {array.ShapeText}.")
            );
    }

    private static T[][] Transpose<T>(T[] values, int columns) =>
        [
            .. Enumerable
                .Range(0, columns)
                .Select(column =>
                    Enumerable.Range(0, values.Length / columns).Select(row => values[(row * columns) + column]).ToArray()
                ),
        ];
}
