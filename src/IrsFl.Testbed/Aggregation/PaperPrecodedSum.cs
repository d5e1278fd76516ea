using System.Numerics;
using IrsFl.Testbed.Aggregation.Schemes;
using IrsFl.Testbed.Modem;
using IrsFl.Testbed.Nodes;

namespace IrsFl.Testbed.Aggregation;

/// <summary>What the paper's channel makes of gradients under a scheme's own precoding, entry by entry.</summary>
/// <param name="precoding">The weights and receive factors.</param>
/// <param name="subcarrierOf">Where each entry rides.</param>
/// <param name="random">The noise, and the phases of FSK's tones.</param>
internal sealed class PaperPrecodedSum(PrecodingChoice precoding, Func<int, int> subcarrierOf, SeededRandom random)
{
    private readonly double _commonFactor = precoding.CommonFactor();

    /// <summary>Writes the sum of analog entries or signs, and returns the energy that the noise is expected to have in it.</summary>
    public double AddEntries(IReadOnlyList<LocalGradient> nodes, double[] shares, double noisePerEntry, double[] sum)
    {
        var noiseEnergy = 0.0;
        for (var entry = 0; entry < sum.Length; entry++)
        {
            var subcarrier = subcarrierOf(entry);
            for (var node = 0; node < shares.Length; node++)
            {
                // The mean travels beside the air, so it arrives with the node's share whatever the weight.
                var mean = nodes[node].Report.Mean;
                sum[entry] += (precoding.Weights[node][subcarrier] * (nodes[node].Entries[entry] - mean)) + (shares[node] * mean);
            }

            var noiseRms = ReceiveFactor(subcarrier) * Math.Sqrt(noisePerEntry);
            sum[entry] += noiseRms * random.NextGaussian();
            noiseEnergy += noiseRms * noiseRms;
        }

        return noiseEnergy;
    }

    /// <summary>
    /// Writes the energy for each vote less that against it. Subcarriers fade independently here, so the two cells are two symbols
    /// of one subcarrier. The channels are K x N.
    /// </summary>
    public void AddTones(IReadOnlyList<LocalGradient> nodes, Complex[] channels, double noisePower, double[] margins)
    {
        var width = channels.Length / nodes.Count;
        double[] meanGains = [.. Enumerable.Range(0, nodes.Count).Select(precoding.MeanGain)];
        for (var entry = 0; entry < margins.Length; entry++)
        {
            var subcarrier = subcarrierOf(entry);
            var noiseRms = ReceiveFactor(subcarrier) * Math.Sqrt(noisePower);
            var (inFavour, against) = (noiseRms * random.NextComplexGaussian(), noiseRms * random.NextComplexGaussian());
            for (var node = 0; node < nodes.Count; node++)
            {
                var gain = precoding.Weights[node][subcarrier] * channels[(node * width) + subcarrier] / meanGains[node];
                var tones = Votes.Tones(nodes[node].Entries[entry], random);
                (inFavour, against) = (inFavour + (gain * tones.For), against + (gain * tones.Against));
            }

            margins[entry] = inFavour.Power() - against.Power();
        }
    }

    private double ReceiveFactor(int subcarrier) => _commonFactor * precoding.OwnFactor(subcarrier);
}
