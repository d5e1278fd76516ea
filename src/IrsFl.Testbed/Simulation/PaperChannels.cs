using System.Numerics;
using IrsFl.Testbed.Planning;
using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Simulation;

/// <summary>
/// The channel model of the paper's section VI. A draw depends on the seed, the coherence block, the node and
/// the antenna alone. Antennas fade independently, and share the line of sight, as a row that faces it would.
/// </summary>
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
        var antennaCount = bench.Receiver.AntennaCount;
        var toServer = Enumerable
            .Range(0, antennaCount)
            .Select(antenna => Fade(ServerLink, ServerToIrsM, subcarrierCount * elementCount, block, 0, antenna))
            .ToArray();
        var direct = new Complex[nodeCount * subcarrierCount * antennaCount];
        var cascade = new Complex[direct.Length * elementCount];
        var blockage = Units.AmplitudeFromDb(-_simulation.BlockageDb);
        for (var node = 0; node < nodeCount; node++)
        {
            var place = new SeededRandom(bench.Seed, "paper place", node);
            double x = place.NextUniform(0, 20),
                aside = double.Hypot(place.NextUniform(-10, 10), HeightM);
            var toIrs = Fade(NodeLink, double.Hypot(x, aside), subcarrierCount * elementCount, block, node, 0);
            for (var antenna = 0; antenna < antennaCount; antenna++)
            {
                var straight = Fade(DirectLink, double.Hypot(x + ServerToIrsM, aside), subcarrierCount, block, node, antenna);
                for (var subcarrier = 0; subcarrier < subcarrierCount; subcarrier++)
                {
                    var link = (((node * subcarrierCount) + subcarrier) * antennaCount) + antenna;
                    direct[link] = straight[subcarrier] * blockage;
                    for (int element = 0, i = subcarrier * elementCount; element < elementCount; element++, i++)
                    {
                        cascade[(link * elementCount) + element] = toIrs[i] * Complex.Conjugate(toServer[antenna][i]);
                    }
                }
            }
        }

        return new ChannelSet(nodeCount, subcarrierCount, direct, cascade);
    }

    private Complex[] Fade(int link, double distanceM, int count, int block, int node, int antenna)
    {
        var rician = _simulation.RicianFactors[link];
        var scale =
            Units.AmplitudeFromDb(-_simulation.ReferenceLossDb)
            * Math.Sqrt(Math.Pow(distanceM, -_simulation.PathExponents[link]) / (1 + rician));
        var random = new SeededRandom(bench.Seed, SeededRandom.AtAntenna("paper fading", antenna), link, block, node);
        var gains = new Complex[count];
        foreach (ref var gain in gains.AsSpan())
        {
            gain = scale * (Math.Sqrt(rician) + random.NextComplexGaussian());
        }

        return gains;
    }
}
