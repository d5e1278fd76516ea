using System.Numerics;
using IrsFl.Testbed.Formats;

namespace IrsFl.Testbed.Calibration.Fitting.Logs;

/// <summary>What a log's numbers are.</summary>
internal enum ReadingUnit
{
    Db,
    Power,
    Amplitude,
}

internal enum PatternNotation
{
    Hex,
    Digits,
}

/// <summary>What the user says of the logs where they do not say it themselves.</summary>
internal sealed record LogOptions
{
    public int StateCount { get; init; } = 2;

    public int? ElementCount { get; init; }

    public string? PatternName { get; init; }

    public PatternNotation? Notation { get; init; }

    /// <summary>A column, a variable, or the trace of analyser files.</summary>
    public string? ReadingName { get; init; }

    public ReadingUnit? Unit { get; init; }
}

/// <summary>One antenna's readings for M patterns on N frequencies.</summary>
/// <param name="Path">The file.</param>
/// <param name="Patterns">M patterns of P states, in the file's order.</param>
/// <param name="FrequenciesHz">N rising frequencies; null if the log names none, and N is then 1.</param>
/// <param name="Readings">For each pattern, N amplitudes; real if there is no phase.</param>
/// <param name="HasPhase">Whether the readings are complex.</param>
/// <param name="ReadAs">Which column was read and in what unit, for the user to check.</param>
internal sealed record PatternLog(
    string Path,
    byte[][] Patterns,
    double[]? FrequenciesHz,
    Complex[][] Readings,
    bool HasPhase,
    string ReadAs
)
{
    public const int MaxReadings = 1 << 24;

    // Covers frequencies that were written to ten digits, or in another unit.
    private const double RelativeTolerance = 1e-9;

    public int FrequencyCount => FrequenciesHz?.Length ?? 1;

    public static PatternLog Read(string path, LogOptions options) =>
        ArrayFile.IsNamed(path) ? ArrayLogReader.Read(path, options) : TableLogReader.Read(path, options);

    public static bool AreSame(double[]? firstHz, double[]? secondHz) =>
        firstHz is null || secondHz is null
            ? firstHz == secondHz
            : firstHz.Length == secondHz.Length
                && firstHz.Zip(secondHz).All(pair => Math.Abs(pair.First - pair.Second) <= RelativeTolerance * pair.First);

    /// <summary>The band, or the nearest frequency if it has no width. A log that names none is at the carrier.</summary>
    public PatternLog Around(double carrierHz, double bandwidthHz)
    {
        if (FrequenciesHz is null)
        {
            return this with { FrequenciesHz = [carrierHz] };
        }

        var slackHz = RelativeTolerance * carrierHz;
        double DistanceHz(int index) => Math.Abs(FrequenciesHz[index] - carrierHz);
        var all = Enumerable.Range(0, FrequenciesHz.Length);
        int[] kept =
            bandwidthHz > 0 ? [.. all.Where(index => DistanceHz(index) <= (bandwidthHz / 2) + slackHz)] : [all.MinBy(DistanceHz)];
        if (kept is [] || carrierHz < FrequenciesHz[0] - slackHz || carrierHz > FrequenciesHz[^1] + slackHz)
        {
            throw new InvalidInputException(
                Invariant($"{Path}: its {FrequencyCount} frequencies from {FrequenciesHz[0]:G10} to {FrequenciesHz[^1]:G10} Hz ")
                    + Invariant($"do not cover a carrier of {carrierHz:G10} Hz with a bandwidth of {bandwidthHz:G10} Hz.")
            );
        }

        return Select(kept);
    }

    /// <summary>Sorts the frequencies, and leaves out, with a warning, the patterns that lack a reading.</summary>
    /// <param name="placeOf">Names a pattern's place in the file.</param>
    public PatternLog Checked(Func<int, string> placeOf)
    {
        if (
            FrequenciesHz is { } hertz
            && (!hertz.All(value => value is > 0 and < 1e15) || hertz.Distinct().Count() < hertz.Length)
        )
        {
            throw new InvalidInputException($"{Path}: the frequencies must all differ, and lie between 0 and 1e15 Hz.");
        }

        var isRead = Enumerable.Range(0, Patterns.Length).ToLookup(row => !Readings[row].Any(Complex.IsNaN));
        int[] kept = [.. isRead[true]];
        if (kept is [])
        {
            throw new InvalidInputException(
                $"{Path}: no pattern has a reading{(FrequencyCount > 1 ? " at every frequency" : "")}."
            );
        }

        foreach (var row in kept.Where(row => !Readings[row].All(reading => reading.Magnitude < 1e30)))
        {
            throw new InvalidInputException($"{Path}, {placeOf(row)}: the reading is too large for {ReadAs}.");
        }

        if (isRead[false].ToArray() is [var first, ..] blanks)
        {
            InputWarnings.Raise(
                Invariant($"{Path}: patterns left out for want of a reading: {blanks.Length}, the first at {placeOf(first)}.")
            );
        }

        var complete = this with
        {
            Patterns = [.. kept.Select(row => Patterns[row])],
            Readings = [.. kept.Select(row => Readings[row])],
        };
        return FrequenciesHz is null
            ? complete
            : complete.Select([.. Enumerable.Range(0, FrequencyCount).OrderBy(j => FrequenciesHz[j])]);
    }

    private PatternLog Select(int[] frequencies) =>
        this with
        {
            FrequenciesHz = Array.ConvertAll(frequencies, index => FrequenciesHz![index]),
            Readings = Array.ConvertAll(Readings, row => Array.ConvertAll(frequencies, index => row[index])),
        };
}
