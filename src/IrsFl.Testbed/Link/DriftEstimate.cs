namespace IrsFl.Testbed.Link;

/// <summary>One state of a Kalman filter on a value and its rate, both of which take random walks: a phase, or a delay.</summary>
internal readonly record struct DriftEstimate(
    double Value,
    double RatePerS,
    double ValueVariance,
    double Covariance,
    double RateVariance
)
{
    /// <summary>The estimate so much later. The walks are variances per second.</summary>
    public DriftEstimate After(double seconds, double valueWalk, double rateWalk)
    {
        var elapsedS = Math.Abs(seconds);
        var fromRate = (2 * seconds * Covariance) + (seconds * seconds * RateVariance);
        var fromWalks = (valueWalk * elapsedS) + (rateWalk * Math.Pow(elapsedS, 3) / 3);
        return new DriftEstimate(
            Value + (RatePerS * seconds),
            RatePerS,
            ValueVariance + fromRate + fromWalks,
            Covariance + (seconds * RateVariance) + (rateWalk * seconds * elapsedS / 2),
            RateVariance + (rateWalk * elapsedS)
        );
    }

    /// <summary>The estimate after a measurement that lies this far above the value.</summary>
    public DriftEstimate Corrected(double innovation, double noiseVariance)
    {
        var total = ValueVariance + noiseVariance;
        return new DriftEstimate(
            Value + (ValueVariance / total * innovation),
            RatePerS + (Covariance / total * innovation),
            ValueVariance * noiseVariance / total,
            Covariance * noiseVariance / total,
            Math.Max(0, RateVariance - (Covariance * Covariance / total))
        );
    }

    /// <summary>The estimate after a measurement that says nothing of the rate, because the value has jumped.</summary>
    public DriftEstimate Restarted(double value, double noiseVariance) => new(value, RatePerS, noiseVariance, 0, RateVariance);

    /// <summary>The estimate with enough doubt of its rate to explain a surprise of this size, so long after it.</summary>
    public DriftEstimate Doubted(double innovation, double seconds) =>
        this with
        {
            RateVariance = RateVariance + Math.Pow(innovation / Math.Max(seconds, 1e-5), 2),
        };
}
