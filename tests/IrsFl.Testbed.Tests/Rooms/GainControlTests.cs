using System.Text.Json;
using IrsFl.Testbed.Aggregation;
using IrsFl.Testbed.Calibration;
using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Formats;

namespace IrsFl.Testbed.Tests.Rooms;

public sealed class GainControlTests
{
    private static readonly string[] OneLoud =
    [
        .. Lab.Small,
        "nodes.count=3",
        "simulation.path_gains_db=0,50",
        "receiver.gain_db=-35",
    ];

    [Theory]
    [InlineData("lab", 40)]
    [InlineData("lab", 50)]
    [InlineData("free", 40)]
    [InlineData("free", 50)]
    public void A_node_beside_the_receiver_is_turned_down_and_named(string bench, int louderDb)
    {
        using var lab = new Lab(
            $"base={bench}",
            $"simulation.channels={TestData.External($"samples/rooms/near-far-{louderDb}.json")}"
        );
        var rounds = lab.Rounds(10);
        Assert.InRange(Lab.MeanNmseDb(rounds), -50, -20);
        Assert.Contains("node 0 is turned down", Assert.Single(rounds.SelectMany(round => round.Recoveries)));
        // To 6 dB above the rest, as three random patterns show them.
        var gains = lab.Uplink.Control.Link.Radios.Gains;
        Assert.Equal(6 - louderDb, gains.TransmitDb[0], 6.0);
        Assert.Equal([0, 0, 0], gains.TransmitDb[1..]);
    }

    [Theory]
    [InlineData("lab")]
    [InlineData("free")]
    public void An_ordinary_room_keeps_its_gains(string bench)
    {
        for (var seed = 1; seed <= 10; seed++)
        {
            using var lab = new Lab($"base={bench}", $"seed={seed}");
            lab.Uplink.Control.AcquireWithRetries(Lab.Cancel);
            Assert.Equal(0, lab.Uplink.Control.Link.Radios.Gains.TransmitDb.Min());
            Assert.Equal(0, lab.Uplink.Control.Link.TurnOnSamples);
        }
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void What_the_analog_gain_cannot_do_is_done_in_the_samples_and_said(bool refuses)
    {
        double Limited(int node, double gainDb) =>
            node < 0 || gainDb >= -25 ? gainDb
            : refuses ? throw new DeviceFaultException(DeviceFault.Unsupported, "out of range")
            : -25;
        using var lab = new Lab(new Tampering { OnGain = Limited }, OneLoud);
        var rounds = lab.Rounds(3);
        var radios = lab.Uplink.Control.Link.Radios;
        Assert.Equal(-25, 2 * Units.ToDb(lab.Simulator.Air.Nodes[1].Gain.Magnitude), 2.0);
        Assert.Equal(-25 - radios.Gains.TransmitDb[1], radios.DigitalBackOffsDb[1], 1.0);
        Assert.Contains("in its samples", rounds[0].Recoveries[0]);
        Assert.InRange(Lab.MeanNmseDb(rounds), -50, -18);
    }

    [Fact]
    public void A_receiver_at_its_highest_gain_is_not_said_to_be_turned_up()
    {
        using var lab = new Lab(new Tampering { OnGain = (node, gainDb) => node < 0 ? Math.Min(gainDb, -25) : gainDb }, OneLoud);
        lab.Uplink.Control.AcquireWithRetries(Lab.Cancel);
        Assert.Equal(10, lab.Uplink.Control.Link.Radios.Gains.ReceiveDb);
    }

    [Fact]
    public void A_node_that_fades_during_a_later_acquisition_turns_nobody_down()
    {
        var tampering = new Tampering();
        using var lab = new Lab(
            tampering,
            "nodes.count=3",
            "simulation.has_surface=false",
            "simulation.tx_power_dbm=35",
            "receiver.gain_db=20"
        );
        lab.Rounds(1);
        var before = lab.Uplink.Control.Link.Radios.Gains;
        tampering.OnSend = (node, startTicks, samples) =>
        {
            Testbed.Modem.Samples.Scale(samples, node == 1 ? 0.03 : 1);
            return startTicks;
        };
        lab.Uplink.Control.Csi.Degrade(Testbed.Link.CsiState.Lost);
        lab.Uplink.Control.AcquireWithRetries(Lab.Cancel);
        Assert.Same(before, lab.Uplink.Control.Link.Radios.Gains);
    }

    [Theory]
    [InlineData(-35)]
    [InlineData(0)]
    public void A_stored_calibration_serves_at_whatever_gains_are_then_chosen(int receiverGainDb)
    {
        using var first = new Lab(OneLoud);
        using var later = new Lab([.. OneLoud, $"receiver.gain_db={receiverGainDb}"]);
        later.Uplink.Surface.Adopt(first.Calibrate(), "room.json");
        var rounds = later.Rounds(3);
        Assert.DoesNotContain(rounds, round => round.Delivery.Recalibrated);
        Assert.InRange(Lab.MeanNmseDb(rounds), -50, -20);
    }

    [Fact]
    public void It_can_be_switched_off()
    {
        using var lab = new Lab([.. OneLoud, "nodes.gain_control=false"]);
        lab.Uplink.Control.AcquireWithRetries(Lab.Cancel);
        Assert.All(lab.Simulator.Air.Nodes, node => Assert.Equal(0, 2 * Units.ToDb(node.Gain.Magnitude), 1.0));
    }

    [Fact]
    public void A_resumed_run_takes_up_its_gains_and_goes_on_to_the_last_bit()
    {
        string[] settings = ["base=free", .. OneLoud, "simulation.turn_on_time_s=2e-4", "simulation.walker_db=-20"];
        using var folder = new TempFolder();
        using var whole = new Lab(settings);
        whole.Calibrate().Save(folder["room.json"]);
        whole.Rounds(2);

        using var resumed = new Lab(settings);
        resumed.Uplink.Surface.Adopt(ChannelFile.Load(folder["room.json"]), "room.json");
        var stored = JsonSerializer.Serialize(whole.Aggregator.State, JsonFile.Compact);
        resumed.Aggregator.Restore(JsonSerializer.Deserialize<AggregatorState>(stored, JsonFile.Compact)!, Lab.Cancel);
        resumed.Simulator.ClockTicks = whole.Simulator.ClockTicks;
        Assert.Equal(whole.Rounds(2)[^1].Mean, resumed.Rounds(2)[^1].Mean);
    }

    [Fact]
    public void A_calibration_with_impossible_gains_is_refused()
    {
        using var lab = new Lab(OneLoud);
        var calibration = lab.Calibrate();
        var louder = calibration.Measurement! with { Gains = new([0, 20, 0], 0) };
        var refusal = Assert.Throws<InvalidInputException>(() => louder.Check(calibration.Channels, calibration.Surface));
        Assert.Contains("measurement.gains", refusal.Message);
    }
}
