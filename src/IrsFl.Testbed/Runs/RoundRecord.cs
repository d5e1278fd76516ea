using System.Collections.Frozen;
using System.Globalization;
using IrsFl.Testbed.Aggregation;

namespace IrsFl.Testbed.Runs;

/// <summary>One line of rounds.csv. A figure that is undefined is NaN here and empty there.</summary>
internal sealed record RoundRecord(
    int Round,
    double Accuracy,
    double IdealAccuracy,
    double NmseDb,
    double PredictedNmseDb,
    double IrsGainDb,
    double NoiseEnergy,
    int Bursts,
    int Soundings,
    int Retries,
    bool Recalibrated,
    int SideValues,
    double[] Shares,
    IReadOnlyDictionary<RoundColumn, object?> Later
)
{
    /// <summary>A caller's own figures, by name.</summary>
    public IReadOnlyDictionary<string, double> Logged { get; init; } = FrozenDictionary<string, double>.Empty;

    /// <summary>Whether a caller's own scheme made it, of which the shares, passes and side information are not known.</summary>
    public bool IsCallersOwn => Later.GetValueOrDefault(RoundColumn.Access) is not null && double.IsNaN(this[RoundColumn.Passes]);

    /// <summary>The number in one of the columns that follow the shares.</summary>
    public double this[RoundColumn column] =>
        Later.GetValueOrDefault(column) switch
        {
            double number => number,
            int count => count,
            _ => double.NaN,
        };

    /// <summary>"together" or "turns"; null if the nodes did not send over radios.</summary>
    public string? Access =>
        double.IsFinite(this[RoundColumn.AirTimeS]) ? Later.GetValueOrDefault(RoundColumn.Access) as string : null;

    /// <summary>The nodes that took no part. A single one is read back from the file as a number.</summary>
    public int[] AbsentNodes =>
        [
            .. Invariant($"{Later.GetValueOrDefault(RoundColumn.AbsentNodes)}")
                .Split(' ')
                .Select(word => int.TryParse(word, CultureInfo.InvariantCulture, out var node) ? node : -1)
                .Where(node => node >= 0),
        ];

    /// <summary>As measured; or where the server did not see the gradients, as it estimates it.</summary>
    public double KnownNmseDb => double.IsNaN(NmseDb) ? this[RoundColumn.EstimatedNmseDb] : NmseDb;

    public static RoundRecord Of(int round, AggregationResult result) =>
        new(
            round,
            double.NaN,
            double.NaN,
            result.NmseDb,
            result.PredictedNmseDb,
            result.Delivery.IrsGainDb,
            result.NoiseEnergy,
            result.Delivery.Bursts,
            result.Delivery.Soundings,
            result.Delivery.Retries,
            result.Delivery.Recalibrated,
            result.Delivery.SideValues,
            result.Delivery.Shares,
            RoundColumn.All.ToDictionary(column => column, column => column.ValueOf(result))
        );

    /// <summary>For a line of progress.</summary>
    public string Describe(double? addedNoiseDb)
    {
        var twin = double.IsFinite(IdealAccuracy) ? Invariant($" (error-free {IdealAccuracy:F4})") : "";
        string?[] figures =
        [
            double.IsFinite(Accuracy) ? Invariant($"accuracy {Accuracy:F4}{twin}") : null,
            double.IsFinite(KnownNmseDb)
                ? Invariant($"{(double.IsNaN(NmseDb) ? "estimated " : "")}NMSE {KnownNmseDb:F1} dB")
                : null,
        ];
        return string.Join(", ", figures.OfType<string>())
            + (addedNoiseDb is null ? "" : Invariant($" with {addedNoiseDb:G4} dB of added noise"));
    }

    /// <summary>The mean of the ratios, in dB, over the rounds that have one. Minus infinity is a ratio of 0.</summary>
    public static double MeanRatioDb(IEnumerable<double> decibels) =>
        Units.ToDb(
            decibels.Where(db => db < double.PositiveInfinity).Select(Units.PowerFromDb).DefaultIfEmpty(double.NaN).Average()
        );

    /// <summary>The sum over the rounds that used the air. NaN if one lacks the figure, as those of older versions do.</summary>
    public static double Total(IEnumerable<RoundRecord> rounds, RoundColumn column) =>
        rounds
            .Where(round => round.Bursts > 0 || round.Access is not null)
            .Select(round => round[column])
            .DefaultIfEmpty(double.NaN)
            .Sum();

    /// <summary>The mean over the rounds that have the figure.</summary>
    public static double Mean(IEnumerable<double> figures) => figures.Where(double.IsFinite).DefaultIfEmpty(double.NaN).Average();
}
