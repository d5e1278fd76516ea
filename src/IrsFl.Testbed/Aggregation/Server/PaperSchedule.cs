using System.Numerics;
using IrsFl.Testbed.Aggregation.Schemes;
using IrsFl.Testbed.Signalling;

namespace IrsFl.Testbed.Aggregation.Server;

/// <summary>The server's side of a round on the paper's channel: the shares, and the subcarrier of each group.</summary>
internal sealed class PaperSchedule(ServerRound round, GroupReport[] groups, int subcarrierCount, double noisePerEntry)
{
    private const int LeastGroups = 40;
    private readonly double[][] _groupPowers = [.. groups.Select(report => report.Powers)];
    private readonly int _groupsPerSubcarrier = groups[0].Powers.Length / subcarrierCount;
    private int[] _places = [.. Enumerable.Range(0, groups[0].Powers.Length)];

    /// <summary>Null until they have been chosen.</summary>
    public double[]? Shares { get; private set; }

    public double ReceiveFactorSquared { get; private set; }

    /// <summary>
    /// The groups that a gradient is cut into. Few subcarriers are each shared by several, so that a strong one can serve more
    /// classes.
    /// </summary>
    public static int GroupCount(IScheme scheme, int subcarrierCount) =>
        subcarrierCount * (scheme.AssignsSubcarriers ? (LeastGroups + subcarrierCount - 1) / subcarrierCount : 1);

    /// <summary>Places the groups and chooses the shares for these K x N channels.</summary>
    public void ChooseOn(Complex[] channels)
    {
        var inverseOfPlaces = channels.SelectMany(channel => Enumerable.Repeat(1 / channel.Power(), _groupsPerSubcarrier));
        double[][] inverseGains = [.. inverseOfPlaces.Chunk(_places.Length)];
        if (round.Scheme.AssignsSubcarriers)
        {
            _places = SubcarrierAssignment.Choose(_groupPowers, inverseGains, tried => round.Weigh(tried, noisePerEntry));
        }

        var costs = SubcarrierAssignment.Costs(_groupPowers, inverseGains, _places);
        Shares = round.Weigh(costs, noisePerEntry).Shares;
        ReceiveFactorSquared = ShareChoice.ReceiveFactorSquared(Shares, costs);
    }

    /// <summary>K x N signal powers (beta): the mean over the groups that take turns on each subcarrier.</summary>
    public double[] SignalPowers()
    {
        var signalPowers = new List<double>();
        var byPlace = new double[_places.Length];
        foreach (var powers in _groupPowers)
        {
            foreach (var (group, place) in _places.Index())
            {
                byPlace[place] = powers[group];
            }

            signalPowers.AddRange(byPlace.Chunk(_groupsPerSubcarrier).Select(shared => shared.Average()));
        }

        return [.. signalPowers];
    }

    public PaperGrant GrantFor(int node, Complex[] channels) =>
        new(
            node,
            Shares![node],
            Math.Sqrt(ReceiveFactorSquared),
            [.. _places.Select(place => place / _groupsPerSubcarrier)],
            channels[(node * subcarrierCount)..((node + 1) * subcarrierCount)]
        );
}
