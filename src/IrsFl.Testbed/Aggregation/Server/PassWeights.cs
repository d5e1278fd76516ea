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
    /// <param name="gains">Each sender's, against its CSI as it is now.</param>
    /// <param name="powers">What each sent.</param>
    /// <param name="mismatches">The further factor in each sender's g, column by column, if it precoded by older CSI.</param>
    public static BurstGain LeastSquares(BurstGain[] gains, double[] powers, Complex[][] mismatches)
    {
        var (atStart, atEnd) = (Complex.Zero, Complex.Zero);
        var (arrivedPower, delayMoment) = (0.0, 0.0);
        var total = powers.Sum();
        foreach (var (gain, power, mismatch) in gains.Zip(powers, mismatches))
        {
            var mean = mismatch.Aggregate(Complex.Add) / mismatch.Length;
            atStart += power / total * Complex.Conjugate(gain.At(0) * mean);
            atEnd += power / total * Complex.Conjugate(gain.At(1) * mean);
            arrivedPower += power / total * gain.Amplitude * gain.Amplitude * Units.MeanPower(mismatch);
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
