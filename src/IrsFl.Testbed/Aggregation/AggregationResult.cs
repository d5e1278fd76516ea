namespace IrsFl.Testbed.Aggregation;

/// <summary>What one round delivered.</summary>
public sealed class AggregationResult
{
    private readonly double _intendedEnergy;

    internal AggregationResult(double[] mean, Delivery delivery, double intendedEnergy, double errorEnergy, string[] recoveries)
    {
        _intendedEnergy = intendedEnergy;
        Mean = mean;
        Delivery = delivery;
        NmseDb = RelativeDb(errorEnergy);
        Recoveries = recoveries;
    }

    /// <summary>The weighted mean as received; under a scheme that votes, the sign that won for each entry.</summary>
    public double[] Mean { get; }

    /// <summary>Each node's share of the mean that was intended. They sum to 1.</summary>
    public IReadOnlyList<double> Shares => Delivery.Shares;

    /// <summary>
    /// |received - intended|² / |intended|²; minus infinity without error, NaN when the intended mean is zero. A vote is held
    /// against the error-free vote, without its ties.
    /// </summary>
    public double NmseDb { get; }

    /// <summary>The same as the paper's formula predicts it from the receive factor and the noise.</summary>
    public double PredictedNmseDb => RelativeDb(Delivery.NoiseEnergy);

    /// <summary>A line for each fault that was retried, each recalibration and each other warning since the last result.</summary>
    public IReadOnlyList<string> Recoveries { get; }

    /// <summary>Its energies are in the square of <see cref="GradientBatch.Unit"/>.</summary>
    internal Delivery Delivery { get; private set; }

    /// <summary>The expected squared error of the mean.</summary>
    internal double NoiseEnergy { get; init; }

    /// <summary>The same mean and error, delivered at another cost.</summary>
    internal AggregationResult With(Delivery delivery)
    {
        var result = (AggregationResult)MemberwiseClone();
        result.Delivery = delivery;
        return result;
    }

    /// <summary>An energy over that of the intended mean.</summary>
    internal double RelativeDb(double energy) => _intendedEnergy > 0 ? Units.ToDb(energy / _intendedEnergy) : double.NaN;
}
