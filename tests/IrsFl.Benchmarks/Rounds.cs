using IrsFl.Testbed;

namespace IrsFl.Benchmarks;

/// <summary>What the benchmarks of the link have in common.</summary>
internal static class Rounds
{
    /// <summary>Strong links without a surface, so that the link alone sets the time.</summary>
    public static string[] StrongLinks => ["irs.enabled=false", "simulation.tx_power_dbm=10", "receiver.gain_db=-10"];

    /// <summary>What wrapped radios need, since they count as real.</summary>
    public static string[] MayTransmit => ["radio.allow_transmit=true", "radio.max_gain_db=60"];

    public static double[][] Gradients(int nodeCount, int length, int seed = 0)
    {
        var random = new SeededRandom(seed, "benchmark gradients");
        return
        [
            .. Enumerable.Range(0, nodeCount).Select(_ => Enumerable.Range(0, length).Select(_ => random.NextGaussian()).ToArray()),
        ];
    }

    public static void Print(FormattableString line) => Console.WriteLine(FormattableString.Invariant(line));
}
