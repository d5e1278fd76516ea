using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Modem;
using MathNet.Numerics;

namespace IrsFl.Testbed.Tests.Aggregation;

public sealed class FaultTests
{
    private const int Length = 30_000;

    [Theory]
    [InlineData("simulation.silent_node=2", 1)]
    [InlineData("simulation.silent_node=2", 2)]
    [InlineData("simulation.silent_node=2 aggregation.scheme=weights", 2)]
    [InlineData("simulation.silent_node=2 base=free", 2)]
    [Trait("Speed", "Slow")]
    public void A_node_that_stays_silent_fails_the_round_and_is_named(string settings, int faultRound)
    {
        string[] faulty = ["nodes.count=3", "aggregation.attempts=3", $"simulation.fault_round={faultRound}"];
        using var lab = new Lab([.. Lab.Small, .. faulty, .. settings.Split(' ')]);
        var fault = Assert.Throws<DeviceFaultException>(() => lab.Rounds(2));
        Assert.Contains("node 2 is silent", fault.Message);
        Assert.Equal(2, fault.Message.Split("node ").Length);
        Assert.Equal(faultRound - 1, lab.Aggregator.RoundsDone);
    }

    [Theory]
    [InlineData("simulation.carrier_offsets_hz=0,0,200")]
    [InlineData("simulation.carrier_offsets_hz=0,-9000")]
    [InlineData("simulation.clock_offsets_ppm=0,25,-40")]
    [InlineData("simulation.late_node=1")]
    [InlineData("simulation.late_node=1 simulation.late_samples=79")]
    [InlineData("simulation.late_node=1 simulation.late_samples=-3000")]
    public void A_node_whose_clock_jumps_is_found_again_and_no_round_suffers(string settings)
    {
        using var lab = new Lab([.. Lab.Small, "nodes.count=3", .. settings.Split(' '), "simulation.fault_round=2"]);
        var rounds = lab.Rounds(4);
        Assert.All(rounds, round => Assert.InRange(round.NmseDb, -50, -19));
        Assert.DoesNotContain(rounds, round => round.Delivery.Recalibrated);
    }

    [Theory]
    [InlineData("late", "node 1 was about 2.0 samples late", 16)]
    [InlineData("silent", "node 1 was silent", 16)]
    [InlineData("lost samples", "node 1|spills", 16)]
    [InlineData("stops", "node 1 was silent|spills", 16)]
    [InlineData("wideband", "Something else transmitted", 16)]
    [InlineData("gap", "node 1 dropped out", 16)]
    [InlineData("slipped stretch", "node 1 dropped out", 16)]
    [InlineData("tone", "pilots among the data", 16)]
    [InlineData("in band", "pilots among the data", 16)]
    [InlineData("turned", "node 1 was (2[6-9]|3[0-4]) degrees out of phase", 1)]
    [InlineData("drifting", "node 1 turned by", 1)]
    public void A_data_burst_that_fails_its_check_is_sent_again_and_never_used(string flaw, string finding, int maxPasses)
    {
        var (tampering, spoilt) = (new Tampering(), 0);
        using var lab = new Lab(tampering, [.. Lab.Small, "nodes.count=3", $"aggregation.max_passes={maxPasses}"]);
        lab.Rounds(2);
        tampering.OnSend = (node, startTicks, samples) =>
            node == 1 && IsData(samples) && spoilt-- > 0 ? Spoil(flaw, samples) + startTicks : startTicks;
        var gradients = Lab.Gradients(3, Length);
        spoilt = 1;
        var result = lab.Send(gradients);
        Assert.Matches(finding, Assert.Single(result.Recoveries));
        Assert.InRange(Lab.NmseDb(result.Mean, Lab.Mean(gradients)), -50, -23);
        spoilt = 1000;
        var fault = Assert.Throws<DeviceFaultException>(() => lab.Send(gradients));
        Assert.Matches(finding, fault.Message);

        // A server sends away the node that is blamed.
        Assert.Equal(fault.Message.Contains("node 1", StringComparison.Ordinal) ? 1 : null, fault.Node);
    }

    [Fact]
    public void A_burst_that_arrives_turned_is_no_fault_and_the_next_pass_mends_it()
    {
        var (tampering, spoilt) = (new Tampering(), 1);
        using var lab = new Lab(tampering, [.. Lab.Small, "nodes.count=3"]);
        lab.Rounds(2);
        tampering.OnSend = (node, startTicks, samples) =>
            node == 1 && IsData(samples) && spoilt-- > 0 ? Spoil("turned", samples) + startTicks : startTicks;
        var result = lab.Send(Lab.Gradients(3, Length));
        Assert.Empty(result.Recoveries);
        Assert.InRange(result.Delivery.Passes, 2, 4);
        Assert.InRange(result.NmseDb, -50, -20);
    }

    [Fact]
    public void Packets_on_the_band_cost_retries_and_no_accuracy()
    {
        using var quiet = new Lab([.. Lab.Small, "nodes.count=4"]);
        using var busy = new Lab([.. Lab.Small, "nodes.count=4", "simulation.interferer_chance=0.2"]);
        var (without, with) = (quiet.Rounds(60), busy.Rounds(60));
        Assert.Equal(0, without.Sum(round => round.Delivery.Retries));
        // A burst is sent again 0.25 times in the mean, so 59 give 15 retries with a standard deviation of 4.3.
        Assert.InRange(with.Skip(1).Sum(round => round.Delivery.Retries), 2, 36);
        Assert.Equal(Lab.MeanNmseDb(without), Lab.MeanNmseDb(with), 1.0);
    }

    [Theory]
    [InlineData("base=free simulation.converter_bits=7")]
    [InlineData("base=lab simulation.converter_bits=4")]
    [InlineData("base=free receiver.gain_db=-100")]
    [Trait("Speed", "Slow")]
    public void A_receiver_that_gives_little_but_zeros_ends_the_round_with_a_fault(string settings)
    {
        string[] weak = ["seed=2", "nodes.count=3", "simulation.tx_power_dbm=-25", "aggregation.attempts=3"];
        using var lab = new Lab([.. Lab.Small, .. weak, .. settings.Split(' ')]);
        Assert.Equal(DeviceFault.CheckFailed, Assert.Throws<DeviceFaultException>(() => lab.Rounds(1)).Fault);
    }

    [Fact]
    public void A_receiver_that_keeps_clipping_makes_the_nodes_back_off()
    {
        using var lab = new Lab([.. Lab.Small, "nodes.count=3", "receiver.gain_db=28"]);
        Assert.InRange(lab.Send(Lab.Gradients(3, 3000)).NmseDb, -50, -12);
        Assert.InRange(lab.Uplink.Control.Link.LevelOf("sounding"), 0, 0.7);
    }

    [Fact]
    public void A_weak_node_s_turn_does_not_raise_the_level_at_which_a_strong_one_clips()
    {
        using var lab = new Lab(
            "base=desk",
            "irs.enabled=false",
            "nodes.count=3",
            "receiver.gain_db=45",
            "simulation.tx_power_dbm=5"
        );

        // The nodes are 36 dB down, so noise sets the error; once they are, nothing clips again.
        var rounds = lab.Rounds(4);
        Assert.All(rounds.Skip(1), round => Assert.Empty(round.Recoveries));
        // Over draws of the noise, the difference has a standard deviation of 1 dB.
        Assert.Equal(rounds.Average(round => round.PredictedNmseDb), Lab.MeanNmseDb(rounds), 5.0);
    }

    [Fact]
    public void After_one_clipped_capture_the_level_recovers()
    {
        using var lab = new Lab([.. Lab.Small, "nodes.count=3"]);
        var before = lab.Rounds(1)[0];
        var receiver = lab.Simulator.Receiver;
        receiver.Tune(new RadioTuning(5.53e9, 5e6, 30));
        Assert.Contains(
            "clipped",
            Assert.Throws<DeviceFaultException>(() => lab.Uplink.Control.Csi.Sound("sounding", 0, Lab.Cancel)).Message
        );
        Assert.Equal(0.5, lab.Uplink.Control.Link.LevelOf("sounding"));
        receiver.Tune(new RadioTuning(5.53e9, 5e6, 0));
        lab.Uplink.Control.Csi.Sound("sounding", 0, Lab.Cancel);
        var after = lab.Rounds(1)[0];
        Assert.Equal(1, lab.Uplink.Control.Link.LevelOf("sounding"));
        Assert.Equal(before.PredictedNmseDb, after.PredictedNmseDb, 1.0);
    }

    // Longer than a sounding or the first probe, and shorter than the next.
    private static bool IsData(Complex32[] samples) => samples.Length is > 25_000 and < 35_000;

    // Returns how many samples late the burst leaves.
    private static int Spoil(string flaw, Complex32[] samples)
    {
        var (random, middle) = (new SeededRandom(0, "packet"), samples.Length / 160 * 80);
        var packetRms = Math.Sqrt(30 * Samples.Energy(samples) / samples.Length);
        switch (flaw)
        {
            case "silent":
                Array.Clear(samples);
                break;
            case "stops":
                Array.Clear(samples, middle, samples.Length - middle);
                break;
            case "lost samples":
                samples.AsSpan(middle + 80).CopyTo(samples.AsSpan(middle));
                break;
            case "gap":
                Array.Clear(samples, middle, 20 * 80);
                break;
            case "slipped stretch":
                samples.AsSpan(middle, 40 * 80).CopyTo(samples.AsSpan(middle + 80));
                break;
            case "tone":
                for (var n = middle / 2; n < 3 * middle / 2; n++)
                {
                    samples[n] += (Complex32)(packetRms / 10 * Units.Phasor(Math.Tau * 7 * n / 64));
                }

                break;
            case "turned" or "drifting":
                Samples.Rotate(samples, flaw == "turned" ? Math.PI / 6 : 0, flaw == "turned" ? 0 : 3e-5);
                break;
            case "wideband":
                foreach (ref var sample in samples.AsSpan(middle, 1000))
                {
                    sample = (Complex32)(packetRms * random.NextComplexGaussian());
                }

                break;
            case "in band":
                System.Numerics.Complex[] cells =
                [
                    .. Enumerable.Range(0, 13 * 48).Select(_ => Math.Min(0.22, packetRms) * random.NextComplexGaussian()),
                ];
                new OfdmModem(new OfdmGrid(64, 16, 48)).Modulate(cells, samples.AsSpan(middle, 13 * 80));
                break;
        }

        return flaw == "late" ? 2 : 0;
    }
}
