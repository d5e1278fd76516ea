using IrsFl.Testbed.Aggregation;
using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Diagnostics;
using IrsFl.Testbed.Emulation;
using IrsFl.Testbed.Experiments;
using IrsFl.Testbed.Settings;
using MathNet.Numerics;

namespace IrsFl.Drivers.Tests.Radios;

public sealed class EmulatedBenchTests(ITestOutputHelper output)
{
    [Theory]
    [InlineData("opensourceris")]
    [InlineData("link")]
    public void A_soak_recovers_every_round_from_every_kind_of_fault(string protocol)
    {
        string[] settings = ["radio.lead_time_s=0.008", "aggregation.scheme=all", "aggregation.attempts=12"];
        using var lab = new EmulatedLab(new(Enum.Parse<IrsDriver>(protocol, ignoreCase: true)), settings);
        using var devices = lab.Connect();
        using var aggregator = lab.Bench().CreateAggregator(devices, maxThreads: 1, ownsDevices: false, Lab.Cancel);
        // The faults that take seconds to mend strike once or twice.
        string[] chances =
        [
            "all=0.012",
            "lost-byte=0.02",
            "corrupt-byte=0.02",
            "overflow=0.025",
            "lost-lock=0.003",
            "untimed-burst=0.005",
            "partial-write=0.05",
            "split-bytes=0.04",
        ];
        Array.ForEach(chances, lab.Faults.Add);
        var errorsDb = new List<double>();
        bool HasMetAll() => lab.Faults.Counts.Count == Enum.GetValues<InjectedFault>().Length;
        for (var round = 0; round < 100 || (round < 1000 && !HasMetAll()); round++)
        {
            var gradients = Lab.Gradients(2, 1000, round);
            errorsDb.Add(Lab.NmseDb(aggregator.Aggregate(gradients, null, Lab.Cancel).Mean, Lab.Mean(gradients)));
        }

        output.WriteLine($"FIGURE {protocol}: worst NMSE {errorsDb.Max():F1} dB after {string.Join(", ", lab.Faults.Counts)}");
        Assert.Equal(Enum.GetValues<InjectedFault>(), lab.Faults.Counts.Keys.Order());
        Assert.InRange(errorsDb.Max(), -50, -20);
        Assert.All(
            ["(Late)", "(Unacknowledged)", "(Overflow)", "(ReferenceUnlocked)", "(PatternLost)", "reconnected", "sent again"],
            word => Assert.Contains(lab.Logged, line => line.Contains(word, StringComparison.Ordinal))
        );
    }

    [Theory]
    [InlineData("lime")]
    [InlineData("bladerf")]
    public void One_radio_without_PPS_can_be_a_whole_bench_and_its_check_pilots_catch_an_untimed_burst(string driver)
    {
        string[] settings = ["aggregation.attempts=12", "radio.lead_time_s=0.02", "nodes.transmitters=1"];
        using var lab = new EmulatedLab(new(Imitates: $"{driver},receiver=node0"), settings);
        using var aggregator = lab.Bench().OpenAggregator(null, Lab.Cancel);
        Assert.InRange(aggregator.Aggregate(Lab.Gradients(2, 1000), null, Lab.Cancel).NmseDb, -50, -22);
        lab.Faults.Add("untimed-burst=0.2");
        for (var round = 0; round < 8 || (round < 100 && lab.Faults.Counts.IsEmpty); round++)
        {
            Assert.InRange(aggregator.Aggregate(Lab.Gradients(2, 1000, round), null, Lab.Cancel).NmseDb, -50, -22);
        }

        Assert.InRange(lab.Faults.Counts[InjectedFault.UntimedBurst], 1, 100);
    }

    [Fact]
    public void Two_receive_channels_lower_the_noise_and_lose_no_samples_to_an_overflow()
    {
        double NmseDb(string channels)
        {
            string[] settings = ["irs.enabled=false", "simulation.tx_power_dbm=-20", "aggregation.attempts=12", channels];
            using var lab = new EmulatedLab(new(Imitates: "b210", ChannelsPerRadio: 2), settings);
            using var aggregator = lab.Bench().OpenAggregator(null, Lab.Cancel);
            lab.Faults.Add("overflow=0.15");
            List<AggregationResult> rounds = [];
            while (rounds.Count < 4 || lab.Faults.Counts.IsEmpty)
            {
                rounds.Add(aggregator.Aggregate(Lab.Gradients(2, 7840, rounds.Count), null, Lab.Cancel));
            }

            Assert.All(rounds, round => Assert.InRange(round.NmseDb - round.PredictedNmseDb, -1, 3));
            return Lab.MeanNmseDb([.. rounds]);
        }

        Assert.InRange(NmseDb("receiver.channels=0") - NmseDb("receiver.channels=0,1"), 2, 15);
        Refusal.Says(() => new EmulatedLab(new(Imitates: "hackrf"), "receiver.channels=0,1"), "needs 2 receive channels");
    }

    [Fact]
    public void A_loud_channel_of_a_B210_is_turned_down_by_its_own_analog_gain()
    {
        string[] room = ["simulation.path_gains_db=0,45", "simulation.turn_on_time_s=2e-4"];
        using var lab = new EmulatedLab(new(Imitates: "b210", ChannelsPerRadio: 2), room);
        using var aggregator = lab.Bench().OpenAggregator(null, Lab.Cancel);
        Assert.InRange(aggregator.Aggregate(Lab.Gradients(2, 7840), null, Lab.Cancel).NmseDb, -50, -22);
        double GainDb(int channel) => (double)lab.Radios[0].Call(["gain", "0", $"{channel}"], [], []).Answer.GetArgument(0)!;
        Assert.InRange(GainDb(0) - GainDb(1), 25, 45);
    }

    [Fact]
    public void On_one_Pluto_no_late_burst_and_no_silent_gap_reaches_the_mean()
    {
        string[] settings = ["nodes.transmitters=1", "irs.enabled=false", "aggregation.attempts=12"];
        using var lab = new EmulatedLab(new(Imitates: "plutosdr,receiver=node0"), settings);
        using var aggregator = lab.Bench().OpenAggregator(null, Lab.Cancel);
        for (var round = 0; round < 100 && lab.Faults.Counts.Count < 2; round++)
        {
            var gradients = Lab.Gradients(2, 1000, round);
            Assert.InRange(Lab.NmseDb(aggregator.Aggregate(gradients, null, Lab.Cancel).Mean, Lab.Mean(gradients)), -50, -15);
            Array.ForEach(["late-burst=0.2", "overflow=0.2"], lab.Faults.Add);
        }

        Assert.Equal([InjectedFault.LateBurst, InjectedFault.Overflow], lab.Faults.Counts.Keys.Order());
    }

    [Fact]
    public void The_doctor_notices_a_missing_PPS_and_a_snapped_rate()
    {
        using var unplugged = new EmulatedLab(new(), "radio.time_source=none");
        var findings = Examine(unplugged.Bench("radio.time_source=external"));
        Assert.Contains("Check the PPS cable", Assert.Single(findings, finding => finding.Verdict == Verdict.Fail).Text);

        using var lab = new EmulatedLab(new(ChannelsPerRadio: 2), "radio.lead_time_s=0.03");
        findings = Examine(lab.Bench("radio.sample_rate_hz=4.9e6"));
        Assert.Equal("tuning", Assert.Single(findings, finding => finding.Verdict != Verdict.Pass).Check);
    }

    [Fact]
    public async Task Nothing_transmits_without_permission_or_above_the_gain_limit()
    {
        using var lab = new EmulatedLab(new());
        Refusal.Says(() => lab.Bench("radio.allow_transmit=false").OpenAggregator(), "allow_transmit");
        Refusal.Says(() => lab.Bench("nodes.gain_db=1"), "above radio.max_gain_db");
        Refusal.Says(() => lab.Bench("nodes.gain_offsets_db=0,1"), "above radio.max_gain_db");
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
