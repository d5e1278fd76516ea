using IrsFl.Testbed.Experiments;
using IrsFl.Testbed.Runs;
using IrsFl.TestSupport;

namespace IrsFl.Benchmarks;

/// <summary>A round on the simulated radios' clock, against the same radios taking one burst at a time.</summary>
internal static class RoundTimes
{
    public static void Run(string[] settings)
    {
        Console.WriteLine(
            "bench  access    parameters  clock (ms)  air (ms)  passes  NMSE (dB)  retries  one at a time (ms)  times as fast"
        );
        foreach (
            var (name, access) in new[]
            {
                ("lab", "together"),
                ("lab", "turns"),
                ("free", "together"),
                ("free", "turns"),
                ("desk", "turns"),
            }
        )
        {
            foreach (var (length, count) in new[] { (7840, 40), (1_000_000, 2) })
            {
                var bench = Bench.Load(
                    name,
                    [.. Rounds.StrongLinks, .. Rounds.MayTransmit, $"aggregation.access={access}", .. settings]
                );
                var (clockMs, airMs, passes, nmseDb, retries) = Measure(bench, queues: true, length, count);
                var singlyMs = name == "desk" ? double.NaN : Measure(bench, queues: false, length, count).ClockMs;
                Rounds.Print(
                    $"{name,-6} {access,-9} {length,10} {clockMs,11:F1} {airMs,9:F1} {passes,7:F2} {nmseDb,10:F1} {retries,8} {singlyMs,19:F0} {singlyMs / clockMs,14:F1}"
                );
            }
        }
    }

    private static (double ClockMs, double AirMs, double Passes, double NmseDb, int Retries) Measure(
        Bench bench,
        bool queues,
        int length,
        int count
    )
    {
        using var devices = bench.Connect();
        var radios = devices.OpenRadios();
        using var aggregator = bench.CreateAggregator(queues ? radios : new Tampering().Around(radios), null, null, default);
        // The first round also acquires and sounds.
        var rounds = Enumerable
            .Range(0, count + 1)
            .Select(seed => aggregator.Aggregate(Rounds.Gradients(bench.NodeCount, length, seed)))
            .ToArray()[1..];
        return (
            rounds.Average(round => round.Delivery.ClockTimeS) * 1e3,
            rounds.Average(round => round.Delivery.AirTimeS) * 1e3,
            rounds.Average(round => round.Delivery.Passes),
            RoundRecord.MeanRatioDb(rounds.Select(round => round.NmseDb)),
            rounds.Sum(round => round.Delivery.Retries)
        );
    }
}
