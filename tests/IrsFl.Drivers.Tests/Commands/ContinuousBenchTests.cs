using IrsFl.Drivers.Tests.Radios;

namespace IrsFl.Drivers.Tests.Commands;

/// <summary>The whole controller on radios that stream without a pause, through the real drivers.</summary>
public sealed class ContinuousBenchTests(ITestOutputHelper output) : ToolTest
{
    private static readonly string[] TwoPlutos = ["base=plutos", "irs.enabled=false", "simulation.direct_loss_db=0"];

    // The pause is long enough for the streams to stop.
    [Theory]
    [InlineData("plutosdr,receiver=b210", 2500)]
    [InlineData("plutosdr-timestamps", 0)]
    [InlineData("hackrf", 0, "radio.sample_rate_hz=8e6")]
    public void Cheap_radios_send_together(string imitates, int pauseMs, params string[] settings)
    {
        using var lab = new EmulatedLab(new(Imitates: imitates), [.. TwoPlutos, .. settings]);
        using var devices = lab.Connect();
        using var aggregator = lab.Bench().CreateAggregator(devices, maxThreads: 1, ownsDevices: false, Lab.Cancel);
        for (var round = 0; round < 3; round++)
        {
            Thread.Sleep(round == 2 ? pauseMs : 0);
            var gradients = Lab.Gradients(2, 1000, round);
            var result = aggregator.Aggregate(gradients, null, Lab.Cancel);
            var errorDb = Lab.NmseDb(result.Mean, Lab.Mean(gradients));
            output.WriteLine($"FIGURE {imitates}: NMSE {errorDb:F1} dB");
            Assert.InRange(errorDb, -60, -15);
        }

        Assert.DoesNotContain(lab.Logged, line => line.Contains("take turns", StringComparison.Ordinal));
        Assert.All(devices.OpenRadios(Lab.Cancel).Transmitters, transmitter => Assert.Equal(0, transmitter.TimingUncertaintyS));
    }

    [Fact]
    public void A_host_that_cannot_feed_its_streams_says_so_and_takes_turns()
    {
        using var lab = new EmulatedLab(new(), TwoPlutos);
        // Only a stream has its receive buffers shortened.
        var receiver = lab.Radios[^1].ReceiveTuner;
        lab.Radios[1].BeforeCall = call => Thread.Sleep(call == "write" && receiver.StreamArguments is not [] ? 4 : 0);
        using var devices = lab.Connect();
        using var aggregator = lab.Bench().CreateAggregator(devices, maxThreads: 1, ownsDevices: false, Lab.Cancel);
        var gradients = Lab.Gradients(2, 1000);
        Assert.InRange(Lab.NmseDb(aggregator.Aggregate(gradients, null, Lab.Cancel).Mean, Lab.Mean(gradients)), -60, -15);
        Assert.Contains(lab.Logged, line => line.Contains("node1: its stream was not steady", StringComparison.Ordinal));
        Assert.All(devices.OpenRadios(Lab.Cancel).Transmitters, transmitter => Assert.NotEqual(0, transmitter.TimingUncertaintyS));
    }

    [Fact]
    public void The_emulated_plutos_train_together_through_slips()
    {
        Needs.Soapy();
        var quick = Set("irs.enabled=false", "simulation.direct_loss_db=0", "simulation.slip_every_s=1", "training.images=600");
        var emulator = Start(["emulate", "plutos", .. quick, .. Set("nodes.count=3"), "--out", "virtual.toml"]);
        WaitUntil(() => File.Exists(Folder["virtual.toml"]) || emulator.HasExited);
        Run("run", "virtual.toml", "--rounds", "5", "--out", "run").Succeeded();
        var summary = Json("run/summary.json");
        output.WriteLine($"FIGURE NMSE {summary["nmseDb"]} dB in {summary["passes"]} passes, {summary["retries"]} retries");
        Assert.InRange((double)summary["nmseDb"]!, -60, -15);
        Assert.Equal("together", (string)summary["access"]!);
        Assert.Contains("slipped by", File.ReadAllText(Folder["run/log.jsonl"]));
    }
}
