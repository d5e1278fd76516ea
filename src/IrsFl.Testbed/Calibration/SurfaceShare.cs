using IrsFl.Testbed.Link;
using MathNet.Numerics.Statistics;

namespace IrsFl.Testbed.Calibration;

/// <summary>How much of a transmitter's channel goes by way of the surface, under the pattern that suits it best.</summary>
internal static class SurfaceShare
{
    /// <summary>Below this share of the power, no plan gains more than 2.5 dB.</summary>
    private const double Least = 0.1;

    // Two states align the elements' paths to this share of their amplitude, in the mean.
    private const double OneBitAlignment = 2 / Math.PI;
    private const double HiddenSigmas = 3;

    /// <summary>
    /// From soundings under unrelated patterns. Such a pattern adds G groups' paths at random, and the best adds them in step, to
    /// G times that power. Only magnitudes count, which the oscillators leave alone; they show half of a small change.
    /// </summary>
    public static double[] Of(Sounding[] soundings, int groupCount)
    {
        // Noise scatters the magnitudes too. Phase noise is most of a strong channel's error, and does not.
        var noisePower = soundings.Average(sounding => sounding.NoisePower / sounding.SymbolCount);
        double ShareOf(SoundedChannel[] own)
        {
            var width = own[0].Channel.Length;
            var scatter = Enumerable
                .Range(0, width)
                .Average(j => 2 * own.Select(sounded => sounded.Channel[j].Magnitude).Variance());
            // What the noise could hide counts for the surface, so that a weak link is not taken for leakage.
            var hiddenPower = HiddenSigmas * noisePower * Math.Sqrt(2.0 / (width * own.Length));
            var randomPower = Math.Max(0, scatter - noisePower) + hiddenPower;
            var bestPower = OneBitAlignment * OneBitAlignment * groupCount * randomPower;
            var fixedPower = own.Average(sounded => sounded.MeanPower) - noisePower - randomPower;
            return fixedPower > 0 ? bestPower / (bestPower + fixedPower) : 1;
        }

        return
        [
            .. soundings[0]
                .Transmitters.Select((_, index) => ShareOf([.. soundings.Select(sounding => sounding.Transmitters[index])])),
        ];
    }

    /// <summary>Names the transmitters whose share is too small, with the remedy; null if there are none.</summary>
    public static string? Warning(IEnumerable<double?> shares)
    {
        string Name((int Index, double? Item) node) =>
            Invariant($"{(node.Item < 1e-4 ? "under 0.01" : Invariant($"{100 * node.Item:G2}"))} % for node {node.Index}");
        string[] named = [.. shares.Index().Where(node => node.Item < Least).Select(Name)];
        return named is []
            ? null
            : $"The surface's share of the channel's power is at best {string.Join(", ", named)}, so plans gain next to nothing. "
                + "If the board does switch, the rest is leakage within a radio that both sends and receives, or a direct path. "
                + "Isolate sender and receiver: use separate radios, point both antennas at the surface, and put absorber "
                + "between them.";
    }
}
