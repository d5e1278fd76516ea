using IrsFl.Testbed.Aggregation;
using IrsFl.Testbed.Experiments;
using IrsFl.TestSupport;

namespace IrsFl.Benchmarks;

/// <summary>10,000 small rounds of several slots each, under injected faults and interrupts, against rounds without any.</summary>
internal static class Soak
{
    private const int RoundCount = 10_000;
    private const int Length = 12_000;
    private const double FaultChance = 0.02;
    private const int RoundsPerInterrupt = 50;

    /// <summary>False if a fault reached a mean, or an interrupt left too much on the air.</summary>
    public static bool Run()
    {
        Console.WriteLine(
            "bench  faults  retries  worst NMSE (dB)  without faults  interrupts  most left (lead times)  memory at 1,000 and 10,000 rounds (MB)"
        );
        return Run("lab") & Run("free");
    }

    private static bool Run(string name)
    {
        var bench = Bench.Load(
            name,
            [
                .. Rounds.MayTransmit,
                "irs.enabled=false",
                "simulation.tx_power_dbm=0",
                "nodes.count=4",
                "aggregation.max_burst_symbols=32",
                "aggregation.access=together",
            ]
        );
        using var devices = bench.Connect();
        var tampering = new Tampering { Queues = true };
        using var aggregator = bench.CreateAggregator(tampering.Around(devices.OpenRadios()), null, null, default);
        double[][][] gradients = [.. Enumerable.Range(0, 16).Select(seed => Rounds.Gradients(4, Length, seed))];
        var cleanDb = Enumerable.Range(0, RoundCount / 10).Max(round => aggregator.Aggregate(gradients[round % 16]).NmseDb);

        var (worstDb, retries, faultCount, mostLeft) = (double.NegativeInfinity, 0, 0, 0.0);
        var memoryMb = new List<double>();
        for (var done = 0; done < RoundCount; done += RoundsPerInterrupt)
        {
            var faults = new RandomFaults(tampering, seed: done) { Chance = FaultChance };
            for (var round = done; round < done + RoundsPerInterrupt; round++)
            {
                var result = aggregator.Aggregate(gradients[round % 16]);
                (worstDb, retries) = (Math.Max(worstDb, result.NmseDb), retries + result.Delivery.Retries);
            }

            faultCount += faults.Count;
            mostLeft = Math.Max(mostLeft, Interrupt(aggregator, tampering, gradients[0]));
            memoryMb.Add(done % 1000 == 1000 - RoundsPerInterrupt ? GC.GetTotalMemory(forceFullCollection: true) / 1e6 : 0);
        }

        memoryMb.RemoveAll(megabytes => megabytes == 0);
        Rounds.Print(
            $"{name,-6} {faultCount,6} {retries,8} {worstDb,16:F1} {cleanDb,15:F1} {RoundCount / RoundsPerInterrupt,11} {mostLeft,23:F2} {memoryMb[0],16:F1} {memoryMb[^1],6:F1}"
        );
        return worstDb < cleanDb + 3 && mostLeft <= 1;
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
}
