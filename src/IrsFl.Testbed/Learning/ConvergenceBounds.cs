namespace IrsFl.Testbed.Learning;

/// <summary>One round as the bounds see it.</summary>
/// <param name="Participation">The weights' sum over the number of nodes: K0 / K or Q0 / K.</param>
/// <param name="NoiseEnergy">The expected squared norm of the noise in the received mean: d m² / (SNR Q²).</param>
public readonly record struct RoundConditions(double Participation, double NoiseEnergy);

/// <summary>A bound's value, and why it says nothing, if it does not.</summary>
/// <param name="Value">The bound; infinite where the theorem gives none.</param>
/// <param name="VacuousBecause">Null for a bound that is informative.</param>
public sealed record ConvergenceBound(double Value, string? VacuousBecause);

/// <summary>The paper's Theorems 1 to 3 and their limits. They hold for equal shards and a learning rate of 1 / smoothness.</summary>
public sealed class ConvergenceBounds
{
    private readonly double _strongConvexity;
    private readonly double _smoothness;
    private readonly double _gradientOffset;
    private readonly double _gradientFactor;
    private readonly double _initialGap;

    /// <summary>Takes the loss's constants.</summary>
    /// <param name="strongConvexity">mu; 0 for a loss that is not strongly convex.</param>
    /// <param name="smoothness">rho, the gradient's Lipschitz constant.</param>
    /// <param name="gradientOffset">gamma1: a sample's squared gradient is at most gamma1 + gamma2 times the global one.</param>
    /// <param name="gradientFactor">gamma2, at least 1.</param>
    /// <param name="initialGap">The first model's loss less the least loss.</param>
    /// <exception cref="InvalidInputException">The constants contradict the assumptions.</exception>
    public ConvergenceBounds(
        double strongConvexity,
        double smoothness,
        double gradientOffset,
        double gradientFactor,
        double initialGap
    )
    {
        if (
            !(
                strongConvexity >= 0
                && smoothness > 0
                && smoothness >= strongConvexity
                && gradientOffset >= 0
                && gradientFactor >= 1
                && initialGap >= 0
            )
        )
        {
            throw new InvalidInputException(
                "The bounds need 0 <= mu <= rho, rho > 0, gamma1 >= 0, gamma2 >= 1 and a gap of 0 or more."
            );
        }

        _strongConvexity = strongConvexity;
        _smoothness = smoothness;
        _gradientOffset = gradientOffset;
        _gradientFactor = gradientFactor;
        _initialGap = initialGap;
    }

    /// <summary>Theorem 1 (nodes) and Theorem 3 (weights): the expected loss above the least, after these rounds.</summary>
    public ConvergenceBound LossGap(IReadOnlyList<RoundConditions> rounds)
    {
        var gap = rounds.Aggregate(_initialGap, (before, round) => (Contraction(round) * before) + Penalty(round));
        return new ConvergenceBound(gap, gap < _initialGap ? null : "it is no lower than the gap at the start");
    }

    /// <summary>The limit of <see cref="LossGap"/> when this round repeats for ever.</summary>
    public ConvergenceBound LossGapLimit(RoundConditions round)
    {
        var gap = Penalty(round) / (1 - Contraction(round));
        return Contraction(round) >= 1
            ? new ConvergenceBound(double.PositiveInfinity, Invariant($"lambda is {Contraction(round):G4}, not below 1"))
            : new ConvergenceBound(gap, gap < _initialGap ? null : "it is no lower than the gap at the start");
    }

    /// <summary>Theorem 2, which needs no convexity: the mean squared gradient over these rounds, at their least participation.</summary>
    public ConvergenceBound MeanSquaredGradient(IReadOnlyList<RoundConditions> rounds) =>
        GradientBound(
            new RoundConditions(rounds.Min(round => round.Participation), rounds.Average(round => round.NoiseEnergy)),
            2 * _smoothness * _initialGap / rounds.Count
        );

    /// <summary>The limit of <see cref="MeanSquaredGradient"/> when this round repeats for ever.</summary>
    public ConvergenceBound MeanSquaredGradientLimit(RoundConditions round) => GradientBound(round, 0);

    private static double LeftOutSquared(RoundConditions round) => Math.Pow(1 - round.Participation, 2);

    private ConvergenceBound GradientBound(RoundConditions round, double transient)
    {
        var margin = 1 - (8 * _gradientFactor * LeftOutSquared(round));
        var value = (transient + (2 * _smoothness * Penalty(round))) / margin;
        return margin <= 0
            ? new ConvergenceBound(double.PositiveInfinity, Invariant($"a0 is {margin:G4}, not above 0"))
            : new ConvergenceBound(
                value,
                value < 2 * _smoothness * _initialGap ? null : "smoothness alone bounds the first gradient as tightly"
            );
    }

    // The paper's lambda: the factor on the loss gap in each round.
    private double Contraction(RoundConditions round) =>
        (8 * _gradientFactor * LeftOutSquared(round)) + 1 - (_strongConvexity / _smoothness);

    // The paper's Psi: what left-out nodes and noise add to the gap in each round.
    private double Penalty(RoundConditions round) =>
        ((4 * _gradientOffset * LeftOutSquared(round)) + round.NoiseEnergy) / _smoothness;
}
