using System.Numerics;
using IrsFl.Testbed.Formats;

namespace IrsFl.Testbed.Calibration.Fitting.Logs;

/// <summary>A log's readings as amplitudes. Errors name the column, and not the file.</summary>
/// <param name="Values">Row by row, and within a row by frequency; some may be <see cref="PatternLog.IsGap"/>.</param>
/// <param name="HeaderFrequenciesHz">The frequencies, if each has a column of its own.</param>
/// <param name="HasPhase">Whether the readings are complex.</param>
/// <param name="ReadAs">Which columns were read, and in what unit.</param>
internal sealed record ReadingSeries(Complex[] Values, double[]? HeaderFrequenciesHz, bool HasPhase, string ReadAs)
{
    /// <summary>What 0 dB is, if the unit says.</summary>
    public string? Reference { get; init; }

    /// <summary>Why the readings may have been misread; or null.</summary>
    public string? Doubt { get; init; }

    /// <summary>Finds the readings among the columns.</summary>
    /// <param name="columns">All columns or variables.</param>
    /// <param name="valuesOf">A column's values, NaN where one is missing.</param>
    /// <param name="options">The user's choice of column and unit.</param>
    public static ReadingSeries Pick(LogColumn[] columns, Func<LogColumn, Complex[]> valuesOf, LogOptions options)
    {
        var series = Choose(columns, valuesOf, options.ReadingName);
        var first = series[0];
        double[]? frequenciesHz = series.All(column => column.FrequencyHz is not null)
            ? [.. series.Select(column => column.FrequencyHz!.Value)]
            : null;
        if (series.Length > 1 && frequenciesHz is null)
        {
            throw new InvalidInputException(
                $"there are several columns named '{first.Header}'; keep one, or name each one's frequency."
            );
        }

        if (first.UnitFlaw is { } flaw && options.Unit is null)
        {
            throw new InvalidInputException($"{flaw}; or give --unit, if all logs have this one.");
        }

        var values = Interleave(series, valuesOf);
        var saysNoLoss = first is { IsLoss: false, IsPowerOrLoss: false } && (first.SaysPowerOrGain || first.Unit?.Reference is not null);
        if (options.IsLoss && (saysNoLoss || first.Role == ColumnRole.Real || values.Any(value => value.Imaginary != 0)))
        {
            throw new InvalidInputException(
                $"--unit loss holds for all logs, but '{first.Header}' is no loss. Leave it out, and put 'loss' in the names of losses."
            );
        }

        ReadingSeries OfComplex(IEnumerable<Complex> readings, string names)
        {
            var unit = first.Unit is { Scale: LevelScale.Amplitude } stated ? stated : new LevelUnit(LevelScale.Amplitude);
            Complex Scaled(Complex reading) =>
                InvalidMarks.IsScpi(reading.Real) || InvalidMarks.IsScpi(reading.Imaginary) ? PatternLog.Invalid
                : Complex.IsNaN(reading) ? double.NaN
                : reading * unit.ToAmplitude(1);
            return new ReadingSeries(
                [.. readings.Select(Scaled)],
                frequenciesHz,
                HasPhase: true,
                $"{names} as complex amplitudes"
            )
            {
                Reference = unit.Reference,
            };
        }

        if (values.Any(value => value.Imaginary != 0))
        {
            return OfComplex(values, $"'{first.Header}'");
        }

        LogColumn[] partners = [.. series.Select(column => Partner(column, columns)).OfType<LogColumn>()];
        if (partners.Length < series.Length && (partners is not [] || first.Role == ColumnRole.Real))
        {
            var lone = series.First(column => Partner(column, columns) is null);
            throw new InvalidInputException($"'{lone.Header}' has no imaginary part or phase beside it.");
        }

        double[] others = [.. Interleave(partners, valuesOf).Select(value => value.Real)];
        if (partners is not [] && others.Length != values.Length)
        {
            throw new InvalidInputException($"'{first.Header}' and '{partners[0].Header}' differ in size.");
        }

        if (first.Role == ColumnRole.Real)
        {
            var joined = values.Zip(others, (real, imaginary) => new Complex(real.Real, imaginary));
            return OfComplex(joined, $"'{first.Header}' and '{partners[0].Header}'");
        }

        var levels = OfLevels(first, [.. values.Select(value => value.Real)], options) with
        {
            HeaderFrequenciesHz = frequenciesHz,
        };
        if (partners is [])
        {
            return levels;
        }

        var radiansPerUnit = RadiansPerUnit(partners[0], others);
        Complex Turned(Complex amplitude, double phase) =>
            PatternLog.IsGap(amplitude) ? amplitude
            : InvalidMarks.IsScpi(phase) ? PatternLog.Invalid
            : amplitude * Units.Phasor(phase * radiansPerUnit);
        return levels with
        {
            Values = [.. levels.Values.Zip(others, Turned)],
            HasPhase = true,
            ReadAs = $"{levels.ReadAs}, and '{partners[0].Header}' in {(radiansPerUnit == 1 ? "radians" : "degrees")}",
        };
    }

    private static LogColumn[] Choose(LogColumn[] columns, Func<LogColumn, Complex[]> valuesOf, string? name)
    {
        if (name is not null)
        {
            return Array.FindAll(columns, column => column.IsCalled(name)) is [_, ..] named
                ? named
                : throw new InvalidInputException(
                    $"there is no '{name}'. Choose with --reading from: {LogColumn.List(columns)}."
                );
        }

        // A complex reading says all that a level beside it does; and a level that never changes is a setting.
        var candidates = Array.FindAll(columns, column => column.Role == ColumnRole.Real && Partner(column, columns) is not null);
        foreach (var role in new[] { ColumnRole.Level, ColumnRole.MaybeLoss })
        {
            candidates = candidates is [] ? Array.FindAll(columns, column => column.Role == role) : candidates;
        }

        LogColumn[][] series = [.. candidates.GroupBy(column => column.Series).Select(group => group.ToArray())];
        if (series.Length > 1 && Array.FindAll(series, one => valuesOf(one[0]).Distinct().Skip(1).Any()) is [_, ..] changing)
        {
            series = changing;
        }

        return series switch
        {
            [var only] => only,
            [] => throw new InvalidInputException(
                $"nothing is named like a reading, as 'power (dBm)' is. Choose with --reading from: {LogColumn.List(columns)}."
            ),
            _ => throw new InvalidInputException(
                $"there are several readings. Choose with --reading from: {LogColumn.List(series.Select(one => one[0]))}."
            ),
        };
    }

    private static LogColumn? Partner(LogColumn first, LogColumn[] columns)
    {
        var role = first.Role == ColumnRole.Real ? ColumnRole.Imaginary : ColumnRole.Phase;
        var seconds = Array.FindAll(columns, column =>
            column.Role == role && column.FrequencyHz == first.FrequencyHz && column != first
        );

        // In "S21 (dB), Phase (deg)" the phase is named by its neighbour.
        return Array.Find(seconds, column => column.TraceName == first.TraceName)
            ?? Array.Find(seconds, column => column.TraceName == "" && column.Index == first.Index + 1);
    }

    private static Complex[] Interleave(LogColumn[] series, Func<LogColumn, Complex[]> valuesOf)
    {
        var columns = Array.ConvertAll(series, column => valuesOf(column));
        if (columns.Any(column => column.Length != columns[0].Length))
        {
            throw new InvalidInputException($"'{series[0].Header}' and its like at other frequencies differ in size.");
        }

        return columns is []
            ? []
            : [.. Enumerable.Range(0, columns[0].Length).SelectMany(row => columns.Select(column => column[row]))];
    }

    private static ReadingSeries OfLevels(LogColumn column, double[] values, LogOptions options)
    {
        // A -999 among linear readings must not make them decibels.
        double[] Known(Func<double, bool> isMark) => Array.FindAll(values, value => !double.IsNaN(value) && !isMark(value));
        var stated = StatedUnit(column, options.Unit);
        var unit = stated ?? UnitFromValues(column, Known(InvalidMarks.IsLevel));
        Func<double, bool> isInvalid = unit.Scale == LevelScale.Db ? InvalidMarks.IsDb : InvalidMarks.IsLevel;
        var known = Known(isInvalid);
        if (unit.Scale != LevelScale.Db && known.Any(value => value < 0))
        {
            throw new InvalidInputException(
                Invariant($"'{column.Header}' holds {known.Min()}, but a linear reading is never negative.")
            );
        }

        // Below 0 dB, a loss and a power are read alike.
        var isLoss = column.IsLoss || options.IsLoss;
        if (column.IsPowerOrLoss && !isLoss && known.Any(value => value > 0))
        {
            throw new InvalidInputException(
                $"'{column.Header}' may be a power or a loss; give --unit loss, or name it as a power alone."
            );
        }

        if (isLoss && unit.Scale != LevelScale.Db)
        {
            throw new InvalidInputException($"'{column.Header}' must be a loss in dB; if it is a gain, name it so.");
        }

        if (options.IsLoss && known.Any(value => value < 0) && known.All(value => value <= 0))
        {
            throw new InvalidInputException(
                $"--unit loss was given, but no value of '{column.Header}' is above 0, as with a gain. If it is a gain, give "
                    + "--unit db. If it is a loss, add a constant that makes it positive."
            );
        }

        var sign =
            options.IsLoss ? -1
            : isLoss ? HeaderWords.SignOfLoss(column.Header, known)
            : 1;
        var meaning = unit.Scale switch
        {
            LevelScale.Db when isLoss => sign < 0 ? "a loss in dB" : "a gain in dB, since none is above 0",
            LevelScale.Db => "dB",
            LevelScale.Power => "linear power",
            _ => "linear amplitude",
        };
        var remark = stated is null ? " (no unit is given, but its values fit no other)"
            : unit.OffsetDb != 0 ? Invariant($", scaled by {unit.OffsetDb:+0;-0} dB to count from {unit.Reference}")
            : "";
        var amplitudes = Array.ConvertAll(values, value =>
            isInvalid(value) ? PatternLog.Invalid : unit.ToAmplitude(sign * value)
        );
        var areMostlyPositive = known.Count(value => value > 0) > 0.9 * known.Length;
        var looksLikeLoss = unit == LevelUnit.Db && !isLoss && !column.SaysPowerOrGain && areMostlyPositive;
        return new ReadingSeries(amplitudes, null, HasPhase: false, $"'{column.Header}' as {meaning}{remark}")
        {
            Reference = unit.Reference,
            Doubt = looksLikeLoss
                ? $"'{column.Header}' is read as a gain, but its values are above 0 dB. If it is a loss, a plan would seek "
                    + "the weakest signal: give --unit loss. Otherwise put power, gain or SNR in its name."
                : null,
        };
    }

    /// <summary>The log's unit or the user's, whichever says more.</summary>
    private static LevelUnit? StatedUnit(LogColumn column, LevelUnit? chosen)
    {
        if (column.Unit is not { } own)
        {
            return chosen;
        }

        // A unit with an unknown factor still tells watts from decibels.
        var hasReference = own.Reference is not null && column.UnitFlaw is null;
        var bothHaveReference = hasReference && chosen?.Reference is not null;
        if (chosen is not null && (chosen.Scale != own.Scale || (bothHaveReference && chosen != own)))
        {
            throw new InvalidInputException($"--unit contradicts the unit of '{column.Header}'; correct one of them.");
        }

        return hasReference ? own : chosen ?? own;
    }

    // Linear readings are never negative, and no surface worth fitting keeps its readings within 1 dB of 0 dB.
    private static LevelUnit UnitFromValues(LogColumn column, double[] values)
    {
        if (values is [] || values.Min() < -1)
        {
            return LevelUnit.Db;
        }

        return values.Min() >= 0 && values.Max() <= 1 && column.LinearUnit is { } unit
            ? unit
            : throw new InvalidInputException(
                $"the unit of '{column.Header}' cannot be told from its values; give --unit db, power or amplitude."
            );
    }

    private static double RadiansPerUnit(LogColumn column, double[] phases)
    {
        // Wrapped radians stay within a turn; unwrapped ones may be any size, but hardly fill just the range of degrees.
        var largest = phases
            .Where(phase => double.IsFinite(phase) && !InvalidMarks.IsScpi(phase))
            .Select(Math.Abs)
            .DefaultIfEmpty()
            .Max();
        return column.RadiansPerUnit
            ?? (
                largest is > 90 and <= 360
                    ? Math.PI / 180
                    : throw new InvalidInputException(
                        $"the unit of '{column.Header}' cannot be told from its values; add deg or rad to its name."
                    )
            );
    }
}
