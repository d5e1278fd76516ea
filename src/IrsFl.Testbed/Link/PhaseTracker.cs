using System.Text.Json.Serialization;

namespace IrsFl.Testbed.Link;

/// <summary>The phase noise between a transmitter and the receiver, as variances in radians.</summary>
/// <param name="Jitter">What one short look at the phase is off by, and forgets.</param>
/// <param name="WanderPerS">The random walk of the phase.</param>
/// <param name="DriftPerS">The random walk of its rate.</param>
internal sealed record PhaseNoise(double Jitter, double WanderPerS, double DriftPerS)
{
    // Jitter is taken to average out over looks that are longer than this.
    private const double JitterLifeS = 200e-6;

    [JsonIgnore]
    public double JitterDeg => double.RadiansToDegrees(Math.Sqrt(Jitter));

    [JsonIgnore]
    public double WanderDegPerRootS => double.RadiansToDegrees(Math.Sqrt(WanderPerS));

    [JsonIgnore]
    public double DriftHzPerRootS => Math.Sqrt(DriftPerS) / Math.Tau;

    public static PhaseNoise Of(double jitterDeg, double wanderDegPerRootS, double driftHzPerRootS) =>
        new(
            Math.Pow(double.DegreesToRadians(jitterDeg), 2),
            Math.Pow(double.DegreesToRadians(wanderDegPerRootS), 2),
            Math.Pow(Math.Tau * driftHzPerRootS, 2)
        );

    public double JitterOver(double seconds) => Jitter / Math.Max(1, seconds / JitterLifeS);

    /// <summary>The variance of a phase that is predicted this far ahead, when it is seen at just that interval.</summary>
    public double SteadyVariance(double intervalS)
    {
        var predicted = default(DriftEstimate);
        for (var step = 0; step < 30; step++)
        {
            predicted = predicted.Corrected(0, Jitter).After(intervalS, WanderPerS, DriftPerS);
        }

        return predicted.ValueVariance;
    }
}

/// <summary>One guess at how often the phase has wrapped between looks, and so at the CFO.</summary>
internal sealed record PhaseHypothesis(DriftEstimate Estimate, double LogWeight);

/// <summary>A phase as pilots showed it.</summary>
/// <param name="Ticks">The middle of the pilots, on the receiver's clock.</param>
/// <param name="Radians">The phase, with the transmitter's pre-rotation added back.</param>
/// <param name="NoiseVariance">What the receiver's noise adds to it.</param>
/// <param name="DurationS">How long the pilots lasted.</param>
internal readonly record struct PhaseLook(long Ticks, double Radians, double NoiseVariance, double DurationS);

/// <summary>
/// Follows a transmitter's carrier phase and CFO, and learns its phase noise on the way. Between bursts the phase may wrap
/// unseen, so it is a small bank of Kalman filters, the likeliest first; the turn within each burst soon tells them apart.
/// </summary>
internal sealed record PhaseTracker(long Ticks, double SampleRateHz, PhaseHypothesis[] Hypotheses, PhaseNoise Noise, int LookCount)
{
    private const int MostHypotheses = 5;
    private const int MostWraps = 2;
    private const double LeastLogWeight = -14;
    private const double LostVariance = 16;
    private const double OutlierSquaredSigmas = 25;
    private static readonly PhaseNoise LeastNoise = PhaseNoise.Of(0.05, 0.5, 0.01);
    private static readonly PhaseNoise MostNoise = PhaseNoise.Of(45, 3000, 3000);

    /// <summary>Starts from a measured CFO. On a shared reference it is most likely 0, and the phase noise is low.</summary>
    public static PhaseTracker Start(long ticks, double sampleRateHz, double cfoHz, double cfoErrorHz, bool sharesClock)
    {
        static PhaseHypothesis Around(double hertz, double errorHz, double logWeight) =>
            new(new DriftEstimate(0, Math.Tau * hertz, LostVariance, 0, Math.Pow(Math.Tau * errorHz, 2)), logWeight);
        var measured = Around(cfoHz, cfoErrorHz, 0);
        var mayBeLocked = sharesClock && Math.Abs(cfoHz) < 4 * cfoErrorHz;
        return new PhaseTracker(
            ticks,
            sampleRateHz,
            mayBeLocked ? [Around(0, 0.5, 2), measured] : [measured],
            sharesClock ? PhaseNoise.Of(1.5, 8, 0.3) : PhaseNoise.Of(1.5, 100, 10),
            0
        );
    }

    public DriftEstimate At(long ticks) => Advance(Hypotheses[0].Estimate, ticks);

    /// <summary>The tracker after something, such as a new IRS pattern, has turned the phase by an unknown step of this variance.</summary>
    public PhaseTracker Disturbed(double variance) =>
        With(estimate => estimate with { ValueVariance = estimate.ValueVariance + Math.Min(variance, 2 * LostVariance) });

    public PhaseTracker After(PhaseLook look)
    {
        var noiseVariance = look.NoiseVariance + Noise.JitterOver(look.DurationS);
        if (At(look.Ticks).ValueVariance >= LostVariance)
        {
            return With(estimate => Advance(estimate, look.Ticks).Restarted(look.Radians, noiseVariance)) with { Ticks = look.Ticks };
        }

        var branches = Branch(look, noiseVariance);
        var likeliest = branches[0];
        if (likeliest.SquaredSigmas > OutlierSquaredSigmas)
        {
            var seconds = (look.Ticks - Ticks) / SampleRateHz;
            branches = With(estimate => estimate.Doubted(likeliest.Innovation, seconds)).Branch(look, noiseVariance);
        }

        return new PhaseTracker(look.Ticks, SampleRateHz, Prune(branches), Learn(look, noiseVariance, likeliest.SquaredSigmas), LookCount + 1);
    }

    private static PhaseHypothesis[] Prune(Branching[] branches)
    {
        var kept = new List<PhaseHypothesis>();
        foreach (var (hypothesis, _, _) in branches)
        {
            var logWeight = hypothesis.LogWeight - branches[0].Hypothesis.LogWeight;
            var isNew = kept.TrueForAll(other =>
                Math.Pow(other.Estimate.RatePerS - hypothesis.Estimate.RatePerS, 2) > other.Estimate.RateVariance
            );
            if (kept.Count < MostHypotheses && logWeight > LeastLogWeight && isNew)
            {
                kept.Add(hypothesis with { LogWeight = logWeight });
            }
        }

        return [.. kept];
    }

    private DriftEstimate Advance(DriftEstimate estimate, long ticks) =>
        estimate.After((ticks - Ticks) / SampleRateHz, Noise.WanderPerS, Noise.DriftPerS);

    private PhaseTracker With(Func<DriftEstimate, DriftEstimate> change) =>
        this with
        {
            Hypotheses = [.. Hypotheses.Select(hypothesis => hypothesis with { Estimate = change(hypothesis.Estimate) })],
        };

    // Every hypothesis with every number of wraps, the likeliest first.
    private Branching[] Branch(PhaseLook look, double noiseVariance)
    {
        var branches = new List<Branching>();
        foreach (var (estimate, logWeight) in Hypotheses)
        {
            var predicted = Advance(estimate, look.Ticks);
            predicted = predicted with { Value = Math.IEEERemainder(predicted.Value, Math.Tau) };
            var variance = predicted.ValueVariance + noiseVariance;
            for (var wraps = -MostWraps; wraps <= MostWraps; wraps++)
            {
                var innovation = Math.IEEERemainder(look.Radians - predicted.Value, Math.Tau) + (wraps * Math.Tau);
                var squaredSigmas = innovation * innovation / variance;
                var corrected = predicted.Corrected(innovation, noiseVariance);
                var hypothesis = new PhaseHypothesis(corrected, logWeight - ((squaredSigmas + Math.Log(variance)) / 2));
                branches.Add(new Branching(hypothesis, innovation, squaredSigmas));
            }
        }

        return [.. branches.OrderByDescending(branch => branch.Hypothesis.LogWeight)];
    }

    // A step up the likelihood: each kind of noise answers for a surprise by its share of the variance that was expected.
    private PhaseNoise Learn(PhaseLook look, double noiseVariance, double squaredSigmas)
    {
        var before = Hypotheses[0].Estimate;
        var expected = At(look.Ticks).ValueVariance + noiseVariance;
        var jitter = Noise.JitterOver(look.DurationS);
        var fromJitter = jitter + Math.Min(jitter, before.ValueVariance);
        var fromWander = Noise.WanderPerS * Math.Abs(look.Ticks - Ticks) / SampleRateHz;
        var fromDrift = Math.Max(0, expected - noiseVariance - before.ValueVariance - fromWander);
        var step = Math.Max(0.05, 1 / Math.Sqrt(LookCount + 4)) * (Math.Min(squaredSigmas, 16) - 1);
        double Scaled(double value, double part, double least, double most) =>
            Math.Clamp(value * Math.Exp(Math.Min(1, step * part / expected)), least, most);
        return new PhaseNoise(
            Scaled(Noise.Jitter, fromJitter, LeastNoise.Jitter, MostNoise.Jitter),
            Scaled(Noise.WanderPerS, fromWander, LeastNoise.WanderPerS, MostNoise.WanderPerS),
            Scaled(Noise.DriftPerS, fromDrift, LeastNoise.DriftPerS, MostNoise.DriftPerS)
        );
    }

    private readonly record struct Branching(PhaseHypothesis Hypothesis, double Innovation, double SquaredSigmas);
}
