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
/// power and arrive with less than their share; the others invert their channels. Full power is the one precoder gain that would
/// bring a node to its limit on all subcarriers together.
/// </summary>
internal sealed class PowerControlScheme : IPrecodingScheme
{
    // For a subcarrier on which nobody has anything to send.
    private const double LeastFactor = 1e-150;

    public Precoding ChoosePrecoding(SubcarrierInfo link)
    {
        int[] subcarriers = [.. Enumerable.Range(0, link.SubcarrierCount)];
        double[] meanPowers = [.. link.Shares.Select((_, node) => subcarriers.Average(each => link.SignalPower(node, each)))];

        // |h b| at full power.
        double Reach(int node, int subcarrier) =>
            meanPowers[node] > 0 ? Math.Sqrt(link.PowerGains(node)[subcarrier]) / Math.Sqrt(meanPowers[node]) : 0;
        var factors = Array.ConvertAll(subcarriers, subcarrier => ReceiveFactor(link, subcarrier, node => Reach(node, subcarrier)));
        return new(
            link.Weights((node, subcarrier) => Math.Min(link.Shares[node], factors[subcarrier] * Reach(node, subcarrier))),
            factors
        );
    }

    // If the i weakest nodes send at full power, the best m is sum(beta share reach) / (noise + sum(beta reach²)) over them. The
    // optimum is the largest of these: the paper's denoising factor is 1 / m², and it takes the smallest.
    private static double ReceiveFactor(SubcarrierInfo link, int subcarrier, Func<int, double> reachOf)
    {
        var (match, receivedPower, best) = (0.0, link.NoisePower, LeastFactor);
        var senders = Enumerable.Range(0, link.NodeCount).Where(node => link.Shares[node] > 0);
        foreach (var node in senders.OrderBy(node => reachOf(node) / link.Shares[node]))
        {
            var (power, reach) = (link.SignalPower(node, subcarrier), reachOf(node));
            match += power * reach * link.Shares[node];
            receivedPower += power * reach * reach;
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
