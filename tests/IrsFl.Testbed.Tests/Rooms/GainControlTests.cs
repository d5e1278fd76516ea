using System.Text.Json;
using IrsFl.Testbed.Aggregation;
using IrsFl.Testbed.Calibration;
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
        // To 10 dB above the rest, as three random patterns show them.
        var gains = lab.Uplink.Control.Link.Radios.Gains;
        Assert.Equal(10 - louderDb, gains.TransmitDb[0], 6.0);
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

    [Fact]
    public void What_the_analog_gain_cannot_do_is_done_in_the_samples_and_said()
    {
        using var lab = new Lab(new Tampering { LeastGainDb = -25 }, OneLoud);
        var rounds = lab.Rounds(3);
        var radios = lab.Uplink.Control.Link.Radios;
        Assert.Equal(-25, 2 * Units.ToDb(lab.Simulator.Air.Nodes[1].Gain.Magnitude), 1.0);
        Assert.Equal(-25 - radios.Gains.TransmitDb[1], radios.DigitalBackOffsDb[1], 1e-9);
        Assert.Contains("in its samples", rounds[0].Recoveries[0]);
        Assert.InRange(Lab.MeanNmseDb(rounds), -50, -18);
    }

    [Fact]
    public void It_can_be_switched_off()
    {
        using var lab = new Lab([.. OneLoud, "nodes.gain_control=false"]);
        lab.Uplink.Control.AcquireWithRetries(Lab.Cancel);
        Assert.All(lab.Simulator.Air.Nodes, node => Assert.Equal(0, 2 * Units.ToDb(node.Gain.Magnitude), 1.0));
    }

    [Fact]
    public void A_stored_calibration_brings_its_gains_and_a_resumed_run_goes_on_to_the_last_bit()
    {
        string[] settings = ["base=free", .. OneLoud, "simulation.turn_on_time_s=2e-4", "simulation.walker_db=-20"];
        using var folder = new TempFolder();
        using var whole = new Lab(settings);
        whole.Calibrate().Save(folder["room.json"]);
        whole.Rounds(2);

        using var resumed = new Lab(settings);
        resumed.Uplink.Surface.Adopt(ChannelFile.Load(folder["room.json"]), "room.json", Lab.Cancel);
        Assert.Equivalent(whole.Uplink.Control.Link.Radios.Gains, resumed.Uplink.Control.Link.Radios.Gains, strict: true);
        var stored = JsonSerializer.Serialize(whole.Aggregator.State, JsonFile.Compact);
        resumed.Aggregator.Restore(JsonSerializer.Deserialize<AggregatorState>(stored, JsonFile.Compact)!, Lab.Cancel);
        resumed.Simulator.ClockTicks = whole.Simulator.ClockTicks;
        Assert.Equal(whole.Rounds(2)[^1].Mean, resumed.Rounds(2)[^1].Mean);
    }

    [Fact]
    public void A_calibration_cannot_turn_a_node_up()
    {
        using var lab = new Lab(OneLoud);
        var calibration = lab.Calibrate();
        var louder = calibration.Measurement! with { Gains = new([0, 20, 0], 0) };
        var refusal = Assert.Throws<InvalidInputException>(() => louder.Check(calibration.Channels, calibration.Surface));
        Assert.Contains("measurement.gains", refusal.Message);
    }
}
