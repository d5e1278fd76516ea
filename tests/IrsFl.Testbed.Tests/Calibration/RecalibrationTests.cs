using System.Text.Json;
using IrsFl.Testbed.Aggregation;
using IrsFl.Testbed.Formats;
using MathNet.Numerics.Statistics;

namespace IrsFl.Testbed.Tests.Calibration;

public sealed class RecalibrationTests(ITestOutputHelper output)
{
    private const double TicksPerS = 5e6;

    // The limits are five standard deviations above the mean of ten draws of the noise.
    [Theory]
    [InlineData(2.0, 0.8, true)]
    [InlineData(3.8, 1.6, false, "simulation.direct_loss_db=10", "base=free")]
    [Trait("Speed", "Slow")]
    public void In_a_room_that_ages_the_plan_stays_near_the_best_and_the_gain_is_that_of_the_moment(
        double regretDb,
        double gainErrorDb,
        bool needsNoSweep,
        params string[] settings
    )
    {
        using var lab = new Lab(["seed=5", "simulation.ageing_time_s=30", "simulation.board_scans=true", .. settings]);
        var calibration = lab.Calibrate();
        var regretsDb = new List<double>();
        var gainErrorsDb = new List<double>();
        var recalibrations = 0;
        byte[]? firstPlan = null;
        for (var round = 0; round < 10; round++)
        {
            // As long as a trainer might take.
            lab.Simulator.ClockTicks += (long)(3 * TicksPerS);
            var delivery = lab.Send(Lab.Gradients(8, 1000, round)).Delivery;
            var (truth, pattern) = (lab.TrueChannels(), lab.Uplink.Control.Pattern!);
            firstPlan ??= pattern;
            regretsDb.Add(lab.CostDb(truth, pattern) - lab.PlanOn(truth).ObjectiveDb);
            gainErrorsDb.Add(Math.Abs(delivery.IrsGainDb - (lab.CostDb(truth, new byte[256]) - lab.CostDb(truth, pattern))));
            recalibrations += delivery.Recalibrated ? 1 : 0;
        }

        var unkeptDb = lab.CostDb(lab.TrueChannels(), firstPlan!) - lab.PlanOn(lab.TrueChannels()).ObjectiveDb;
        output.WriteLine(
            $"FIGURE {recalibrations} updates; at most {regretsDb.Max():F1} dB from the best plan, where the first ends {unkeptDb:F1} dB "
                + $"from it; gain off by {gainErrorsDb.Median():F1} dB in the median, {gainErrorsDb.Max():F1} at most"
        );
        Assert.InRange(regretsDb.Max(), -0.5, regretDb);
        Assert.InRange(unkeptDb, regretsDb.Max(), 30);
        Assert.InRange(gainErrorsDb.Median(), 0, gainErrorDb);
        Assert.NotEqual(0, recalibrations);
        if (needsNoSweep)
        {
            Assert.InRange(recalibrations, 1, 6);
            Assert.Same(calibration, lab.Uplink.Surface.Room!.Calibration);
        }
    }

    [Theory]
    [InlineData("simulation.board_scans=true")]
    [InlineData("simulation.tx_power_dbm=-25")]
    [InlineData("calibration.method=blind")]
    public void A_still_room_pays_nothing(string setting)
    {
        using var lab = new Lab([.. Lab.Small, "nodes.count=4", setting]);
        lab.Calibrate();
        for (var round = 0; round < 30; round++)
        {
            var beforeTicks = lab.Simulator.ClockTicks;
            Assert.False(lab.Send(Lab.Gradients(4, 500, round)).Delivery.Recalibrated);
            // One burst of data; and for a new pattern, one switch and one sounding.
            Assert.InRange((lab.Simulator.ClockTicks - beforeTicks) / TicksPerS, 0.05, 0.13);
        }
    }

    [Fact]
    public void An_old_calibration_gets_new_direct_paths_and_no_sweep()
    {
        using var lab = new Lab([.. Lab.Small, "nodes.count=4", "simulation.ageing_time_s=600"]);
        var old = lab.Calibrate();
        lab.Simulator.ClockTicks += (long)(3600 * TicksPerS);
        using var later = lab
            .Bench.With("receiver.gain_db=-6")
            .CreateAggregator(lab.Simulator, lab.Simulator.Board, old, Lab.Cancel);
        Assert.True(later.Aggregate(Lab.Gradients(4, 500), null, Lab.Cancel).Delivery.Recalibrated);
        var (radio, truth) = (later.Radio!, lab.TrueChannels());
        Assert.Same(old, radio.Surface.Room!.Calibration);
        Assert.InRange(lab.CostDb(truth, radio.Control.Pattern!) - lab.PlanOn(truth).ObjectiveDb, -0.5, 0.5);
    }

    [Fact]
    [Trait("Speed", "Slow")]
    public void A_run_that_is_resumed_after_an_update_goes_on_to_the_last_bit()
    {
        string[] settings =
        [
            .. Lab.Small,
            "nodes.count=4",
            "simulation.ageing_time_s=10",
            "simulation.direct_loss_db=5",
            "simulation.board_scans=true",
        ];
        using var folder = new TempFolder();
        using var whole = new Lab(settings);
        whole.Calibrate().Save(folder["room.json"]);
        AggregationResult[] Rounds(Lab lab, int first) =>
            [.. Enumerable.Range(first, 12).Select(round => AfterAPause(lab, round))];
        Assert.Contains(Rounds(whole, 0), round => round.Delivery.Recalibrated);

        using var resumed = new Lab(settings);
        resumed.Uplink.Surface.Adopt(Testbed.Calibration.ChannelFile.Load(folder["room.json"]), "room.json");
        var stored = JsonSerializer.Serialize(whole.Aggregator.State, JsonFile.Compact);
        resumed.Aggregator.Restore(JsonSerializer.Deserialize<AggregatorState>(stored, JsonFile.Compact)!, Lab.Cancel);
        resumed.Simulator.ClockTicks = whole.Simulator.ClockTicks;
        var (expected, found) = (Rounds(whole, 12), Rounds(resumed, 12));
        Assert.Contains(found, round => round.Delivery.Recalibrated);
        Assert.Equal(expected.Select(round => round.Mean), found.Select(round => round.Mean));
        Assert.Equal(expected.Select(round => round.Delivery.IrsGainDb), found.Select(round => round.Delivery.IrsGainDb));
    }

    private static AggregationResult AfterAPause(Lab lab, int round)
    {
        lab.Simulator.ClockTicks += (long)(0.7 * TicksPerS);
        return lab.Send(Lab.Gradients(4, 500, round));
    }
}
