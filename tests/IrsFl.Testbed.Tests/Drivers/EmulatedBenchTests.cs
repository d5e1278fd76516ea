using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Diagnostics;
using IrsFl.Testbed.Emulation;
using IrsFl.Testbed.Experiments;
using IrsFl.Testbed.Settings;
using MathNet.Numerics;

namespace IrsFl.Testbed.Tests.Drivers;

[Collection(nameof(WallClock))]
public sealed class EmulatedBenchTests(ITestOutputHelper output)
{
    [Fact]
    public void A_soak_of_1000_rounds_recovers_from_every_kind_of_fault_and_accepts_no_bad_round()
    {
        foreach (var protocol in new[] { IrsDriver.OpenSourceRis, IrsDriver.Link })
        {
            using var lab = new EmulatedLab(new(protocol), "radio.lead_time_s=0.008", "aggregation.scheme=all");
            using var devices = lab.Connect();
            using var aggregator = lab.Bench().CreateAggregator(devices, maxThreads: 1, ownsDevices: false, Lab.Cancel);
            Array.ForEach(
                [
                    "all=0.004",
                    "lost-byte=0.01",
                    "corrupt-byte=0.01",
                    "reboot=0.007",
                    "unplug=0.007",
                    "lost-lock=0.001",
                    "untimed-burst=0.002",
                    "partial-write=0.05",
                    "split-bytes=0.02",
                ],
                lab.Faults.Add
            );
            var (errorsDb, reported) = (new List<double>(), 0);
            for (var round = 0; round < 500; round++)
            {
                var gradients = Lab.Gradients(2, 1000, round);
                try
                {
                    errorsDb.Add(Lab.NmseDb(aggregator.Aggregate(gradients, null, Lab.Cancel).Mean, Lab.Mean(gradients)));
                }
                catch (DeviceFaultException fault)
                {
                    output.WriteLine(fault.Message);
                    reported++;
                }
            }

            output.WriteLine(
                $"FIGURE {protocol}: {lab.Faults.Counts.Values.Sum()} faults, {reported} rounds reported, worst NMSE {errorsDb.Max():F1} dB, median {errorsDb.Order().ElementAt(errorsDb.Count / 2):F1} dB"
            );
            Assert.Equal(Enum.GetValues<InjectedFault>(), lab.Faults.Counts.Keys.Order());
            Assert.InRange(errorsDb.Max(), -50, -18);
            Assert.InRange(reported, 0, 5);
            Assert.All(
                ["(Late)", "(Unacknowledged)", "(Overflow)", "(ReferenceUnlocked)", "(PatternLost)", "reconnected", "sent again"],
                word => Assert.Contains(lab.Logged, line => line.Contains(word, StringComparison.Ordinal))
            );
        }
    }

    [Theory]
    [InlineData("lime")]
    [InlineData("bladerf")]
    public void One_radio_without_PPS_can_be_a_whole_bench_and_its_check_pilots_catch_an_untimed_burst(string driver)
    {
        using var lab = new EmulatedLab(new(Imitates: driver, ChannelsPerRadio: 2), "aggregation.attempts=12");
        using var aggregator = lab.Bench().OpenAggregator(null, Lab.Cancel);
        Assert.InRange(aggregator.Aggregate(Lab.Gradients(2, 1000), null, Lab.Cancel).NmseDb, -50, -22);
        lab.Faults.Add("untimed-burst=0.2");
        Assert.All(Enumerable.Range(0, 8), round =>
            Assert.InRange(aggregator.Aggregate(Lab.Gradients(2, 1000, round), null, Lab.Cancel).NmseDb, -50, -22)
        );
        Assert.InRange(lab.Faults.Counts[InjectedFault.UntimedBurst], 1, 100);
    }

    [Theory]
    [InlineData("plutosdr", "a Pluto has no hardware clock")]
    [InlineData("hackrf", "a HackRF has no hardware clock")]
    [InlineData("rtlsdr", "only receives")]
    [InlineData("lime", "cannot align its clock to a PPS")]
    [InlineData("bladerf", "cannot align its clock to a PPS")]
    public void The_doctor_says_why_radios_cannot_aggregate(string driver, string why)
    {
        using var lab = new EmulatedLab(new(Imitates: driver));
        Assert.Contains(why, Assert.Single(Examine(lab.Bench()), finding => finding.Verdict == Verdict.Fail).Text);
    }

    [Fact]
    public void The_doctor_passes_a_sound_bench_and_notices_a_missing_PPS_and_a_snapped_rate()
    {
        using var lab = new EmulatedLab(new());
        Assert.Contains(
            "Check the PPS cable",
            Assert.Single(Examine(lab.Bench("radio.time_source=none")), finding => finding.Verdict == Verdict.Fail).Text
        );
        Assert.Equal(
            "tuning",
            Assert.Single(Examine(lab.Bench("radio.sample_rate_hz=4.9e6")), finding => finding.Verdict != Verdict.Pass).Check
        );
    }

    [Theory]
    [InlineData("simulation.carrier_offsets_hz=0,200", "node 1 carrier", "10 MHz reference")]
    [InlineData("simulation.carrier_offsets_hz=0,0,8", "node 2 phase", "drift (7.9|8.0)")]
    [InlineData("simulation.late_node=1", "node 1 time", "nodes.delay_samples")]
    [InlineData("simulation.silent_node=2", "node 2 time", "not heard")]
    [InlineData("receiver.gain_db=22", "clipping", "Lower receiver.gain_db")]
    [InlineData("simulation.receiver_antenna_gain_db=-30", "surface", "supply")]
    public void The_doctor_fails_exactly_the_check_that_a_flaw_breaks(string setting, string check, string remedy)
    {
        var finding = Assert.Single(Examine(Bench.Load("lab", "nodes.count=3", setting)), finding =>
            finding.Verdict == Verdict.Fail
        );
        Assert.Equal(check, finding.Check);
        Assert.Matches(remedy, finding.Text);
    }

    [Fact]
    public void The_doctors_timing_remedies_work()
    {
        Assert.All(Examine(Bench.Load("lab", "nodes.count=3", "simulation.late_node=1", "nodes.delay_samples=0,40")), finding =>
            Assert.Equal(Verdict.Pass, finding.Verdict)
        );
        Assert.Matches(
            "timing_offset_samples = [012][.]",
            Examine(Bench.Load("lab", "radio.timing_offset_samples=-300")).First(finding => finding.Verdict == Verdict.Fail).Text
        );
    }

    [Fact]
    public async Task Nothing_transmits_without_permission_or_above_the_gain_limit()
    {
        using var lab = new EmulatedLab(new());
        Refusal.Says(() => lab.Bench("radio.allow_transmit=false").OpenAggregator(), "allow_transmit");
        Refusal.Says(() => lab.Bench("nodes.gain_db=1"), "above radio.max_gain_db");
        Assert.Contains(
            "reads back as -60 dB",
            Assert
                .Throws<DeviceFaultException>(() =>
                    lab.Bench("nodes.gain_db=-80", "radio.max_gain_db=-70").OpenAggregator(null, Lab.Cancel)
                )
                .Message
        );
        using var devices = lab.Connect("radio.allow_transmit=false");
        var transmitter = devices.OpenRadiosToInspect(Lab.Cancel).Transmitters[0];
        Assert.Throws<DeviceFaultException>(() => transmitter.Tune(new RadioTuning(5.53e9, 5e6, 0)));
        await Assert.ThrowsAsync<DeviceFaultException>(() => transmitter.TransmitAsync(0, [new Complex32[10]], Lab.Cancel));
    }

    private static List<Finding> Examine(Bench bench)
    {
        var findings = new List<Finding>();
        using var devices = bench.Connect();
        new Doctor(bench, findings.Add, Lab.Cancel).Examine(devices);
        return findings;
    }
}
