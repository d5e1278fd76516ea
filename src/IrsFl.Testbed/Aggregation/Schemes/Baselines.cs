namespace IrsFl.Testbed.Aggregation.Schemes;

/// <summary>
/// Truncated channel inversion (Zhu, Wang and Huang, 2020). A node inverts the subcarriers on which its |h|² is at least the cut-off
/// times its mean, and is silent on the others.
/// </summary>
internal sealed class TruncatedScheme(double cutoff) : IPrecodingScheme
{
    public Precoding ChoosePrecoding(SubcarrierInfo link)
    {
        double[] thresholds = [.. Enumerable.Range(0, link.NodeCount).Select(node => cutoff * link.PowerGains(node).Average())];
        return new(
            link.Weights((node, subcarrier) => link.PowerGains(node)[subcarrier] >= thresholds[node] ? link.Shares[node] : 0)
        );
    }
}

/// <summary>
/// The power control with the least MSE (Cao, Zhu, Xu and Huang, 2020), on each subcarrier by itself. The weakest nodes send at full
/// power and arrive with less than their share; the others invert their channels.
/// </summary>
internal sealed class PowerControlScheme : IPrecodingScheme
{
    // For a subcarrier on which nobody has anything to send.
    private const double LeastFactor = 1e-150;

    public Precoding ChoosePrecoding(SubcarrierInfo link)
    {
        double[] factors = [.. Enumerable.Range(0, link.SubcarrierCount).Select(subcarrier => ReceiveFactor(link, subcarrier))];
        double AtFullPower(int node, int subcarrier) =>
            link.SignalPower(node, subcarrier) is > 0 and var power
                ? factors[subcarrier] * Math.Sqrt(link.PowerGains(node)[subcarrier]) / Math.Sqrt(power)
                : double.PositiveInfinity;
        return new(link.Weights((node, subcarrier) => Math.Min(link.Shares[node], AtFullPower(node, subcarrier))), factors);
    }

    // If the i weakest nodes send at full power, the best m is sum(wanted |h|) / (noise + sum(|h|²)) over them. The optimum is the
    // largest of these: the paper's denoising factor is 1 / m², and it takes the smallest.
    private static double ReceiveFactor(SubcarrierInfo link, int subcarrier)
    {
        var nodes = Enumerable
            .Range(0, link.NodeCount)
            .Select(node =>
                (
                    Wanted: link.Shares[node] * Math.Sqrt(link.SignalPower(node, subcarrier)),
                    Gain: Math.Sqrt(link.PowerGains(node)[subcarrier])
                )
            )
            .Where(node => node.Wanted > 0)
            .OrderBy(node => node.Gain / node.Wanted);
        var (match, receivedPower, best) = (0.0, link.NoisePower, LeastFactor);
        foreach (var (wanted, gain) in nodes)
        {
            match += wanted * gain;
            receivedPower += gain * gain;
            best = Math.Max(best, match / receivedPower);
        }

        return best;
    }
}

/// <summary>One-bit aggregation (Zhu, Du, Gündüz and Huang, 2021): signs on 4-QAM, under truncated channel inversion.</summary>
internal sealed class OneBitScheme(double cutoff) : IPrecodingScheme
{
    public Modulation Modulation => Modulation.OneBit;

    public IReadOnlyList<double> ChooseShares(RoundInfo round) => ShareChoice.Equal(round.FairShares);

    public Precoding ChoosePrecoding(SubcarrierInfo link) => new TruncatedScheme(cutoff).ChoosePrecoding(link);
}

/// <summary>The FSK majority vote (Şahin, Everette and Hoque, 2021). Every node's votes arrive with the same mean energy.</summary>
internal sealed class FskVoteScheme : IPrecodingScheme
{
    public Modulation Modulation => Modulation.Fsk;

    public IReadOnlyList<double> ChooseShares(RoundInfo round) => ShareChoice.Equal(round.FairShares);

    public Precoding ChoosePrecoding(SubcarrierInfo link) => new(link.Weights((node, _) => Math.Sqrt(link.Shares[node])));
}
