using System.Text.Json;
using IrsFl.Testbed.Aggregation;
using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Formats;
using MathNet.Numerics;

namespace IrsFl.Testbed.Tests.Link;

/// <summary>Many slots in flight, under faults, stalls and interrupts.</summary>
public sealed class SchedulerTests
{
    private const int Length = 150_000;
    private const long LeadTicks = 50_000;

    // 27 slots in a round, of which 7 are in flight.
    private static readonly string[] ShortSlots =
    [
        "irs.enabled=false",
        "simulation.tx_power_dbm=0",
        "nodes.count=3",
        "aggregation.max_burst_symbols=64",
        "radio.lead_time_s=0.01",
    ];
    private static readonly double[][] Gradients = Lab.Gradients(3, Length);

    [Theory]
    [InlineData("lab")]
    [InlineData("free")]
    public void A_fault_costs_its_own_slot_one_try_and_never_reaches_the_mean(string bench)
    {
        var tampering = new Tampering { Queues = true };
        using var lab = new Lab(tampering, [$"base={bench}", "aggregation.access=together", .. ShortSlots]);
        lab.Send(Gradients);
        var faults = new RandomFaults(tampering) { Chance = 0.1 };
        AggregationResult[] rounds = [.. Enumerable.Range(0, 8).Select(_ => lab.Send(Gradients))];
        Assert.InRange(faults.Count, 10, 200);
        // A sounding that lacks a node is lengthened, which is no retry. One in 35 is spoilt so.
        var lengthened = 3 + (rounds.Sum(round => round.Delivery.Soundings) / 20);
        Assert.InRange(rounds.Sum(round => round.Delivery.Retries), faults.Count - lengthened, faults.Count);
        // Each segment by itself, since one bad burst would hardly show in the whole mean.
        var intended = Lab.Mean(Gradients).Chunk(5568);
        Assert.All(rounds.SelectMany(round => round.Mean.Chunk(5568).Zip(intended, Lab.NmseDb)), nmseDb =>
            Assert.InRange(nmseDb, -50, -15)
        );
    }

    [Theory]
    [InlineData("together")]
    [InlineData("turns")]
    public void A_node_that_has_moved_costs_no_try(string access)
    {
        string[] moving = ["simulation.moved_node=1", "simulation.fault_round=2", "aggregation.attempts=2"];
        using var lab = new Lab([.. ShortSlots, .. moving, $"aggregation.access={access}"]);
        lab.Send(Gradients);
        var result = lab.Send(Gradients);
        Assert.Equal(0, result.Delivery.Retries);
        Assert.InRange(result.NmseDb, -50, -20);
    }

    [Theory]
    [InlineData(DeviceFault.NoAnswer)]
    [InlineData(DeviceFault.ReferenceUnlocked)]
    public void A_fault_that_is_no_slot_s_own_stops_the_transmitters_and_costs_one_try(DeviceFault fault)
    {
        var tampering = new Tampering { Queues = true };
        using var lab = new Lab(tampering, ShortSlots);
        lab.Send(Gradients);
        var count = 0;
        tampering.IsLocked = () => fault != DeviceFault.ReferenceUnlocked || ++count != 6;
        tampering.OnWait = () =>
            _ = fault == DeviceFault.NoAnswer && ++count == 20 ? throw new DeviceFaultException(fault, "injected") : 0;
        var result = lab.Send(Gradients);
        Assert.Contains(fault.ToString(), Assert.Single(result.Recoveries));
        Assert.Equal(3, tampering.StopCount);
        Assert.InRange(result.NmseDb, -50, -20);
    }

    [Fact]
    public void Without_timestamps_a_lost_preamble_costs_its_own_slot_and_not_the_row()
    {
        var tampering = new Tampering();
        using var lab = new Lab(tampering, ["base=desk", .. ShortSlots]);
        var gradients = Lab.Gradients(3, 20_000);
        lab.Send(gradients);
        var count = 0;
        tampering.OnSend = (_, startTicks, samples) =>
        {
            Array.Clear(samples, 0, count++ == 0 ? 1200 : 0);
            return startTicks;
        };
        var result = lab.Send(gradients);
        Assert.Contains("node 0", Assert.Single(result.Recoveries));
        Assert.InRange(result.NmseDb, -50, -20);
    }

    [Fact]
    public void A_burst_that_strays_into_the_next_slot_is_not_taken_for_that_slot_s()
    {
        var tampering = new Tampering { Queues = true };
        using var lab = new Lab(tampering, [.. ShortSlots, "nodes.count=1"]);
        double[][] gradient = [Gradients[0]];
        lab.Send(gradient);
        var (count, earlier) = (0, Array.Empty<Complex32>());
        tampering.OnSend = (_, startTicks, samples) =>
        {
            (++count == 5 ? earlier : samples).CopyTo(samples, 0);
            earlier = samples;
            return startTicks;
        };
        var result = lab.Send(gradient);
        Assert.Single(result.Recoveries);
        Assert.InRange(result.NmseDb, -50, -22);
    }

    [Fact]
    public void A_controller_that_stalls_leaves_gaps_and_no_late_burst()
    {
        var tampering = new Tampering { Queues = true };
        using var lab = new Lab(tampering, ShortSlots);
        lab.Send(Gradients);
        var (steady, count) = (lab.Send(Gradients), 0);
        tampering.OnReceive = (_, _) => lab.Simulator.ClockTicks += ++count % 9 == 0 ? 3 * LeadTicks : 0;
        var stalled = lab.Send(Gradients);
        Assert.Empty(stalled.Recoveries);
        Assert.Equal(steady.Delivery.AirTimeS, stalled.Delivery.AirTimeS, 1e-9);
        Assert.InRange(stalled.Delivery.ClockTimeS - steady.Delivery.ClockTimeS, 0.04, 0.1);
    }

    [Fact]
    public void An_interrupt_leaves_at_most_a_lead_time_granted_and_the_bench_usable()
    {
        var tampering = new Tampering { Queues = true };
        using var lab = new Lab(tampering, ShortSlots);
        lab.Send(Gradients);
        using var stop = new CancellationTokenSource();
        var (count, lastStartTicks) = (0, 0L);
        tampering.OnSend = (_, startTicks, _) => lastStartTicks = startTicks;
        tampering.OnReceive = (_, _) =>
        {
            if (++count == 10)
            {
                stop.Cancel();
            }
        };
        Assert.ThrowsAny<OperationCanceledException>(() => lab.Aggregator.Aggregate(Gradients, null, stop.Token));
        Assert.Equal((10, 3), (count, tampering.StopCount));
        Assert.InRange(lastStartTicks - lab.Simulator.ClockTicks, LeadTicks / 2, LeadTicks + 100);
        var next = lab.Send(Gradients);
        Assert.Empty(next.Recoveries);
        Assert.InRange(next.NmseDb, -50, -20);
    }

    [Theory]
    [InlineData("free")]
    [InlineData("desk")]
    [InlineData("plutos", "simulation.slip_every_s=1.5")]
    [InlineData("plutos", "simulation.slip_every_s=0.02")]
    public void A_run_that_is_resumed_amid_an_interferer_goes_on_to_the_last_bit(string bench, params string[] more)
    {
        string[] settings =
        [
            $"base={bench}",
            .. ShortSlots,
            "simulation.interferer_chance=0.3",
            "simulation.ageing_time_s=100",
            .. more,
        ];
        var gradients = Lab.Gradients(3, 50_000);
        using var folder = new TempFolder();
        using var whole = new Lab(settings);
        whole.Calibrate().Save(folder["room.json"]);
        whole.Send(gradients);

        using var resumed = new Lab(settings);
        resumed.Uplink.Surface.Adopt(Testbed.Calibration.ChannelFile.Load(folder["room.json"]), "room.json");
        var stored = JsonSerializer.Serialize(whole.Aggregator.State, JsonFile.Compact);
        resumed.Aggregator.Restore(JsonSerializer.Deserialize<AggregatorState>(stored, JsonFile.Compact)!, Lab.Cancel);
        resumed.Simulator.ClockTicks = whole.Simulator.ClockTicks;
        var (expected, found) = (whole.Send(gradients), resumed.Send(gradients));
        // After a fallback the slots go in a few long rows, which the interferer may all miss.
        Assert.True(found.Recoveries.Count > 0 || resumed.Uplink.Control.Link.Slips.Failure is not null);
        Assert.Equal(expected.Mean, found.Mean);
        Assert.Equal(expected.Delivery with { Shares = [] }, found.Delivery with { Shares = [] });
    }

    [Fact]
    public void The_lead_time_after_a_late_first_slot_does_not_depend_on_the_round_before()
    {
        double GrowthAfterLateSlot(long pauseTicks)
        {
            var tampering = new Tampering { Queues = true };
            using var lab = new Lab(tampering, ShortSlots);
            lab.Send(Gradients);
            lab.Simulator.ClockTicks += pauseTicks;
            var count = 0;
            tampering.OnSend = (_, startTicks, _) =>
                count++ == 0 ? throw new DeviceFaultException(DeviceFault.Late, "injected") : startTicks;
            lab.Send(Gradients);
            return lab.Uplink.Control.Link.Lead.Growth;
        }

        // A resumed run has no round before, which is like a pause.
        Assert.InRange(GrowthAfterLateSlot(0), 1.5, 2);
        Assert.Equal(GrowthAfterLateSlot(0), GrowthAfterLateSlot(5 * LeadTicks));
    }

    [Fact]
    public void A_node_whose_peaks_force_it_lower_has_that_slot_granted_again_and_no_other()
    {
        using var lab = new Lab(ShortSlots);
        lab.Send(Gradients);
        var even = lab.Send(Gradients).Delivery;
        double[][] spiked = [Gradients[0], [.. Gradients[1]], Gradients[2]];
        spiked[1][Length / 2] = 300;
        var result = lab.Send(spiked);
        Assert.Empty(result.Recoveries);
        Assert.Equal(spiked.Average(gradient => gradient[Length / 2]), result.Mean[Length / 2], 5.0);
        Assert.Equal(1, (result.Delivery.AirTimeS - even.AirTimeS) / (even.AirTimeS / even.Bursts), 0.1);
    }
}
