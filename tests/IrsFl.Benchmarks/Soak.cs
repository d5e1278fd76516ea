using System.Text.Json;
using IrsFl.Testbed.Aggregation;
using IrsFl.Testbed.Experiments;
using IrsFl.Testbed.Formats;
using IrsFl.TestSupport;

namespace IrsFl.Benchmarks;

/// <summary>
/// 10,000 small rounds of five slots each, under injected faults, interrupts and kills, against rounds without any.
/// </summary>
internal static class Soak
{
    private const int RoundCount = 10_000;
    private const int RoundsPerBatch = 50;
    private const double FaultChance = 0.02;
    private static readonly double[][][] Gradients = [.. Enumerable.Range(0, 16).Select(seed => Rounds.Gradients(4, 12_000, seed))];
    private static readonly double[][] LongGradients = Rounds.Gradients(4, 300_000);

    /// <summary>False if a fault reached a mean, an interrupt left too much on the air, or a resumed run differed.</summary>
    public static bool Run() => Run("lab") & Run("free");

    private static bool Run(string name)
    {
        string[] settings = ["irs.enabled=false", "simulation.tx_power_dbm=0", "nodes.count=4", "aggregation.max_burst_symbols=32"];
        var bench = Bench.Load(name, [.. Rounds.MayTransmit, .. settings, "aggregation.access=together"]);
        using var run = new Running(bench, null);
        var cleanDb = Enumerable.Range(0, RoundCount / 10).Max(round => run.Send(round).NmseDb);

        var (worstDb, retries, faultCount, mostLeft, sameCount) = (double.NegativeInfinity, 0, 0, 0.0, 0);
        var memoryMb = new List<double>();
        for (var done = 0; done < RoundCount; done += RoundsPerBatch)
        {
            mostLeft = Math.Max(mostLeft, Interrupt(run.Aggregator, run.Tampering, LongGradients));
            var faults = new RandomFaults(run.Tampering, seed: done) { Chance = FaultChance };
            var results = Enumerable.Range(done, RoundsPerBatch - 1).Select(run.Send).ToList();
            faultCount += faults.Count;

            // The batch's last round is also run by a twin that has only the checkpoint, and both meet many more faults.
            using var resumed = new Running(bench, run);
            _ = new RandomFaults(resumed.Tampering, seed: done) { Chance = 5 * FaultChance };
            faults = new RandomFaults(run.Tampering, seed: done) { Chance = 5 * FaultChance };
            results.Add(run.Send(done));
            sameCount += resumed.Send(done).Mean.SequenceEqual(results[^1].Mean) ? 1 : 0;
            faultCount += faults.Count;

            worstDb = Math.Max(worstDb, results.Max(result => result.NmseDb));
            retries += results.Sum(result => result.Delivery.Retries);
            memoryMb.Add(GC.GetTotalMemory(forceFullCollection: true) / 1e6);
        }

        const int BatchCount = RoundCount / RoundsPerBatch;
        Rounds.Print(
            $"{name}: {faultCount} faults cost {retries} retries; the worst NMSE is {worstDb:F1} dB, and {cleanDb:F1} dB without faults"
        );
        Rounds.Print(
            $"  {BatchCount} interrupts left at most {mostLeft:F2} lead times granted; {sameCount} of {BatchCount} resumed alike"
        );
        Rounds.Print($"  memory: {memoryMb[(BatchCount / 10) - 1]:F1} MB after 1,000 rounds, {memoryMb[^1]:F1} MB after 10,000");

        // One slot that lacked a node would leave -13 dB. A clock reads up to 0.3 ms old.
        return worstDb < -15 && mostLeft < 1.03 && sameCount == BatchCount;
    }

    // Cancels as the first slot comes back. Returns how far ahead the last burst that the radios hold begins, in lead times.
    private static double Interrupt(Aggregator aggregator, Tampering tampering, double[][] gradients)
    {
        using var stop = new CancellationTokenSource();
        var link = aggregator.Radio!.Control.Link;
        var (lastTicks, left) = (0L, 0.0);
        tampering.OnSend = (transmitter, startTicks, _) =>
        {
            lastTicks = transmitter == 0 ? startTicks : lastTicks;
            return startTicks;
        };
        tampering.OnReceive = (_, _) =>
        {
            left = (double)(lastTicks - link.Radios.Nodes.ReadClockTicks(0)) / link.LeadTicks;
            stop.Cancel();
        };
        try
        {
            aggregator.Aggregate(gradients, null, stop.Token);
            return double.PositiveInfinity;
        }
        catch (OperationCanceledException)
        {
            return left;
        }
    }

    private sealed class Running : IDisposable
    {
        private readonly BenchDevices _devices;

        public Running(Bench bench, Running? killed)
        {
            _devices = bench.Connect();
            var calibration = killed?.Aggregator.Radio!.Surface.Room!.Calibration;
            Aggregator = bench.CreateAggregator(Tampering.Around(_devices.OpenRadios()), null, calibration, default);
            if (killed is not null)
            {
                var stored = JsonSerializer.Serialize(killed.Aggregator.State, JsonFile.Compact);
                Aggregator.Restore(JsonSerializer.Deserialize<AggregatorState>(stored, JsonFile.Compact)!, default);
                _devices.Simulator!.ClockTicks = killed._devices.Simulator!.ClockTicks;
            }
        }

        public Tampering Tampering { get; } = new() { Queues = true };

        public Aggregator Aggregator { get; }

        public AggregationResult Send(int round) => Aggregator.Aggregate(Gradients[round % Gradients.Length]);

        public void Dispose() => _devices.Dispose();
    }
}
