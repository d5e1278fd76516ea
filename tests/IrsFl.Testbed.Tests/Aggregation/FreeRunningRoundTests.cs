using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Tests.Aggregation;

public sealed class FreeRunningRoundTests(ITestOutputHelper output)
{
    [Theory]
    [InlineData("base=lab", -24, 1, 1)]
    [InlineData("base=free", -20, 1.5, 3)]
    [InlineData("base=free nodes.count=20", -20, 1.5, 3)]
    [InlineData("base=free radio.lead_time_s=0.05", -20, 3, 7)]
    [InlineData("base=free simulation.oscillator_ppm=25", -20, 1.5, 3)]
    [InlineData("base=plutos", -20, 1, 2.5)]
    [InlineData("base=lab nodes.count=20 nodes.transmitters=2", -22, 10, 10)]
    [InlineData("base=free nodes.transmitters=1", -22, 8, 8)]
    [InlineData("base=free aggregation.access=turns", -22, 8, 8)]
    [Trait("Speed", "Slow")]
    public void The_target_is_met_in_so_many_passes(string settings, double nmseDb, double leastPasses, double mostPasses)
    {
        using var lab = new Lab([.. Lab.Small, .. settings.Split(' ')]);
        var rounds = lab.Rounds(15);
        var passes = rounds.Average(round => round.Delivery.Passes);
        output.WriteLine($"FIGURE {settings}: NMSE {Lab.MeanNmseDb(rounds):F1} dB in {passes:F2} passes");
        Assert.InRange(Lab.MeanNmseDb(rounds), -50, nmseDb);
        Assert.InRange(passes, leastPasses, mostPasses);
        Assert.Empty(rounds.SelectMany(round => round.Recoveries));
    }

    [Theory]
    [InlineData("simulation.carrier_offsets_hz=0,1,0,0")]
    [InlineData("simulation.wander_deg_per_root_s=30")]
    [InlineData("simulation.phase_jitter_deg=5")]
    [InlineData("simulation.carrier_offsets_hz=0,5500,-3000,0")]
    [InlineData("simulation.clock_offsets_ppm=0,25,-1")]
    [InlineData("simulation.iq_image_db=-25")]
    [InlineData("simulation.saturation_dbm=-6")]
    [InlineData("simulation.converter_bits=8")]
    [InlineData("simulation.tx_power_dbm=-45")]
    [InlineData("base=free")]
    [Trait("Speed", "Slow")]
    public void A_poor_bench_finishes_and_the_server_knows_how_poor(string setting)
    {
        using var lab = new Lab([.. Lab.Small, "seed=5", "nodes.count=4", setting]);
        var rounds = lab.Rounds(10);
        var estimatedDb = Units.ToDb(rounds.Average(round => Units.PowerFromDb(round.Delivery.EstimatedNmseDb)));
        output.WriteLine($"FIGURE {setting}: NMSE {Lab.MeanNmseDb(rounds):F1} dB, estimated {estimatedDb:F1} dB");
        Assert.Equal(Lab.MeanNmseDb(rounds), estimatedDb, 1.5);
        Assert.DoesNotContain(rounds, round => round.Delivery.Recalibrated);
    }

    [Fact]
    public void Radios_without_timestamps_take_turns_unless_they_stream()
    {
        string[] desk =
        [
            "base=desk",
            .. Lab.Small,
            "calibration.group_rows=4",
            "calibration.group_columns=2",
            "calibration.check_patterns=2",
        ];
        using var lab = new Lab(desk);
        var rounds = lab.Rounds(3);
        Assert.InRange(Lab.MeanNmseDb(rounds), -50, -20);
        Assert.All(rounds, round => Assert.Equal((Access.Turns, 8.0), (round.Delivery.Access, round.Delivery.Passes)));
        Assert.Contains("no timestamps", rounds[0].Delivery.AccessReason);

        using var together = new Lab([.. desk, "aggregation.access=together"]);
        var sum = together.Rounds(1)[0];
        Assert.Equal(Access.Together, sum.Delivery.Access);
        Assert.InRange(sum.NmseDb, -50, -18);

        using var forced = new Lab([.. desk, "aggregation.access=together", "radio.continuous=false"]);
        Refusal.Says(() => forced.Rounds(1), "aggregation.access", "radio.continuous", "turns or best");
        Assert.Equal(0, forced.Simulator.ClockTicks);
    }

    [Theory]
    [InlineData(0.005)]
    [InlineData(0.2)]
    [Trait("Speed", "Slow")]
    public void Best_takes_the_access_that_needs_less_air_time(double leadTimeS)
    {
        double AirTimeS(string access)
        {
            using var lab = new Lab([
                .. Lab.Small,
                "base=free",
                $"radio.lead_time_s={leadTimeS}",
                $"aggregation.access={access}",
            ]);
            return lab.Rounds(4).Sum(round => round.Delivery.AirTimeS);
        }

        var (together, turns) = (AirTimeS("together"), AirTimeS("turns"));
        Assert.InRange(Math.Max(together, turns) / Math.Min(together, turns), 1.5, 10);
        Assert.Equal(Math.Min(together, turns), AirTimeS("best"), 1e-9);
    }

    [Fact]
    [Trait("Speed", "Slow")]
    public void The_error_falls_with_each_pass_as_the_phase_model_says()
    {
        // A NumPy model of the phases alone gives -12 dB after one pass and -23 dB after two, for independent gradients.
        double NmseDb(int passes)
        {
            using var lab = new Lab([
                .. Lab.Small,
                "base=free",
                "aggregation.access=together",
                "aggregation.target_nmse_db=" + (passes == 1 ? 0 : -60),
                "aggregation.max_passes=2",
            ]);
            return Lab.MeanNmseDb([.. Enumerable.Range(0, 30).Select(round => lab.Send(Lab.Gradients(8, 7840, round)))]);
        }

        Assert.Equal(-12, NmseDb(1), 1.5);
        Assert.Equal(-23, NmseDb(2), 2.0);
    }

    [Fact]
    public void A_long_gradient_on_free_meets_the_target_in_air_time_that_is_linear_in_its_length()
    {
        using var lab = new Lab([.. Lab.Small, "base=free", "nodes.count=4"]);
        lab.Rounds(5);
        var (shorter, longer) = (lab.Send(Lab.Gradients(4, 250_000)), lab.Send(Lab.Gradients(4, 1_000_000)));
        Assert.InRange(longer.NmseDb, -40, -20);
        Assert.Equal(4, longer.Delivery.AirTimeS / shorter.Delivery.AirTimeS, 0.8);
    }
}
