using IrsFl.Testbed.Diagnostics;
using IrsFl.Testbed.Experiments;
using IrsFl.Testbed.Link;
using MathNet.Numerics;

namespace IrsFl.Testbed.Tests.Diagnostics;

public sealed class LiveMeterTests
{
    [Fact]
    public void It_follows_a_step_in_delay_and_CFO_and_the_phase_turns_by_that_CFO()
    {
        string[] faults = ["simulation.late_node=1", "simulation.carrier_offsets_hz=0,3000,1"];
        var readings = Read("lab", 12, [.. faults, "simulation.fault_round=3"]);
        var (before, after) = (readings[1], readings[^1]);
        Assert.Equal(40, after.Nodes[1].DelaySamples - before.Nodes[1].DelaySamples, 0.2);
        Assert.Equal(3000, after.Nodes[1].CfoHz, 2.0);
        Assert.Null(after.Fault);
        var turnDeg = after.Nodes[2].PhaseDeg - readings[^4].Nodes[2].PhaseDeg;
        Assert.Equal(360 * (after.TimeS - readings[^4].TimeS), Math.IEEERemainder(turnDeg, 360), 8.0);
    }

    [Fact]
    public void The_SNR_is_that_of_the_true_channels()
    {
        using var lab = new Lab("nodes.count=3");
        var channels = lab.TrueChannels().Effective(lab.States, new byte[256]).Chunk(lab.Grid.SubcarrierCount);
        var readings = Read("lab", 4);
        foreach (var (node, channel) in channels.Index())
        {
            var trueSnrDb = Units.ToDb(channel.Average(value => value.Power()) / lab.TrueNoisePower);
            Assert.Equal(trueSnrDb, readings.Average(reading => reading.Nodes[node].SnrDb), 1.0);
        }
    }

    [Theory]
    [InlineData("lab")]
    [InlineData("free")]
    public void A_node_that_falls_silent_is_lost_and_the_others_go_on(string bench)
    {
        var readings = Read(bench, 5, "simulation.silent_node=1", "simulation.fault_round=2");
        Assert.Equal(["heard", "heard", "heard"], readings[0].Nodes.Select(node => node.State));
        Assert.All(readings[1..], reading => Assert.Equal(["heard", "lost", "heard"], reading.Nodes.Select(node => node.State)));
    }

    [Fact]
    public void Clipping_is_laid_to_the_strongest_node_and_the_figures_keep_coming()
    {
        var quiet = Read("lab", 1)[0];
        var loud = Read("lab", 3, "receiver.gain_db=25")[^1];
        Assert.False(quiet.Receiver!.Clipping);
        Assert.True(loud.Receiver is { Clipping: true, BackedOffDb: > 5, PeakDbfs: < 0 });
        Assert.Equal(quiet.Nodes.MaxBy(node => node.SnrDb)!.Node, loud.Nodes.Single(node => node.State == "clipping").Node);
        Assert.All(
            quiet.Nodes.Zip(loud.Nodes),
            pair => Assert.Equal(pair.First.SnrDb - loud.Receiver.BackedOffDb, pair.Second.SnrDb, 1.5)
        );
    }

    [Fact]
    public void A_tone_shows_at_its_frequency_and_its_power()
    {
        var tap = new ReceiverTap("watch", 80);
        Complex32[] tone =
        [
            .. Enumerable.Range(0, 4096).Select(i => Complex32.FromPolarCoordinates(0.1f, (float)(Math.Tau * i / 8))),
        ];
        tap.Add(new Capture(0, tone, 1), "watch", null);
        var reading = tap.Read(0, 5e6)!;
        Assert.Equal((-20, -20), (reading.PeakDbfs, reading.RmsDbfs));
        Assert.Equal(64 + (128 / 8), Array.IndexOf(reading.SpectrumDbfs, reading.SpectrumDbfs.Max()));
    }

    private static LiveReading[] Read(string name, int count, params string[] settings)
    {
        var bench = Bench.Load(name, ["nodes.count=3", .. settings]);
        using var devices = bench.Connect();
        var meter = new LiveMeter(bench, devices, Lab.Cancel);
        return [.. Enumerable.Range(0, count).Select(_ => meter.Read(Lab.Cancel))];
    }
}
