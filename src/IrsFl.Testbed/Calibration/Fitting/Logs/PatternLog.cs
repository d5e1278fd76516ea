using System.Numerics;
using IrsFl.Testbed.Formats;

namespace IrsFl.Testbed.Calibration.Fitting.Logs;

internal enum OmissionReason
{
    Missing,
    Invalid,
    Outlier,
    Stray,
}

/// <summary>A pattern that is not fitted, and the place in the file of the reading that is to blame.</summary>
internal sealed record Omission(string Place, OmissionReason Reason, string Detail = "");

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

    /// <summary>Frequencies within 10 ppm see one channel: 52 kHz at 5.2 GHz turn an echo of 100 ns by 2 degrees.</summary>
    public const double SameFrequency = 1e-5;

    // Covers frequencies that were written to ten digits, or in another unit.
    private const double Rounding = 1e-9;

    /// <summary>Every mark for an invalid reading becomes SCPI's, until its pattern is left out. A missing one is NaN.</summary>
    public static Complex Invalid { get; } = InvalidMarks.ScpiNotANumber;

    public int FrequencyCount => FrequenciesHz?.Length ?? 1;

    /// <summary>What 0 dB is, if the log says.</summary>
    public string? Reference { get; init; }

    /// <summary>Why the readings may have been misread; or null.</summary>
    public string? Doubt { get; init; }

    /// <summary>Names a reading's place in the file, from the indices of its pattern and its frequency.</summary>
    public Func<int, int, string> PlaceOf { get; init; } = (row, _) => Invariant($"pattern {row}");

    public IReadOnlyList<Omission> LeftOut { get; private init; } = [];

    public static bool IsGap(Complex reading) => Complex.IsNaN(reading) || reading == Invalid;

    // The band comes before the gaps, so that a gap outside it costs no pattern.
    public static PatternLog Read(string path, LogOptions options)
    {
        var log = (ArrayFile.IsNamed(path) ? ArrayLogReader.Read(path, options) : TableLogReader.Read(path, options)).Sorted();
        return (options.CarrierHz is { } carrierHz ? log.Around(carrierHz, options.BandwidthHz) : log).WithoutGaps();
    }

    /// <summary>Whether two rising lists are of the same frequencies, and not one shifted against the other.</summary>
    public static bool AreSame(double[]? firstHz, double[]? secondHz)
    {
        if (firstHz is null || secondHz is null)
        {
            return firstHz == secondHz;
        }

        var stepHz = firstHz.Zip(firstHz.Skip(1), (low, high) => high - low).Append(double.PositiveInfinity).Min();
        double SlackHz(double hertz) => Math.Clamp(stepHz / 4, Rounding * hertz, SameFrequency * hertz);
        return firstHz.Length == secondHz.Length
            && firstHz.Zip(secondHz).All(pair => Math.Abs(pair.First - pair.Second) <= SlackHz(pair.First));
    }

    public static void CheckSize(int patternCount, int frequencyCount)
    {
        if ((long)patternCount * frequencyCount > MaxReadings)
        {
            throw new InvalidInputException(
                Invariant($"{patternCount} patterns x {frequencyCount} frequencies is past the limit of {MaxReadings}.")
            );
        }
    }

    /// <summary>The band, or the nearest frequency if it has no width. A log of one tone or none is at the carrier.</summary>
    public PatternLog Around(double carrierHz, double bandwidthHz)
    {
        if (FrequenciesHz is null)
        {
            return this with { FrequenciesHz = [carrierHz] };
        }

        double DistanceHz(int index) => Math.Abs(FrequenciesHz[index] - carrierHz);
        var all = Enumerable.Range(0, FrequenciesHz.Length);
        var reachHz = (bandwidthHz / 2) + (Rounding * carrierHz);
        int[] kept = bandwidthHz > 0 ? [.. all.Where(index => DistanceHz(index) <= reachHz)] : [all.MinBy(DistanceHz)];

        // A marker finds the tone where the transmitter's crystal puts it, a little off the carrier.
        var slackHz = Math.Max(SameFrequency * carrierHz, FrequencyCount == 1 ? reachHz : 0);
        if (kept is [] || carrierHz < FrequenciesHz[0] - slackHz || carrierHz > FrequenciesHz[^1] + slackHz)
        {
            throw new InvalidInputException(
                Invariant($"{Path}: its {FrequencyCount} frequencies from {FrequenciesHz[0]:G10} to {FrequenciesHz[^1]:G10} Hz ")
                    + Invariant($"do not cover a carrier of {carrierHz:G10} Hz with a bandwidth of {bandwidthHz:G10} Hz.")
            );
        }

        return FrequenciesHz is [var toneHz] && DistanceHz(0) > Rounding * carrierHz
            ? this with
            {
                FrequenciesHz = [carrierHz],
                ReadAs = Invariant($"{ReadAs}, with its tone at {toneHz:G10} Hz put at the carrier"),
            }
            : Select(kept);
    }

    /// <summary>Leaves out the patterns of these rows.</summary>
    public PatternLog Without(IReadOnlyDictionary<int, Omission> omissions)
    {
        int[] kept = [.. Enumerable.Range(0, Patterns.Length).Where(row => !omissions.ContainsKey(row))];
        return this with
        {
            Patterns = Array.ConvertAll(kept, row => Patterns[row]),
            Readings = Array.ConvertAll(kept, row => Readings[row]),
            PlaceOf = (row, frequency) => PlaceOf(kept[row], frequency),
            LeftOut = [.. LeftOut, .. omissions.OrderBy(pair => pair.Key).Select(pair => pair.Value)],
        };
    }

    private PatternLog Sorted() =>
        FrequenciesHz is not { } hertz ? this
        : hertz.All(value => value is > 0 and < 1e15) && hertz.Distinct().Count() == hertz.Length
            ? Select([.. Enumerable.Range(0, FrequencyCount).OrderBy(index => hertz[index])])
        : throw new InvalidInputException($"{Path}: the frequencies must all differ, and lie between 0 and 1e15 Hz.");

    private PatternLog WithoutGaps()
    {
        var omissions = new Dictionary<int, Omission>();
        foreach (var (row, sweep) in Readings.Index())
        {
            if (Array.FindIndex(sweep, IsGap) is >= 0 and var gap)
            {
                omissions[row] = new Omission(
                    PlaceOf(row, gap),
                    sweep[gap] == Invalid ? OmissionReason.Invalid : OmissionReason.Missing
                );
            }
            else if (Array.FindIndex(sweep, reading => !(reading.Magnitude < 1e30)) is >= 0 and var huge)
            {
                throw new InvalidInputException($"{Path}, {PlaceOf(row, huge)}: the reading is too large for {ReadAs}.");
            }
        }

        if (omissions.Count < Patterns.Length)
        {
            return Without(omissions);
        }

        var cause =
            omissions[0].Reason == OmissionReason.Invalid
                ? $" The first gap, at {omissions[0].Place}, is {InvalidMarks.Name}."
                : $" The first gap is at {omissions[0].Place}.";
        var remedy =
            FrequencyCount == 1
                ? ""
                : " Narrow the band with --carrier and --bandwidth; or, if the log is of one tone whose "
                    + "measured frequency scatters, remove the frequencies from it.";
        throw new InvalidInputException(
            $"{Path}: no pattern has a reading{(FrequencyCount > 1 ? " at every frequency" : "")}.{cause}{remedy}"
        );
    }

    private PatternLog Select(int[] frequencies) =>
        this with
        {
            FrequenciesHz = Array.ConvertAll(frequencies, index => FrequenciesHz![index]),
            Readings = Array.ConvertAll(Readings, row => Array.ConvertAll(frequencies, index => row[index])),
            PlaceOf = (row, frequency) => PlaceOf(row, frequencies[frequency]),
        };
}
