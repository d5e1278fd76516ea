using System.Numerics;

namespace IrsFl.Testbed.Calibration.Fitting;

/// <summary>A reading, counted in the log's order, and what a fit made of it. Without phase both are magnitudes.</summary>
internal readonly record struct Prediction(int Row, int Frequency, Complex Measured, Complex Predicted)
{
    public static Prediction Of(int row, int frequency, Complex measured, Complex predicted, bool usesPhase) =>
        usesPhase ? new(row, frequency, measured, predicted) : new(row, frequency, measured.Magnitude, predicted.Magnitude);
}

/// <summary>How well predictions meet their readings. Every figure is NaN if there are none.</summary>
internal sealed class FitScore
{
    // A null that is deeper than any instrument's floor would otherwise own the error in dB.
    private const double FloorShare = 1e-6;
    private readonly double _floorPower;

    public FitScore(Prediction[] predictions)
    {
        Predictions = predictions;
        var energy = predictions.Sum(point => point.Measured.Power());
        var errorEnergy = predictions.Sum(point => (point.Predicted - point.Measured).Power());
        _floorPower = (FloorShare * energy / predictions.Length) + double.Epsilon;
        double swingEnergy = 0,
            spreadSquares = 0;
        foreach (var points in predictions.GroupBy(point => point.Frequency))
        {
            var mean = points.Aggregate(Complex.Zero, (sum, point) => sum + point.Measured) / points.Count();
            var meanDb = points.Average(point => LevelDb(point.Measured));
            swingEnergy += points.Sum(point => (point.Measured - mean).Power());
            spreadSquares += points.Sum(point => Math.Pow(LevelDb(point.Measured) - meanDb, 2));
        }

        ErrorDb = Math.Sqrt(predictions.Sum(point => Math.Pow(ErrorDbOf(point), 2)) / predictions.Length);
        SpreadDb = Math.Sqrt(spreadSquares / predictions.Length);
        NmseDb = Units.ToDb(Math.Max(1e-15, errorEnergy / energy));
        Unexplained = swingEnergy > 1e-20 * energy ? errorEnergy / swingEnergy : double.NaN;
    }

    public Prediction[] Predictions { get; }

    /// <summary>The rms difference of predicted and measured levels.</summary>
    public double ErrorDb { get; }

    /// <summary>The same for the mean level as the only prediction.</summary>
    public double SpreadDb { get; }

    /// <summary>The error's energy over the readings'.</summary>
    public double NmseDb { get; }

    /// <summary>The error's energy over that of what changes from pattern to pattern; NaN if nothing does.</summary>
    public double Unexplained { get; }

    public double LevelDb(Complex amplitude) => Units.ToDb(Math.Max(_floorPower, amplitude.Power()));

    public double ErrorDbOf(Prediction point) => LevelDb(point.Predicted) - LevelDb(point.Measured);
}
