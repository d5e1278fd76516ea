namespace IrsFl.Testbed.Aggregation.Schemes;

/// <summary>A scheme's <see cref="Precoding"/>, checked, and what follows from it.</summary>
internal sealed class PrecodingChoice
{
    private readonly SubcarrierInfo _link;
    private readonly double[]? _receiveFactors;

    /// <summary>Asks the scheme.</summary>
    /// <exception cref="InvalidInputException">Its answer has the wrong shape, or numbers that cannot be sent.</exception>
    public PrecodingChoice(IPrecodingScheme scheme, SubcarrierInfo link)
    {
        var (precoding, width) = (scheme.ChoosePrecoding(link), link.SubcarrierCount);
        InvalidInputException Wrong(string flaw) => new($"The precoding from {scheme.GetType().Name}: {flaw}.");
        if (precoding?.Weights is not { } weights || weights.GetLength(0) != link.NodeCount || weights.GetLength(1) != width)
        {
            throw Wrong(Invariant($"it needs weights for {link.NodeCount} nodes x {width} subcarriers"));
        }

        _link = link;
        _receiveFactors = precoding.ReceiveFactors?.ToArray();
        Weights = [.. weights.Cast<double>().Chunk(width)];
        foreach (var (node, own) in Weights.Index())
        {
            if (Array.FindIndex(own, weight => !(double.IsFinite(weight) && weight >= 0)) is >= 0 and var wrong)
            {
                throw Wrong(
                    Invariant($"node {node} has a weight of {own[wrong]} on subcarrier {wrong}; each must be finite and 0 or more")
                );
            }

            if (link.Shares[node] == 0)
            {
                Array.Clear(own);
            }
        }

        if (_receiveFactors is { } factors && (factors.Length != width || !factors.All(m => double.IsFinite(m) && m > 0)))
        {
            throw Wrong(Invariant($"it needs {width} receive factors, each finite and above 0"));
        }
    }

    /// <summary>For each node, those of its subcarriers.</summary>
    public double[][] Weights { get; }

    /// <summary>The least that the factor common to all subcarriers may be: 1 if the scheme chose their own, and else 0.</summary>
    public double LeastCommonFactor => _receiveFactors is null ? 0 : 1;

    /// <summary>In a cell.</summary>
    public Bias Bias
    {
        get
        {
            double Power(Func<double, double, double> gainOf) =>
                OverNodes((node, subcarrier) => gainOf(Weights[node][subcarrier], _link.Shares[node])).Sum();
            var (wanted, missing) = (Power((_, share) => share * share), Power((weight, share) => (share - weight) * share));
            var common = wanted > 0 ? missing / wanted * missing : 0;
            var error = Power((weight, share) => (share - weight) * (share - weight));
            return new Bias(common, Math.Max(0, error - common), wanted - Power((weight, _) => weight * weight));
        }
    }

    /// <summary>A subcarrier's own part of the receive factor m. The other part is common to all, and keeps the power limit.</summary>
    public double OwnFactor(int subcarrier) => _receiveFactors?[subcarrier] ?? 1;

    /// <summary>The rms of a node's channel, which is all that it undoes under FSK.</summary>
    public double MeanGain(int node) => Math.Sqrt(_link.PowerGains(node).Average());

    /// <summary>The common factor, if the channels are exactly as they are known.</summary>
    public double CommonFactor()
    {
        double PrecoderPower(int node, int subcarrier) =>
            Weights[node][subcarrier] is > 0 and var weight
                ? Math.Pow(weight / OwnFactor(subcarrier), 2) / _link.PowerGains(node)[subcarrier]
                : 0;
        return Math.Max(LeastCommonFactor, Math.Sqrt(OverNodes(PrecoderPower).Max()));
    }

    // For each node, the mean over its subcarriers of its signal power times this.
    private IEnumerable<double> OverNodes(Func<int, int, double> gainOf) =>
        Enumerable
            .Range(0, _link.NodeCount)
            .Select(node =>
                Enumerable
                    .Range(0, _link.SubcarrierCount)
                    .Average(subcarrier =>
                        _link.SignalPower(node, subcarrier) is > 0 and var power ? power * gainOf(node, subcarrier) : 0
                    )
            );
}
