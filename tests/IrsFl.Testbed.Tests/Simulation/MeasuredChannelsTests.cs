using System.Numerics;
using IrsFl.Testbed.Benches;
using IrsFl.Testbed.Calibration;
using IrsFl.Testbed.Experiments;
using IrsFl.Testbed.Planning;

namespace IrsFl.Testbed.Tests.Simulation;

/// <summary>A channel file in the simulated room's place.</summary>
public sealed class MeasuredChannelsTests : IDisposable
{
    private static readonly Surface PlusMinus = new() { States = ElementStates.Ideal(1) };
    private readonly TempFolder _folder = new();

    [Theory]
    [InlineData("room.json", "seed=1")]
    [InlineData(
        "room.npz",
        "seed=2 nodes.count=3 irs.rows=4 irs.columns=8 irs.profile=ideal-2bit simulation.receiver_antenna_gain_db=18"
            + " radio.carrier_hz=2.4e9 radio.sample_rate_hz=2e6"
    )]
    [Trait("Speed", "Slow")]
    public void A_calibration_simulates_its_own_room_within_a_decibel(string name, string settings)
    {
        static (ChannelFile File, double IrsGainDb, double NmseDb) Run(params string[] settings)
        {
            using var lab = new Lab(settings);
            var file = lab.Calibrate();
            var gradients = Lab.Gradients(lab.Bench.NodeCount, 4000);
            var nmseDb = Enumerable.Range(0, 16).Average(_ => Lab.NmseDb(lab.Send(gradients).Mean, Lab.Mean(gradients)));
            var plan = new Planner(file.Channels, file.Surface).Solve(new(WeightScheme.All) { Starts = 2 }, Lab.Cancel);
            var off = file.Channels.Effective(file.Surface.States!, new byte[file.Channels.ElementCount]);
            var offCost = off.Chunk(file.Channels.SubcarrierCount).Max(node => node.Average(channel => 1 / channel.Power()));
            return (file, Units.ToDb(offCost) - plan.ObjectiveDb, nmseDb);
        }

        var original = Run(settings.Split(' '));
        var again = Run($"simulation.channels={Save(original.File, name)}", "seed=7");
        Assert.Equal(original.IrsGainDb, again.IrsGainDb, 1.0);
        Assert.Equal(original.NmseDb, again.NmseDb, 1.0);
    }

    [Theory]
    [InlineData(null, -10, 20)]
    [InlineData(null, -16, 14)]
    [InlineData(1e-10, -10, 30)]
    [InlineData(1e-12, -10, 50)]
    public void A_fit_without_a_band_is_flat_at_its_own_SNR_or_else_at_20_dB(double? noisePower, double powerDbm, double snrDb)
    {
        // Over random patterns, |h|² is 1e-7 on average.
        var channels = new ChannelSet(1, 1, [2e-4], [.. Enumerable.Range(0, 6).Select(i => 1e-4 * Units.Phasor(i))]);
        var path = Save(new ChannelFile(channels, PlusMinus) { NoisePower = noisePower });
        using var lab = new Lab($"simulation.channels={path}", $"simulation.tx_power_dbm={powerDbm}", "simulation.converter_bits=16");
        var found = lab.Calibrate();
        var meanPower = (Units.Energy(found.Channels.Direct) + Units.Energy(found.Channels.Cascade)) / 48;
        Assert.Equal(snrDb, Units.ToDb(meanPower / found.NoisePower!.Value), 0.5);
        Assert.Equal(0.4, Units.Energy(found.Channels.Direct.AsSpan(0, 8)) / 8 / meanPower, 0.02);
        Assert.Equal(0.4, Units.Energy(found.Channels.Direct.AsSpan(20, 8)) / 8 / meanPower, 0.02);
    }

    [Fact]
    public void A_sweep_through_long_cables_keeps_its_shape_between_its_points()
    {
        static Complex Echo(double hertz) => 1 + (0.5 * Units.Phasor(-Math.Tau * hertz * 40e-9));
        double[] frequenciesHz = [.. Enumerable.Range(0, 101).Select(i => 3.55e9 - (i * 1e6))];
        Complex[] direct = [.. frequenciesHz.Select(hertz => Echo(hertz) * Units.Phasor(-Math.Tau * hertz * 300e-9))];
        var file = new ChannelFile(new ChannelSet(1, 101, direct, [.. direct]), PlusMinus) { FrequenciesHz = frequenciesHz };
        var bench = Bench.Load("lab", $"simulation.channels={Save(file)}");
        Assert.Equal(3.5e9, bench.Settings.Radio.CarrierHz);

        double[] offsetsHz = [0, -1.5e6, 0.5e6, 1.8e6];
        var response = BenchAir.Create(bench).Room.Direct(0, 0, false, offsetsHz, 0);
        foreach (var (i, offsetHz) in offsetsHz.Index())
        {
            Assert.Equal((Echo(3.5e9 + offsetHz) / Echo(3.5e9)).Magnitude, (response[i] / response[0]).Magnitude, 0.005);
        }
    }

    [Theory]
    [InlineData("seed=1", 3, 3, 2, 6)]
    [InlineData("nodes.count=2", 2, 2, 2, 6)]
    [InlineData("nodes.count=20", 20, 3, 2, 6)]
    [InlineData("irs.columns=3", 3, 3, 4, 3)]
    [InlineData("irs.rows=1", 3, 3, 1, 12)]
    public void Keys_that_are_left_open_follow_the_file(string setting, int nodes, int transmitters, int rows, int columns)
    {
        var bench = Bench.Load("lab", $"simulation.channels={SaveFit()}", setting);
        var settings = bench.Settings;
        Assert.Equal((nodes, transmitters), (bench.NodeCount, settings.Nodes.TransmitterCount));
        Assert.Equal((rows, columns), (settings.Irs.Rows, settings.Irs.Columns));
        Assert.Equal(2.44e9, settings.Radio.CarrierHz);
        Assert.Equal(-1, bench.Profile.States[1].At(2.441e9).Real, 1e-9);
    }

    [Theory]
    [InlineData("irs.rows=5", "it has 12 elements")]
    [InlineData("nodes.count=9 nodes.transmitters=4", "nodes.transmitters can be at most 3")]
    [InlineData("radio.carrier_hz=5.53e9", "it covers 2440 to 2440 MHz")]
    [InlineData("irs.profile=ideal-2bit", "has 2 states, and irs.profile 4")]
    [InlineData("simulation.moved_node=1", "one place for each node")]
    [InlineData("simulation.ageing_time_s=1", "one moment")]
    [InlineData("simulation.channels=missing.json", "missing.json")]
    public void What_does_not_fit_the_file_is_refused(string settings, string expected)
    {
        string[] all = [$"simulation.channels={SaveFit()}", .. settings.Split(' ')];
        Assert.Contains(expected, Assert.Throws<InvalidInputException>(() => BenchAir.Create(Bench.Load("lab", all))).Message);
    }

    public void Dispose() => _folder.Dispose();

    private string SaveFit()
    {
        var channels = new ChannelSet(3, 1, [1, 1, 1], [.. Enumerable.Range(0, 36).Select(i => Units.Phasor(i))]);
        return Save(new ChannelFile(channels, PlusMinus) { FrequenciesHz = [2.44e9], IrsRows = 2, IrsColumns = 6 });
    }

    private string Save(ChannelFile file, string name = "fit.json")
    {
        var path = _folder[name];
        file.Save(path);
        return path;
    }
}
