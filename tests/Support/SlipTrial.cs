using IrsFl.Testbed;
using IrsFl.Testbed.Experiments;
using IrsFl.Testbed.Link.Slips;

namespace IrsFl.TestSupport;

/// <summary>One round of a <see cref="SlipTrial"/>, with the slips that the controller found in it.</summary>
internal sealed record SlipRound(double NmseDb, double ClockTimeS, double Passes, Slip[] Slips, string[] Warnings);

/// <summary>Rounds of independent gradients from the four nodes of the plutos bench, without a surface.</summary>
internal static class SlipTrial
{
    public static SlipRound[] Run(int roundCount, int length, params string[] settings)
    {
        var bench = Bench.Load("plutos", ["irs.enabled=false", "simulation.tx_power_dbm=10", "receiver.gain_db=-10", .. settings]);
        using var devices = bench.Connect();
        using var aggregator = bench.CreateAggregator(devices, maxThreads: 1, ownsDevices: false, default);
        var random = new SeededRandom(0, "slip trial");
        double[] Gradient() => [.. Enumerable.Range(0, length).Select(_ => random.NextGaussian())];
        double[][][] gradients = [.. Enumerable.Range(0, 8).Select(_ => Enumerable.Range(0, 4).Select(_ => Gradient()).ToArray())];

        // The first round also acquires the nodes.
        aggregator.Aggregate(gradients[0]);
        List<Slip> slips = [];
        aggregator.Radio!.Control.Link.Slips.Slipped += slips.Add;
        SlipRound Round(int round)
        {
            slips.Clear();
            var result = aggregator.Aggregate(gradients[round % gradients.Length]);
            return new SlipRound(result.NmseDb, result.Delivery.ClockTimeS, result.Delivery.Passes, [.. slips], [.. result.Recoveries]);
        }

        return [.. Enumerable.Range(0, roundCount).Select(Round)];
    }

    /// <summary>For each round with slips: its clock time beyond that of the median round without any, for each slip.</summary>
    public static double[] CostsS(SlipRound[] rounds)
    {
        var usualS = MathNet.Numerics.Statistics.Statistics.Median(
            rounds.Where(round => round.Slips is []).Select(round => round.ClockTimeS)
        );
        return [.. rounds.Where(round => round.Slips is not []).Select(round => (round.ClockTimeS - usualS) / round.Slips.Length)];
    }
}
