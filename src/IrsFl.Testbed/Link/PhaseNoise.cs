using System.Text.Json.Serialization;
using MathNet.Numerics.LinearAlgebra;

namespace IrsFl.Testbed.Link;

/// <summary>The phase noise between a transmitter and the receiver, as variances in radians.</summary>
/// <param name="Jitter">What one short look at the phase is off by, and forgets.</param>
/// <param name="WanderPerS">The random walk of the phase.</param>
/// <param name="DriftPerS">The random walk of its rate.</param>
internal sealed record PhaseNoise(double Jitter, double WanderPerS, double DriftPerS)
{
    public const int KindCount = 3;

    // Jitter is taken to average out over looks that are longer than this.
    private const double JitterLifeS = 200e-6;

    /// <summary>
    /// Where learning starts. Wander and drift are those of a real pair of Plutos, at 5.53 GHz; a probe gives the jitter.
    /// </summary>
    public static PhaseNoise Measured { get; } = Of(1, 21, 1.8);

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

    /// <summary>Each kind of noise, in the order above, times e to its own power.</summary>
    public PhaseNoise Scaled(Func<int, double> logFactorOf) =>
        new(Jitter * Math.Exp(logFactorOf(0)), WanderPerS * Math.Exp(logFactorOf(1)), DriftPerS * Math.Exp(logFactorOf(2)));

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

/// <summary>How far a look was from its prediction, and the variance that the filter expected of that.</summary>
internal readonly record struct Innovation(double Radians, double Variance)
{
    public double SquaredSigmas => Radians * Radians / Variance;
}

/// <summary>
/// Learns the phase noise by recursive maximum likelihood. Beside the filter run three more, each with one kind of noise nudged
/// up; how their innovations differ gives a Gauss-Newton step in the logarithms of the noise.
/// </summary>
/// <param name="Noise">The estimate.</param>
/// <param name="Information">3 x 3: the running mean of a look's Fisher information.</param>
/// <param name="LookCount">Early looks count for more.</param>
internal sealed record PhaseNoiseEstimate(PhaseNoise Noise, double[] Information, int LookCount)
{
    private const double LogNudge = 0.2;
    private const double LeastWeight = 0.01;
    private const double Damping = 0.004;
    private const double MostSigmas = 4;
    private const double MostLogStep = 0.5;
    private const double LogRaise = 1.5;
    private const double JitterLeeway = 3;
    private static readonly PhaseNoise Least = PhaseNoise.Of(0.05, 0.5, 0.01);
    private static readonly PhaseNoise Most = PhaseNoise.Of(45, 3000, 3000);

    /// <summary>
    /// The jitter as a probe showed it; null in a checkpoint of an older version. Over a few looks jitter can pass for any other
    /// noise, and then hides it for good, so it is not learnt to be far above this.
    /// </summary>
    public double? ProbedJitter { get; init; }

    /// <summary>For telling a step from noise: long pilots show little of the jitter, so it may have been learnt too low.</summary>
    [JsonIgnore]
    public PhaseNoise Cautious => Noise with { Jitter = Math.Max(Noise.Jitter, ProbedJitter ?? 0) };

    public static PhaseNoiseEstimate From(PhaseNoise guess) =>
        new(guess, [0.2, 0, 0, 0, 0.2, 0, 0, 0, 0.2], 0) { ProbedJitter = guess.Jitter };

    /// <summary>
    /// After surprises that are too large to learn from one by one: more wander and drift, and quick learning again.
    /// </summary>
    public PhaseNoiseEstimate Raised() =>
        From(Bounded(Noise.Scaled(kind => kind == 0 ? 0 : LogRaise))) with
        {
            ProbedJitter = ProbedJitter,
        };

    /// <summary>
    /// For a phase that wanders off between bursts, and so shows little of the drift: no less drift than the measured pair has for
    /// so much wander.
    /// </summary>
    public PhaseNoiseEstimate WithUsualDrift()
    {
        var usualPerS = Noise.WanderPerS * PhaseNoise.Measured.DriftPerS / PhaseNoise.Measured.WanderPerS;
        return this with { Noise = Noise with { DriftPerS = Math.Max(Noise.DriftPerS, usualPerS) } };
    }

    public PhaseNoise Nudged(int kind) => Noise.Scaled(other => other == kind ? LogNudge : 0);

    public PhaseNoiseEstimate After(Innovation found, Innovation[] nudged)
    {
        var sigma = Math.Sqrt(found.Variance);
        var sigmas = Math.Clamp(found.Radians / sigma, -MostSigmas, MostSigmas);
        var varianceSlopes = Vector<double>.Build.DenseOfEnumerable(
            nudged.Select(other => Math.Log(other.Variance / found.Variance) / LogNudge)
        );
        var errorSlopes = Vector<double>.Build.DenseOfEnumerable(
            nudged.Select(other => (other.Radians - found.Radians) / sigma / LogNudge)
        );
        var gradient = (((sigmas * sigmas) - 1) / 2 * varianceSlopes) - (sigmas * errorSlopes);
        var weight = Math.Max(LeastWeight, 2.0 / (LookCount + 10));
        var ofLook = (varianceSlopes.OuterProduct(varianceSlopes) / 2) + errorSlopes.OuterProduct(errorSlopes);
        var information =
            ((1 - weight) * Matrix<double>.Build.Dense(PhaseNoise.KindCount, PhaseNoise.KindCount, Information))
            + (weight * ofLook);
        var step = weight * (information + (Damping * Matrix<double>.Build.DenseIdentity(PhaseNoise.KindCount))).Solve(gradient);
        var moved = Noise.Scaled(kind => Math.Clamp(step[kind], -MostLogStep, MostLogStep));
        return this with { Noise = Bounded(moved), Information = information.ToColumnMajorArray(), LookCount = LookCount + 1 };
    }

    private PhaseNoise Bounded(PhaseNoise noise) =>
        new(
            Math.Clamp(Math.Min(noise.Jitter, JitterLeeway * (ProbedJitter ?? Most.Jitter)), Least.Jitter, Most.Jitter),
            Math.Clamp(noise.WanderPerS, Least.WanderPerS, Most.WanderPerS),
            Math.Clamp(noise.DriftPerS, Least.DriftPerS, Most.DriftPerS)
        );
}
