using System.Numerics;
using IrsFl.Testbed.Modem;

namespace IrsFl.Testbed.Aggregation.Server;

/// <summary>The weight w with which the server takes a pass.</summary>
internal static class PassWeights
{
    // With this SNR a symbol's phase is known to 0.7 degrees.
    private const double WantedPhaseSnr = 3300;

    /// <summary>
    /// The w that leaves the least residual, the sum over the senders of power x |1 - w g|², at each end of the body.
    /// </summary>
    public static BurstGain LeastSquares(IReadOnlyList<BurstGain> gains, IReadOnlyList<double> powers)
    {
        var (atStart, atEnd) = (Complex.Zero, Complex.Zero);
        var (arrivedPower, delayMoment) = (0.0, 0.0);
        var total = powers.Sum();
        foreach (var (gain, power) in gains.Zip(powers))
        {
            atStart += power / total * Complex.Conjugate(gain.At(0));
            atEnd += power / total * Complex.Conjugate(gain.At(1));
            arrivedPower += power / total * gain.Amplitude * gain.Amplitude;
            delayMoment += power / total * gain.DelaySamples;
        }

        var turn = (atEnd * Complex.Conjugate(atStart)).Phase;
        return new BurstGain(
            (atStart.Magnitude + atEnd.Magnitude) / 2 / arrivedPower,
            atStart.Phase,
            atStart.Phase + turn,
            -delayMoment
        );
    }

    /// <summary>
    /// Scales what the senders delivered of their scattered pilots so that it leaves the least residual, and returns the factor.
    /// That is 1 unless a channel has changed since it was precoded for. Without it, the residual could then grow from pass to
    /// pass.
    /// </summary>
    public static BurstGain Rescale(Complex[][] delivered, Complex[][] residuals)
    {
        var match = residuals.Zip(delivered, (wanted, arrived) => Units.InnerProduct(wanted, arrived)).Aggregate(Complex.Add);
        var factor = match / delivered.Sum(arrived => Units.Energy(arrived));
        foreach (var arrived in delivered)
        {
            foreach (ref var pilot in arrived.AsSpan())
            {
                pilot *= factor;
            }
        }

        return new BurstGain(factor.Magnitude, factor.Phase, factor.Phase, 0);
    }

    /// <summary>
    /// Common phase error correction for a node that sends alone: turns each symbol's weight by what the scattered pilots show,
    /// over as many symbols around it as the noise requires.
    /// </summary>
    /// <param name="symbolWeights">Changed in place.</param>
    /// <param name="matches">For each symbol, its weighted pilots times the conjugates of those sent, over their noise.</param>
    public static void FollowPhase(Complex[] symbolWeights, Complex[] matches)
    {
        var snrPerSymbol = matches.Aggregate(Complex.Add).Magnitude / matches.Length;
        var reach = Math.Round(WantedPhaseSnr / snrPerSymbol / 2);
        if (!(2 * reach < matches.Length))
        {
            return;
        }

        for (var symbol = 0; symbol < symbolWeights.Length; symbol++)
        {
            var sum = Complex.Zero;
            for (var near = Math.Max(0, symbol - (int)reach); near <= Math.Min(matches.Length - 1, symbol + (int)reach); near++)
            {
                sum += matches[near];
            }

            symbolWeights[symbol] *= Units.Phasor(-sum.Phase);
        }
    }
}
