using IrsFl.Testbed.Aggregation;
using IrsFl.Testbed.Benches;
using IrsFl.Testbed.Emulation;
using IrsFl.Testbed.Experiments;
using IrsFl.Testbed.Settings;
using Serilog.Core;

namespace IrsFl.Benchmarks;

/// <summary>
/// The share of the wall time for which a long gradient keeps the air busy, through the SoapySDR driver and the emulator.
/// </summary>
internal static class BusyAir
{
    public static void Run()
    {
        Console.WriteLine("bench  air (s)  wall (s)  busy (%)  passes  NMSE (dB)  retries");
        foreach (var name in new[] { "lab", "free" })
        {
            var emulated = Bench.Load(
                name,
                [.. Rounds.StrongLinks, "nodes.count=4", "radio.sample_rate_hz=1e6", "aggregation.access=together"]
            );
            using var emulator = new Emulator(emulated, new EmulatorOptions(IrsDriver.Link), new FaultPlan(0, Logger.None));
            var path = Path.Combine(Path.GetDirectoryName(emulator.SocketPath)!, "bench.toml");
            File.WriteAllText(path, emulator.BenchToml);
            using var aggregator = Bench.Load(path).OpenAggregator();
            var gradients = Rounds.Gradients(4, 2_000_000);
            aggregator.Aggregate(Rounds.Gradients(4, 500_000));
            for (var round = 0; round < 3; round++)
            {
                AggregationResult? result = null;
                var wallS = Timing.Seconds(() => result = aggregator.Aggregate(gradients));
                var delivery = result!.Delivery;
                Rounds.Print(
                    $"{name,-6} {delivery.AirTimeS,7:F2} {wallS,9:F2} {100 * delivery.AirTimeS / wallS,9:F0} {delivery.Passes,7:F2} {result.NmseDb,10:F1} {delivery.Retries,8}"
                );
            }
        }
    }
}
