using System.Numerics;

namespace IrsFl.Testbed.Aggregation.Schemes;

/// <summary>What the server knows when it chooses a <see cref="Precoding"/>.</summary>
public sealed class SubcarrierInfo
{
    private readonly double[][] _powerGains;
    private readonly double[][] _signalPowers;

    /// <param name="shares">Each node's.</param>
    /// <param name="channels">K x N.</param>
    /// <param name="signalPowers">For each node, those of its subcarriers, or one for all.</param>
    /// <param name="noisePower">In a cell.</param>
    /// <param name="modulation">Under FSK only each node's mean gain is known.</param>
    internal SubcarrierInfo(double[] shares, Complex[] channels, double[][] signalPowers, double noisePower, Modulation modulation)
    {
        (Shares, SubcarrierCount, NoisePower) = (shares.AsReadOnly(), channels.Length / shares.Length, noisePower);
        _signalPowers = signalPowers;
        _powerGains = [.. channels.Select(channel => channel.Power()).Chunk(SubcarrierCount)];
        if (modulation == Modulation.Fsk)
        {
            Array.ForEach(_powerGains, gains => Array.Fill(gains, gains.Average()));
        }
    }

    /// <summary>K.</summary>
    public int NodeCount => Shares.Count;

    /// <summary>N.</summary>
    public int SubcarrierCount { get; }

    /// <summary>The shares that the scheme chose. A node without one does not send, whatever its weights.</summary>
    public IReadOnlyList<double> Shares { get; }

    /// <summary>
    /// The noise in a cell of the sum, in the unit of |h|². Where nodes send one after another, each burst adds its own.
    /// </summary>
    public double NoisePower { get; }

    /// <summary>|h|² on each of a node's subcarriers. Under <see cref="Modulation.Fsk"/> each is the mean of them all.</summary>
    public IReadOnlyList<double> PowerGains(int node) => _powerGains[node].AsReadOnly();

    /// <summary>The mean power of a node's cells before they are weighted (beta).</summary>
    public double SignalPower(int node, int subcarrier) => _signalPowers[node][subcarrier % _signalPowers[node].Length];

    /// <summary>K x N weights by a rule for each node and subcarrier.</summary>
    internal double[,] Weights(Func<int, int, double> weightOf)
    {
        var weights = new double[NodeCount, SubcarrierCount];
        for (var link = 0; link < weights.Length; link++)
        {
            var (node, subcarrier) = Math.DivRem(link, SubcarrierCount);
            weights[node, subcarrier] = weightOf(node, subcarrier);
        }

        return weights;
    }
}
