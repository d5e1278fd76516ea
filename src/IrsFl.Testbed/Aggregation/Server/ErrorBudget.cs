namespace IrsFl.Testbed.Aggregation.Server;

/// <summary>The error of a sum as the server can tell it, as energies over its entries.</summary>
/// <param name="Measured">All but the added noise, as the scattered pilots show it.</param>
/// <param name="Noise">The receiver's noise.</param>
/// <param name="AddedNoise">The server's own.</param>
/// <param name="Misalignment">The nodes' residuals, less what is only noise in the gains that say so.</param>
/// <param name="CsiError">From the noise in the CSI.</param>
/// <param name="Shortfall">By how much the sum is weaker than signal plus error, since a part of the signal never came.</param>
internal readonly record struct ErrorBudget(
    double Measured,
    double Noise,
    double AddedNoise,
    double Misalignment,
    double CsiError,
    double Shortfall
)
{
    // Below this share of the error, a signal cannot be told from what arrived.
    private const double LeastVisibleSignal = 0.15;

    public double Total => Measured + AddedNoise;

    public static ErrorBudget operator +(ErrorBudget left, ErrorBudget right) =>
        new(
            left.Measured + right.Measured,
            left.Noise + right.Noise,
            left.AddedNoise + right.AddedNoise,
            left.Misalignment + right.Misalignment,
            left.CsiError + right.CsiError,
            left.Shortfall + right.Shortfall
        );

    /// <summary>The energy of the intended mean.</summary>
    /// <param name="receivedEnergy">That of the mean as it arrived, before noise was added.</param>
    /// <param name="independentEnergy">What the reports give, if the gradients neither cancel nor reinforce one another.</param>
    public double IntendedEnergy(double receivedEnergy, double independentEnergy) =>
        receivedEnergy + Shortfall - Measured is var visible && visible > LeastVisibleSignal * Measured
            ? visible
            : Math.Min(independentEnergy, LeastVisibleSignal * Measured);

    /// <summary>
    /// Whether another pass is worth its air time: misalignment is above the noise, and either above the target by itself, or
    /// a fair part of an error that is.
    /// </summary>
    public bool NeedsPass(double targetEnergy) =>
        Misalignment > Noise + AddedNoise
        && (Misalignment > targetEnergy || (Measured > targetEnergy && Misalignment > Measured / 4));
}
