using System.Numerics;
using IrsFl.Testbed.Planning;
using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Simulation;

/// <summary>The channel model of the paper's section VI. A draw depends on the seed, the coherence block and the node alone.</summary>
internal sealed class PaperChannels(BenchSettings bench)
{
    private const double HeightM = 10;
    private const double ServerToIrsM = 50;
    private const int DirectLink = 0,
        NodeLink = 1,
        ServerLink = 2;
    private readonly SimulationSettings _simulation = bench.Simulation;

    public ChannelSet Draw(int round)
    {
        var block = (round - 1) / _simulation.CoherenceRounds;
        var (nodeCount, subcarrierCount) = (bench.Nodes.Count, bench.Radio.Subcarriers);
        var elementCount = bench.Irs.Enabled ? bench.Irs.Rows * bench.Irs.Columns : 0;
        var toServer = Fade(ServerLink, ServerToIrsM, subcarrierCount * elementCount, block, 0);
        var (direct, cascade) = (new Complex[nodeCount * subcarrierCount], new Complex[nodeCount * toServer.Length]);
        var blockage = Units.AmplitudeFromDb(-_simulation.BlockageDb);
        for (var node = 0; node < nodeCount; node++)
        {
            var place = new SeededRandom(bench.Seed, "paper place", node);
            double x = place.NextUniform(0, 20),
                aside = double.Hypot(place.NextUniform(-10, 10), HeightM);
            var toIrs = Fade(NodeLink, double.Hypot(x, aside), toServer.Length, block, node);
            for (var i = 0; i < toIrs.Length; i++)
            {
                cascade[(node * toIrs.Length) + i] = toIrs[i] * Complex.Conjugate(toServer[i]);
            }

            foreach (
                var (subcarrier, gain) in Fade(DirectLink, double.Hypot(x + ServerToIrsM, aside), subcarrierCount, block, node)
                    .Index()
            )
            {
                direct[(node * subcarrierCount) + subcarrier] = gain * blockage;
            }
        }

        return new ChannelSet(nodeCount, subcarrierCount, direct, cascade);
    }

    private Complex[] Fade(int link, double distanceM, int count, int block, int node)
    {
        var rician = _simulation.RicianFactors[link];
        var scale =
            Units.AmplitudeFromDb(-_simulation.ReferenceLossDb)
            * Math.Sqrt(Math.Pow(distanceM, -_simulation.PathExponents[link]) / (1 + rician));
        var random = new SeededRandom(bench.Seed, "paper fading", link, block, node);
        var gains = new Complex[count];
        foreach (ref var gain in gains.AsSpan())
        {
            gain = scale * (Math.Sqrt(rician) + random.NextComplexGaussian());
        }

        return gains;
    }
}
