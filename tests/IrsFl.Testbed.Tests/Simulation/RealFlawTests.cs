using IrsFl.Testbed.Benches;
using IrsFl.Testbed.Experiments;
using IrsFl.Testbed.Simulation;
using MathNet.Numerics;
using MathNet.Numerics.Statistics;
using Complex = System.Numerics.Complex;

namespace IrsFl.Testbed.Tests.Simulation;

/// <summary>The flaws of real rooms and radios, each against its formula.</summary>
public sealed class RealFlawTests
{
    private const double RateHz = 5e6;
    private const double CarrierHz = 5.53e9;

    [Fact]
    public void PLL_noise_has_its_size_and_its_bandwidth()
    {
        var phases = Array.ConvertAll(Gains(200_000, "simulation.pll_noise_deg=2"), gain => gain.Phase);
        // The transmitter's and the receiver's add.
        Assert.Equal(2 * Math.Sqrt(2), double.RadiansToDegrees(phases.RootMeanSquare()), 0.1);
        Assert.Equal(Math.Exp(-Math.Tau * 100e3 * 8 / RateHz), Correlation.Pearson(phases[..^8], phases[8..]), 0.05);
    }

    [Fact]
    public void A_crystal_steps_once_in_each_period_whatever_was_asked_before()
    {
        var settings = Flawless("simulation.frequency_step_ppb=30").Settings;
        var late = new Crystal(settings, 0).GainedCycles(77 * RateHz);
        var crystal = new Crystal(settings, 0);
        double[] hertz = [.. Enumerable.Range(0, 41).Select(period => HertzAt(crystal, 2.0 * period))];
        double[] steps = [.. hertz.Zip(hertz.Skip(1), (before, after) => after - before)];
        Assert.All(steps, step => Assert.Equal(30e-9 * CarrierHz, Math.Abs(step), 0.1));
        Assert.InRange(steps.Count(step => step > 0), 8, 32);
        Assert.Equal(late, crystal.GainedCycles(77 * RateHz));
    }

    [Fact]
    public void A_crystal_warms_up_exponentially()
    {
        var crystal = new Crystal(Flawless("simulation.warm_up_ppm=1", "simulation.warm_up_time_s=20").Settings, 0);
        Assert.InRange(Math.Abs(HertzAt(crystal, 0)), 1, 1e-6 * CarrierHz);
        Assert.Equal(Math.Exp(-2), HertzAt(crystal, 40) / HertzAt(crystal, 0), 1e-3);
    }

    [Fact]
    public void A_walker_adds_a_path_that_turns_within_a_burst()
    {
        string[] room = ["simulation.has_surface=false"];
        var path = Hear(100_000, [.. room, "simulation.walker_db=-10"]).Zip(Hear(100_000, room), Complex.Subtract).ToArray();
        Assert.Equal(30, Math.Abs((path[50_000] / path[0]).Phase) / Math.Tau / 0.01, 0.5);
        Assert.Equal(-10, Units.ToDb(Units.MeanPower(path) / MeanDirectPower(room)), 0.1);
    }

    [Fact]
    public void A_radio_leaks_into_its_own_receiver_and_shares_its_crystal()
    {
        string[] room = ["simulation.has_surface=false"];
        var path = Hear(2000, [.. room, "simulation.self_leakage_db=6"]).Zip(Hear(2000, room), Complex.Subtract).ToArray();
        Assert.Equal(6, Units.ToDb(Units.MeanPower(path) / MeanDirectPower(room)), 0.1);
        var air = BenchAir.Create(Bench.Load("free", "simulation.self_leakage_db=6"));
        Assert.Equal([true, false], air.Nodes[..2].Select(node => node.Crystal == air.Receiver.Crystal));
    }

    [Fact]
    public void A_transmitter_turns_on_once_however_many_pieces_it_is_handed()
    {
        var gains = Gains(4000, "simulation.turn_on_time_s=200e-6");
        Assert.All([0, 900, 2500], n => Assert.Equal(1 - Math.Exp(-(n + Settled) / 1000.0), gains[n].Magnitude, 0.01));
    }

    [Fact]
    public void An_idle_transmitter_leaks_its_carrier_in_step_with_its_gain()
    {
        var air = BenchAir.Create(Flawless("simulation.idle_lo_leakage_dbc=-20", "simulation.carrier_offsets_hz=5000"));
        air.Nodes[0].ChangeGain(-6);
        var heard = new Complex32[2000];
        air.Listen(0, heard);
        Assert.Equal(-26, Units.ToDb(heard.Average(sample => sample.MagnitudeSquared) / Units.MeanPower(Hear(2000))), 0.5);
        Assert.Equal(5000, (heard[250] / heard[0]).Phase / Math.Tau * RateHz / 250, 200.0);
    }

    [Theory]
    [InlineData(4e-6, 20)]
    [InlineData(1e-3, 5000)]
    public void A_packet_has_its_length(double seconds, int samples)
    {
        string[] packet =
        [
            "simulation.interferer_chance=1",
            FormattableString.Invariant($"simulation.interferer_time_s={seconds}"),
        ];
        var gains = Gains(100_000, packet);
        int[] hit = [.. Enumerable.Range(0, gains.Length).Where(n => (gains[n] - 1).Magnitude > 0.05)];
        Assert.Equal(samples, hit[^1] - hit[0] + 1);
    }

    [Fact]
    public void Without_a_surface_only_the_direct_paths_are_left_and_no_board_is_driven()
    {
        var bench = Flawless("simulation.has_surface=false");
        Assert.False(bench.Settings.Irs.Enabled);
        Assert.True(bench.With("irs.enabled=true").Settings.Irs.Enabled);
        var direct = BenchAir.Create(Flawless()).TrueChannels([0], 0).Direct[0];
        Assert.Equal(0, ((Hear(2000, "simulation.has_surface=false")[0] / direct) - 1).Magnitude, 0.01);
    }

    // The samples at each end in which the filters ring.
    private static int Settled => 100;

    private static Bench Flawless(params string[] settings) =>
        Bench.Load("lab", [.. SimulatorTests.Flawless, "simulation.direct_loss_db=10", .. settings]);

    private static double HertzAt(Crystal crystal, double timeS) =>
        (crystal.GainedCycles((timeS * RateHz) + 50) - crystal.GainedCycles(timeS * RateHz)) * RateHz / 50;

    private static double MeanDirectPower(string[] settings)
    {
        var air = BenchAir.Create(Flawless(settings));
        return air.Room.DirectPower(0, hasMoved: false)
            * (air.PathScale * Units.AmplitudeFromDb(-14) * air.Nodes[0].Gain * air.Receiver.Gain).Power();
    }

    // A carrier at the power limit, which the transmitter is handed in two pieces.
    private static Complex[] Hear(int count, params string[] settings)
    {
        var air = BenchAir.Create(Flawless(settings));
        Complex32[] half = [.. Enumerable.Repeat((Complex32)Units.AmplitudeFromDb(-14), (count / 2) + Settled)];
        air.Send(0, 0, half);
        air.Send(0, half.Length, half);
        var heard = new Complex32[count];
        air.Listen(Settled, heard);
        return Array.ConvertAll(heard, sample => sample.ToComplex());
    }

    private static Complex[] Gains(int count, params string[] flaws) => [.. Hear(count, flaws).Zip(Hear(count), Complex.Divide)];
}
