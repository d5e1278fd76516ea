using System.Numerics;
using MathNet.Numerics.Statistics;

namespace IrsFl.Testbed.Aggregation.Server;

/// <summary>The subcarriers on which no sender is in a null. Inverting one would raise the noise on all the others.</summary>
internal static class UsableBand
{
    /// <summary>Over radios, I and Q each carry an entry.</summary>
    public const int EntriesPerCell = 2;

    private const double NullBelowMedianDb = -20;

    public static double[] PowerGains(Complex[] channels) => [.. channels.Select(channel => channel.Power())];

    /// <summary>
    /// The gains are |h|², K x N. When every subcarrier has a null, all are used. A scheme with a precoding of its own deals
    /// with nulls itself, and uses all too: under FSK, as many as make pairs.
    /// </summary>
    public static int[] Subcarriers(ServerRound round, double[] powerGains, Func<int, bool> isSending)
    {
        var subcarrierCount = powerGains.Length / round.NodeCount;
        if (round.Scheme.Precoder is not null)
        {
            var count = round.Modulation == Modulation.Fsk ? subcarrierCount / 2 * 2 : subcarrierCount;
            return count > 0
                ? [.. Enumerable.Range(0, count)]
                : throw new InvalidInputException("radio.subcarriers: a vote by FSK needs at least 2.");
        }

        var senders = powerGains
            .Chunk(subcarrierCount)
            .Where((_, node) => isSending(node))
            .Select(gains => (Gains: gains, Floor: gains.Median() * Units.PowerFromDb(NullBelowMedianDb)))
            .ToArray();
        int[] all = [.. Enumerable.Range(0, subcarrierCount)];
        int[] usable = [.. all.Where(j => senders.All(sender => sender.Gains[j] > sender.Floor))];
        return usable is [] ? all : usable;
    }

    /// <summary>K x N signal powers (beta), with each node's energy even over the usable subcarriers.</summary>
    public static double[] SignalPowers(ServerRound round, double[] powerGains)
    {
        var subcarrierCount = powerGains.Length / round.NodeCount;
        var powers = new double[powerGains.Length];
        foreach (var subcarrier in Subcarriers(round, powerGains, round.MaySend))
        {
            for (var node = 0; node < round.NodeCount; node++)
            {
                powers[(node * subcarrierCount) + subcarrier] = EntriesPerCell * round.Reports[node].Variance;
            }
        }

        return powers;
    }
}
