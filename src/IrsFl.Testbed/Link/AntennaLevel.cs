using System.Numerics;

namespace IrsFl.Testbed.Link;

/// <summary>What one of several receive antennas hears.</summary>
/// <param name="Channel">The receiver's channel that it is on.</param>
/// <param name="SnrDb">On a subcarrier, as a mean over the nodes.</param>
/// <param name="IsDead">Whether it adds next to nothing for any node.</param>
internal sealed record AntennaLevel(int Channel, double SnrDb, bool IsDead)
{
    // An open port still picks up its neighbour at some -30 dB. A fade this deep meets one node in a hundred, and never all.
    private const double DeadBelowBestDb = -20;

    // Unless some node's best antenna is this far above the CSI's error, nothing can be said of the others.
    private const double ClearSnr = 10;

    // The mean power of N noise cells scatters by 1 / sqrt(N) of itself.
    private const double NoiseSigmas = 5;
    private const double LeastSnr = 1e-4;

    public static string Warning(int channel) =>
        Invariant($"The antenna on receive channel {channel} is dead: it hears no node, or all of them over ")
        + Invariant($"{-DeadBelowBestDb} dB weaker than the best antenna does. Check its cable and port.");

    /// <summary>Judges the antennas from soundings under any patterns. Null for one antenna.</summary>
    public static AntennaLevel[]? Of(RadioLink link, IReadOnlyList<Sounding> soundings)
    {
        Heard Mean(int transmitter) =>
            new(
                MeanOf(soundings.Select(sounding => PowersOf(link, sounding.Transmitters[transmitter].Channel))),
                soundings.Average(sounding => sounding.Transmitters[transmitter].ErrorPower)
            );

        return link.AntennaCount == 1
            ? null
            : Judge(link, [.. link.Radios.Present.Select(Mean)], MeanOf(soundings.Select(sounding => sounding.AntennaNoisePowers)));
    }

    /// <summary>Judges them from the tracks' CSI.</summary>
    public static AntennaLevel[] Of(RadioLink link, double[] noisePowers) =>
        Judge(
            link,
            [.. link.PresentTracks.Select(track => new Heard(PowersOf(link, track.Csi), track.CsiErrorPower))],
            noisePowers
        );

    public static double[] MeanOf(IEnumerable<double[]> rows) =>
        rows.ToArray() is [var first, ..] all ? [.. first.Select((_, antenna) => all.Average(row => row[antenna]))] : [];

    private static double[] PowersOf(RadioLink link, ReadOnlySpan<Complex> channel) =>
        Antennas.MeanPowers(channel, link.AntennaCount);

    private static AntennaLevel[] Judge(RadioLink link, Heard[] nodes, double[] noisePowers)
    {
        // The CSI's error lies on the antennas as the noise does, so on each it is the same share of that.
        double ErrorShare(Heard node) => node.ErrorPower / noisePowers.Average();
        double Snr(Heard node, int antenna) => (node.Powers[antenna] / noisePowers[antenna]) - ErrorShare(node);
        double BestSnr(Heard node) => noisePowers.Select((_, antenna) => Snr(node, antenna)).Max();
        bool IsLost(Heard node, int antenna) =>
            Snr(node, antenna) - (NoiseSigmas * ErrorShare(node) / Math.Sqrt(link.Grid.SubcarrierCount))
            <= Units.PowerFromDb(DeadBelowBestDb) * Math.Max(0, BestSnr(node));

        var isClear = nodes.Any(node => BestSnr(node) > ClearSnr * ErrorShare(node));
        return
        [
            .. link.Radios.ReceiveChannels.Select(
                (channel, antenna) =>
                    new AntennaLevel(
                        channel,
                        Units.ToDb(Math.Max(LeastSnr, nodes.Average(node => Snr(node, antenna)))),
                        isClear && nodes.All(node => IsLost(node, antenna))
                    )
            ),
        ];
    }

    // A node's mean power on each antenna, and the error in each entry of its CSI.
    private sealed record Heard(double[] Powers, double ErrorPower);
}
