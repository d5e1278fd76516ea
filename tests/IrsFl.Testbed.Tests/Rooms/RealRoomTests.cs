using System.Numerics;
using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Modem;
using Complex32 = MathNet.Numerics.Complex32;

namespace IrsFl.Testbed.Tests.Rooms;

/// <summary>The link in rooms that move, and on radios that are less than steady. The benchmark takes ten rooms of each.</summary>
public sealed class RealRoomTests
{
    private const string Strong = "simulation.has_surface=false simulation.tx_power_dbm=20 receiver.gain_db=20";

    public static TheoryData<string, string, int> Trials =>
        [.. from trial in RoomTrial.All from bench in (string[])["lab", "free"] select (trial.Name, bench, bench == "lab" ? 7 : 3)];

    [Theory]
    [MemberData(nameof(Trials))]
    [Trait("Speed", "Slow")]
    public void The_run_finishes_near_its_baseline_and_the_server_knows_its_error(string name, string bench, int seed)
    {
        var trial = RoomTrial.Named(name);
        var run = trial.Run(bench, seed);
        Assert.InRange(run.EstimateErrorDb, -3, 3);
        var mostDb = name switch
        {
            // The manual's worst rooms. Nodes that send together cannot follow a walker.
            "walker" or "walker, no surface" => bench == "lab" ? 0 : -10,
            "crystal steps" or "crystal steps, no surface" => Math.Max(-17, run.PredictedNmseDb + 3),
            _ => Math.Min(
                -20,
                trial.Baseline!(bench, seed, run).NmseDb + (name.StartsWith("ageing", StringComparison.Ordinal) ? 1.5 : 3)
            ),
        };
        Assert.InRange(run.NmseDb, -50, mostDb);
    }

    [Theory]
    [InlineData(0.1, -20)]
    [InlineData(10, -19)]
    public void Oscillators_from_a_tenth_to_ten_times_those_of_free_are_learnt(double factor, double mostNmseDb)
    {
        var walks = FormattableString.Invariant(
            $"simulation.wander_deg_per_root_s={60 * factor} simulation.drift_hz_per_root_s={12 * factor}"
        );
        var run = RoomTrial.Rounds(RoomTrial.Load("free", 1, $"{Strong} {walks}"), 30);
        Assert.InRange(run.NmseDb, -50, mostNmseDb);
        Assert.InRange(run.EstimateErrorDb, -3, 3);
        Assert.Equal(factor < 1 ? Settings.Access.Together : Settings.Access.Turns, run.Rounds[^1].Delivery.Access);
    }

    [Theory]
    [InlineData("2e-6")]
    [InlineData("2e-3")]
    [InlineData("0.1")]
    public void No_packet_reaches_the_mean_whatever_its_length(string seconds)
    {
        var packets = $"simulation.interferer_chance=0.2 simulation.interferer_time_s={seconds}";
        var run = RoomTrial.Rounds(RoomTrial.Load("free", 1, $"{Strong} {packets}"), 40);
        Assert.All(run.Rounds, round => Assert.InRange(round.NmseDb, -50, -17));
        // A packet that clips the receiver only in the guard symbols passes for the nodes' own peak.
        var namedCount = run.Warnings.Count(warning => warning.Contains("(Interference)", StringComparison.Ordinal));
        Assert.InRange((double)namedCount / run.Warnings.Length, 0.8, 1);
    }

    [Theory]
    [InlineData(166)]
    [InlineData(-330)]
    public void The_longest_sounding_finds_a_weak_node_whose_crystal_has_stepped(double stepHz)
    {
        var step = FormattableString.Invariant($"simulation.carrier_offsets_hz={stepHz}");
        using var lab = new Lab(
            "nodes.count=4",
            "simulation.has_surface=false",
            "simulation.path_gains_db=-15",
            step,
            "simulation.fault_round=2"
        );
        var control = lab.Uplink.Control;
        control.Csi.Sound("sounding", 0, Lab.Cancel);
        var before = control.Csi.Sound("sounding", 2048, Lab.Cancel).Transmitters[0];
        lab.Simulator.BeginRound(2);
        var after = control.Csi.Sound("sounding", 2048, Lab.Cancel).Transmitters[0];
        Assert.Equal(Units.ToDb(before.MeanPower), Units.ToDb(after.MeanPower), 0.5);
        Assert.Equal(stepHz, control.Link.Tracks[0].CfoHz, 2.0);
    }

    [Theory]
    [InlineData("lab")]
    [InlineData("free")]
    public void The_search_for_a_step_finds_none_in_a_silent_node(string bench)
    {
        using var lab = new Lab([
            $"base={bench}",
            .. Strong.Split(' '),
            "nodes.count=4",
            "simulation.silent_node=1",
            "simulation.fault_round=2",
        ]);
        lab.Rounds(1);
        lab.Simulator.BeginRound(2);
        var soundings = Enumerable.Range(0, 50).Select(_ => lab.Uplink.Control.Csi.Sound("sounding", 0, Lab.Cancel));
        Assert.All(soundings, sounding => Assert.False(sounding.Transmitters[1].IsHeard));
    }

    [Fact]
    public void An_idle_LO_does_not_pass_for_the_new_channel_of_a_silent_node()
    {
        var (tampering, silences) = (new Tampering(), 0);
        string[] leaking = ["simulation.idle_lo_leakage_dbc=-20", "simulation.tx_power_dbm=35", "aggregation.access=turns"];
        using var lab = new Lab(tampering, ["base=free", .. Strong.Split(' '), "nodes.count=4", .. leaking]);
        lab.Rounds(1);
        tampering.OnSend = (node, startTicks, samples) =>
        {
            Samples.Scale(samples, node == 1 && silences-- > 0 ? 0 : 1);
            return startTicks;
        };
        for (var round = 0; round < 100; round++)
        {
            silences = 1;
            Assert.InRange(lab.Send(Lab.Gradients(4, 2000, round)).NmseDb, -50, -10);
        }
    }

    [Theory]
    [InlineData(0.7)]
    [InlineData(0.25)]
    public void A_callers_cells_come_with_gains_that_explain_them_when_a_node_dips(double amplitude)
    {
        var tampering = new Tampering();
        using var lab = new Lab(tampering, [.. Strong.Split(' '), "nodes.count=1"]);
        var channel = lab.Uplink.Cells.Sound([], Lab.Cancel);
        tampering.OnSend = (_, startTicks, samples) =>
        {
            Samples.Scale(samples, amplitude);
            return startTicks;
        };
        var cells = new Complex[1, 16, 48];
        Pilots.Scrambled(cells.Length, "cells").CopyTo(RowMajor.Entries(cells));
        var reception = lab.Uplink.Cells.Send(cells, [], Lab.Cancel);
        var gain = reception.GetGains()[0, 8, 20];
        Assert.Equal(amplitude, gain.Magnitude, 0.03);
        Assert.Equal(0, ((reception.Sum[8, 20] / (gain * channel[20] * cells[0, 8, 20])) - 1).Magnitude, 0.2);
    }

    [Theory]
    [InlineData("lab")]
    [InlineData("free")]
    public void A_phase_that_settles_after_turn_on_is_waited_for_too(string bench)
    {
        var settling = new Tampering
        {
            OnSend = (_, startTicks, samples) =>
            {
                for (var n = 0; n < samples.Length; n++)
                {
                    samples[n] *= (Complex32)Units.Phasor(Math.Exp(-n / 1000.0));
                }

                return startTicks;
            },
        };
        var (room, steady) = (RoomTrial.Load(bench, 1, Strong), new Tampering());
        Assert.Equal(RoomTrial.Rounds(room, 20, steady).NmseDb, RoomTrial.Rounds(room, 20, settling).NmseDb, 3.0);
    }

    [Fact]
    public void An_amplifier_that_droops_under_its_signal_gets_no_zeros()
    {
        var tampering = new Tampering
        {
            OnSend = (_, startTicks, samples) =>
            {
                var first = Array.FindIndex(samples, sample => sample.MagnitudeSquared > 0);
                for (var n = first; n < samples.Length; n++)
                {
                    samples[n] *= (float)(1 + (0.1 * Math.Exp((first - n) / 1000.0)));
                }

                return startTicks;
            },
        };
        using var lab = new Lab(tampering, [.. Strong.Split(' '), "nodes.count=2"]);
        lab.Uplink.Control.AcquireWithRetries(Lab.Cancel);
        Assert.All(lab.Uplink.Control.Csi.Probes, probe => Assert.InRange(probe.SettlingSamples, 2000, 6000));
        Assert.Equal(0, lab.Uplink.Control.Link.TurnOnSamples);
    }

    [Fact]
    public void A_turn_that_all_nodes_share_is_blamed_on_the_receiver()
    {
        var tampering = new Tampering();
        using var lab = new Lab(tampering, [.. Lab.StrongLinks, "nodes.count=3"]);
        lab.Rounds(2);
        tampering.OnReceive = (_, samples) =>
        {
            Samples.Rotate(samples.Span, 0, 2.5 / samples.Length);
            tampering.OnReceive = (_, _) => { };
        };
        Assert.Contains("receiver's crystal", Assert.Single(lab.Rounds(1)[0].Recoveries));
    }

    [Fact]
    public void A_node_that_falls_silent_beside_a_walker_is_still_named()
    {
        string[] room = [.. Strong.Split(' '), "nodes.count=3", "simulation.walker_db=-10", "aggregation.attempts=2"];
        using var lab = new Lab(["base=free", .. room, "simulation.silent_node=1", "simulation.fault_round=3"]);
        Assert.Contains("node 1 is silent", Assert.Throws<DeviceFaultException>(() => lab.Rounds(3)).Message);
        Assert.Equal(2, lab.Aggregator.RoundsDone);
    }

    [Fact]
    public void A_new_phase_in_every_burst_names_the_access_that_copes()
    {
        var random = new SeededRandom(0, "burst phases");
        Tampering Turning() =>
            new()
            {
                OnSend = (_, startTicks, samples) =>
                {
                    Samples.Rotate(samples, Math.Tau * random.NextDouble(), 0);
                    return startTicks;
                },
            };
        var together = RoomTrial.Rounds(RoomTrial.Load("lab", 1, Strong), 4, Turning());
        Assert.Single(together.Warnings, warning => warning.Contains("aggregation.access = \"best\"", StringComparison.Ordinal));
        var best = RoomTrial.Rounds(RoomTrial.Load("lab", 1, $"{Strong} aggregation.access=best"), 4, Turning());
        Assert.Equal(4, best.Rounds[^1].Delivery.Passes);
        Assert.InRange(best.Rounds[^1].NmseDb, -50, -20);
    }

    [Fact]
    public void An_error_that_stays_far_above_the_noise_makes_the_link_forget_and_say_so()
    {
        using var lab = new Lab([.. Strong.Split(' '), "nodes.count=3", "simulation.turn_on_time_s=200e-6"]);
        lab.Rounds(1);
        // As if the turn-on had been missed. No check fails for that, and no pass helps.
        lab.Uplink.Control.Link.TurnOnSamples = 0;
        var rounds = lab.Rounds(5);
        Assert.All(rounds[..3], round => Assert.InRange(round.NmseDb, -17, 6));
        Assert.Contains("all that was learnt", Assert.Single(rounds.SelectMany(round => round.Recoveries)));
        Assert.All(rounds[3..], round => Assert.InRange(round.NmseDb, -50, -19));
    }

    [Fact]
    public void Radios_that_distort_are_acquired_anew_ever_more_rarely()
    {
        var run = RoomTrial.Rounds(RoomTrial.Load("lab", 1, $"{Strong} simulation.iq_image_db=-15"), 40);
        Assert.Equal(["Round 4", "Round 28"], run.Warnings.Select(warning => warning.Split(':')[0]));
    }
}
