using System.Numerics;

namespace IrsFl.Testbed.Formats;

/// <summary>One trace of a table whose headers name frequency, and magnitude and phase or real and imaginary parts.</summary>
internal sealed class TraceTableReader(string path, TextTable table, TraceColumn first, TraceColumn second)
{
    // Above this a bare frequency can only be in hertz.
    private const double SurelyHertz = 1e8;
    private const double LargestLinearMagnitude = 1.5;
    private int[] _rows = [];

    private string Name => first.TraceName;

    /// <summary>The decibels, watts or volts that the header gives as its unit.</summary>
    private LevelUnit? Unit => first.Unit == "DB" || first.Unit == first.Words.UnitWord ? first.Words.Unit ?? LevelUnit.Db : null;

    public static Trace Read(string path, string text, TraceChoice choose)
    {
        var traces = new List<TraceTableReader>();
        foreach (var table in TextTable.Find(path, text, headers => Pairs(headers).Any()))
        {
            traces.AddRange(Pairs(table.Headers).Select(pair => new TraceTableReader(path, table, pair.First, pair.Second)));
        }

        if (traces is [])
        {
            throw new InvalidInputException(
                $"{path}: holds no S-parameters: no header row names frequency, magnitude and phase, "
                    + "as in 'Frequency (GHz), Magnitude (dB), Phase (deg)'."
            );
        }

        string[] names = [.. traces.Select(trace => trace.Name).Distinct()];
        var parameter = choose(names);
        var isOnlyChoice = names is [var only] && (parameter is null || only == "");
        var wanted = isOnlyChoice ? names[0] : TraceColumn.Normalise(parameter ?? "S11");
        return traces.FindAll(trace => trace.Name == wanted) switch
        {
            [var trace] => trace.Extract(),
            [] => throw new InvalidInputException(
                $"{path}: there is no {wanted}. Choose with --parameter from: {Trace.List(names)}."
            ),
            _ => throw new InvalidInputException(
                $"{path}: {Trace.List([wanted])} is in several tables or pairs of columns; keep one, or name each in its headers."
            ),
        };
    }

    private static IEnumerable<(TraceColumn First, TraceColumn Second)> Pairs(string[] headers)
    {
        TraceColumn[] columns = [.. headers.Select(TraceColumn.Parse)];
        if (!columns.Any(column => column.Quantity == Quantity.Frequency))
        {
            yield break;
        }

        var firsts = Array.FindAll(columns, column => column.Quantity is Quantity.Magnitude or Quantity.Real);
        foreach (var first in firsts)
        {
            var quantity = first.Quantity == Quantity.Real ? Quantity.Imaginary : Quantity.Phase;
            var partners = Array.FindAll(columns, column => column.Quantity == quantity);
            var named = Array.FindAll(partners, column => column.TraceName == first.TraceName);
            // In "S11 (dB), Phase (deg)" the phase has no name: it goes with the only magnitude, or with its left neighbour.
            var unnamed = partners.Where(column => column.TraceName == "");
            var isOnlyPair = firsts is [_] && unnamed.Any(column => column.SaysPhase);
            var implied = unnamed.Where(column => isOnlyPair ? column.SaysPhase : column.Index == first.Index + 1);
            foreach (var second in named is [] ? implied : named)
            {
                yield return (first, second);
            }
        }
    }

    private Trace Extract()
    {
        if (first.IsOtherQuantity)
        {
            throw new InvalidInputException($"{path}: '{first.Header}' is not an S-parameter; export S-parameters.");
        }

        // Traces side by side may differ in length.
        var frequencyColumns = FrequencyColumns();
        int[] used = [frequencyColumns[0].Index, first.Index, second.Index];
        _rows = [.. Enumerable.Range(0, table.Rows.Count).Where(row => used.Any(column => table.Text(row, column) != ""))];
        if (_rows is [])
        {
            throw new InvalidInputException($"{path}: there are no rows under the header.");
        }

        var frequenciesHz = Hertz(frequencyColumns[0]);
        foreach (var other in frequencyColumns[1..])
        {
            if (frequenciesHz.Zip(Hertz(other)).Any(pair => Math.Abs(pair.First - pair.Second) > 1e-6 * pair.First))
            {
                throw new InvalidInputException(
                    $"{path}: both '{frequencyColumns[0].Header}' and '{other.Header}' may be the frequency of '{first.Header}'; "
                        + "keep one."
                );
            }
        }

        var scale = Unit is { Scale: LevelScale.Amplitude } volts ? volts.ToAmplitude(1) : 1;
        var values = first.Quantity == Quantity.Real
            ? Numbers(first).Zip(Numbers(second), (real, imaginary) => scale * new Complex(real, imaginary))
            : Magnitudes().Zip(Radians(), Complex.FromPolarCoordinates);
        return InRisingOrder(frequenciesHz, [.. values]);
    }

    /// <summary>
    /// The columns that may be this trace's frequencies: by its name, else without a name, and then by their place.
    /// </summary>
    private TraceColumn[] FrequencyColumns()
    {
        TraceColumn[] columns = [.. table.Headers.Select(TraceColumn.Parse)];
        var all = Array.FindAll(columns, column => column.Quantity == Quantity.Frequency);
        var named = Array.FindAll(all, column => column.TraceName == Name);
        var unnamed = Array.FindAll(all, column => column.TraceName == "");
        var candidates = new[] { named, unnamed, all }.First(found => found is not []);
        if (candidates is [_] || candidates[0].Index > first.Index || candidates[^1].Index > columns.Last(IsValue).Index)
        {
            return candidates;
        }

        // Each block of columns starts with its frequencies, so those that other values follow belong to an earlier block.
        var nearest = candidates.Last(column => column.Index < first.Index);
        var blockStart = columns.Take(nearest.Index).LastOrDefault(IsValue)?.Index ?? -1;
        return Array.FindAll(candidates, column => column.Index > blockStart && column.Index <= nearest.Index);
    }

    private static bool IsValue(TraceColumn column) => column.Quantity is not (Quantity.Other or Quantity.Frequency);

    private Trace InRisingOrder(double[] frequenciesHz, Complex[] values)
    {
        var kept = new List<int>();
        foreach (var point in Enumerable.Range(0, values.Length).OrderBy(point => frequenciesHz[point]))
        {
            var line = table.Rows[_rows[point]].Line;
            if (frequenciesHz[point] < 0)
            {
                throw table.Fail(line, "the frequency is negative");
            }

            if (kept is not [.., var last] || frequenciesHz[last] != frequenciesHz[point])
            {
                kept.Add(point);
            }
            else if (!values[last].Equals(values[point]))
            {
                throw table.Fail(line, "the frequency appears twice, with different values");
            }
        }

        double[] keptHz = [.. kept.Select(point => frequenciesHz[point])];
        return new Trace(path, keptHz, [.. kept.Select(point => values[point])])
        {
            Name = Name,
            Lines = [.. kept.Select(point => table.Rows[_rows[point]].Line)],
        };
    }

    private double[] Hertz(TraceColumn column)
    {
        var numbers = Array.ConvertAll(_rows, row => table.Number(row, column.Index));
        var hertzPerUnit = Trace.HertzPer(column.Unit);
        hertzPerUnit ??= numbers.Max() >= SurelyHertz ? 1 : throw NeedsUnit(column, "(GHz), (MHz) or (Hz)");
        return Array.ConvertAll(numbers, number => number * hertzPerUnit.Value);
    }

    private IEnumerable<double> Magnitudes()
    {
        if (first.Words.UnitFlaw is { } flaw)
        {
            throw new InvalidInputException($"{path}: {flaw}.");
        }

        var numbers = Numbers(first, Unit?.Scale == LevelScale.Db ? InvalidMarks.IsDb : InvalidMarks.IsLevel);
        if (first.Words.IsPowerOrLoss && numbers.Any(number => number > 0))
        {
            throw new InvalidInputException($"{path}: '{first.Header}' may be a power or a loss; name it as one of them.");
        }

        var isNegativeSomewhere = numbers.Any(number => number < 0);
        if (Unit?.Scale == LevelScale.Db || (first.Unit == "" && isNegativeSomewhere))
        {
            var sign = first.Words.IsLoss
                ? InvalidInputException.At(path, () => HeaderWords.SignOfLoss(first.Header, numbers))
                : 1;
            return numbers.Select(db => (Unit ?? LevelUnit.Db).ToAmplitude(sign * db));
        }

        if (Unit is { } unit && !first.Words.IsLoss)
        {
            return isNegativeSomewhere ? throw NeedsUnit(first, "(dB)") : numbers.Select(unit.ToAmplitude);
        }

        if (first.Words.IsLoss || first.IsPower)
        {
            throw new InvalidInputException(
                $"{path}: '{first.Header}' is not an amplitude; give it in dB, with (dB) in the header."
            );
        }

        var isKeysightLinear = first.Header.EndsWith("(MAG)", StringComparison.Ordinal);
        var isSaidToBeLinear = first.Unit == "LIN" || isKeysightLinear;
        if (isNegativeSomewhere || (!isSaidToBeLinear && numbers.Max() > LargestLinearMagnitude))
        {
            throw NeedsUnit(first, "(dB) or (linear)");
        }

        if (!isSaidToBeLinear)
        {
            // One warning serves for a folder of like files.
            var doubt = $"'{first.Header}' has no unit, and is read as linear; add (linear) or (dB) to the header.";
            InputWarnings.Raise($"{path}: {doubt}", sameAs: doubt);
        }

        return numbers;
    }

    // Unwrapped radians reach any size, but step by less than a turn; and one point has nothing to unwrap.
    private IEnumerable<double> Radians()
    {
        var numbers = Numbers(second);
        var areSurelyDegrees = numbers is [var only]
            ? Math.Abs(only) > 4 * Math.Tau
            : numbers.Zip(numbers.Skip(1)).Any(step => Math.Abs(step.Second - step.First) > 4 * Math.Tau);
        return second.Unit switch
        {
            "RAD" => numbers,
            _ when second.Unit == "DEG" || areSurelyDegrees => numbers.Select(double.DegreesToRadians),
            _ => throw NeedsUnit(second, "(deg) or (rad)"),
        };
    }

    /// <summary>NaN where the instrument marks a value as invalid.</summary>
    private double[] Numbers(TraceColumn column, Func<double, bool>? isMark = null) =>
        [
            .. _rows
                .Select(row => table.Number(row, column.Index))
                .Select(number => (isMark ?? InvalidMarks.IsScpi)(number) ? double.NaN : number),
        ];

    private InvalidInputException NeedsUnit(TraceColumn column, string units) =>
        new($"{path}: the unit of '{column.Header}' cannot be told from its values; add {units} to the header.");
}
