using System.Globalization;
using IrsFl.Testbed.Aggregation;
using IrsFl.Testbed.Formats;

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
    double[] Shares
)
{
    private static readonly string[] Columns =
    [
        "round",
        "accuracy",
        "idealAccuracy",
        "nmseDb",
        "predictedNmseDb",
        "irsGainDb",
        "noiseEnergy",
        "bursts",
        "soundings",
        "retries",
        "recalibrated",
        "sideValues",
    ];

    public static RoundRecord Of(int round, AggregationResult result) =>
        new(
            round,
            double.NaN,
            double.NaN,
            result.NmseDb,
            result.PredictedNmseDb,
            result.Delivery.IrsGainDb,
            result.Delivery.NoiseEnergy,
            result.Delivery.Bursts,
            result.Delivery.Soundings,
            result.Delivery.Retries,
            result.Delivery.Recalibrated,
            result.Delivery.SideValues,
            result.Delivery.Shares
        );

    public static string Header(int nodeCount) =>
        CsvTable.Format([
            [.. Columns, .. Enumerable.Range(0, nodeCount).Select(node => Invariant($"share{node}"))],
        ]);

    /// <summary>Null for a line that is not a round's.</summary>
    public static RoundRecord? Parse(string line)
    {
        double[] cells =
        [
            .. line.Split(',')
                .Select(cell =>
                    double.TryParse(cell, NumberStyles.Float, CultureInfo.InvariantCulture, out var value) ? value : double.NaN
                ),
        ];
        return cells is [>= 1, _, _, _, _, _, _, >= 0, >= 0, >= 0, 0 or 1, >= 0, _, ..]
            ? new RoundRecord(
                (int)cells[0],
                cells[1],
                cells[2],
                cells[3],
                cells[4],
                cells[5],
                cells[6],
                (int)cells[7],
                (int)cells[8],
                (int)cells[9],
                cells[10] == 1,
                (int)cells[11],
                cells[Columns.Length..]
            )
            : null;
    }

    /// <summary>The mean of the ratios, in dB, over the rounds that have one.</summary>
    public static double MeanRatioDb(IEnumerable<double> decibels) =>
        Units.ToDb(decibels.Where(double.IsFinite).Select(Units.PowerFromDb).DefaultIfEmpty(double.NaN).Average());

    public static double MeanDb(IEnumerable<double> decibels) =>
        decibels.Where(double.IsFinite).DefaultIfEmpty(double.NaN).Average();

    public string ToLine() =>
        CsvTable.Format([
            [
                Round,
                Accuracy,
                IdealAccuracy,
                NmseDb,
                PredictedNmseDb,
                IrsGainDb,
                NoiseEnergy,
                Bursts,
                Soundings,
                Retries,
                Recalibrated ? 1 : 0,
                SideValues,
                .. Shares.Cast<object>(),
            ],
        ]);
}
