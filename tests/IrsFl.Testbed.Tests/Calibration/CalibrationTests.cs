using IrsFl.Testbed.Calibration;
using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Planning;

namespace IrsFl.Testbed.Tests.Calibration;

public sealed class CalibrationTests(ITestOutputHelper output)
{
    [Theory]
    [InlineData(1)]
    [InlineData(2)]
    public void On_the_lab_bench_it_predicts_unseen_patterns_and_finds_exactly_the_dead_elements(int seed)
    {
        using var lab = new Lab($"seed={seed}", "simulation.dead_elements=0,17,18,140,255");
        var calibration = lab.Calibrate();
        var quality = calibration.Measurement!.Quality;
        output.WriteLine($"FIGURE prediction error {quality.PredictionErrorDb:F1} dB, element SNR {quality.ElementSnrDb:F1} dB");
        Assert.InRange(quality.PredictionErrorDb, -40, -26);
        Assert.InRange(quality.DurationS, 264 * 0.022, 9);
        Assert.Equal(0, quality.RoomChangePerS);
        Assert.Equal([0, 17, 18, 140, 255], calibration.Surface.DeadElements);
        Assert.Equal(3 * Math.Sqrt(2), quality.Nodes.Average(node => node.WanderDegPerRootS), 1.3);
        Assert.Equal(0, Units.ToDb(calibration.Measurement.NoisePower / lab.TrueNoisePower), 0.5);
        Assert.InRange(quality.Nodes.Average(node => node.DelaySpreadNs), 15, 75);
    }

    [Fact]
    public void At_low_SNR_it_says_that_it_cannot_tell_dead_elements()
    {
        using var lab = new Lab("simulation.tx_power_dbm=-32", "simulation.dead_elements=7", "nodes.count=2", "irs.rows=8");
        var calibration = lab.Calibrate();
        Assert.False(calibration.Measurement!.Quality.CanTellDeadElements);
        Assert.Empty(calibration.Surface.DeadElements);
    }

    [Fact]
    [Trait("Speed", "Slow")]
    public void Without_impairments_the_fit_is_at_its_least_squares_limit_and_plans_as_well_as_the_truth()
    {
        var lossesDb = Enumerable
            .Range(3, 2)
            .Select(seed =>
            {
                using var lab = new Lab($"seed={seed}", "simulation.impairments=false");
                var model = lab.Calibrate().Channels;
                var best = new Planner(model, new Surface { States = lab.States }).Solve(
                    new PlanOptions(WeightScheme.All),
                    Lab.Cancel
                );
                var truth = lab.TrueChannelsLike(model.Effective(lab.States, best.States!), [.. best.States!]);
                // Noise over 64 symbols and 264 patterns, over half the swing between the states, squared.
                var limit = lab.TrueNoisePower / 64 / 264 / ((lab.States.AtCentre(0) - lab.States.AtCentre(1)) / 2).Power();
                var excessDb = Units.ToDb(model.Cascade.Zip(truth.Cascade, (a, b) => (a - b).Power()).Average() / limit);
                Assert.InRange(excessDb, -0.1, 0.2);

                var lossDb = lab.PlanLossDb(model, truth);
                output.WriteLine($"FIGURE above the least-squares limit {excessDb:F2} dB, plan from pilots {lossDb:F2} dB worse");
                return lossDb;
            })
            .ToArray();
        Assert.Equal(0, lossesDb.Average(), Truth.PlanToleranceDb(lossesDb.Length));
    }

    [Fact]
    public void Under_strong_wander_drift_correction_wins()
    {
        double ErrorDb(bool corrects)
        {
            using var lab = new Lab(
                "simulation.wander_deg_per_root_s=30",
                "radio.lead_time_s=0.005",
                "calibration.method=coherent",
                $"calibration.drift_correction={corrects}"
            );
            return lab.ModelErrorDb(lab.Calibrate().Channels);
        }

        var (withDb, withoutDb) = (ErrorDb(true), ErrorDb(false));
        output.WriteLine($"FIGURE against the truth: {withDb:F1} dB with correction, {withoutDb:F1} dB without");
        Assert.InRange(withDb, -40, withoutDb - 12);
    }

    [Fact]
    public void Groups_shorten_the_sweep_and_a_board_with_four_states_is_modelled_too()
    {
        using var lab = new Lab(
            "calibration.group_rows=4",
            "calibration.group_columns=3",
            "irs.profile=ideal-2bit",
            "nodes.count=2"
        );
        var quality = lab.Calibrate().Measurement!.Quality;
        Assert.InRange(quality.PatternCount, 25, 100);
        Assert.InRange(quality.PredictionErrorDb, -45, -20);
        Assert.InRange(lab.Send(Lab.Gradients(2, 500)).Delivery.IrsGainDb, 3, 40);
    }

    [Theory]
    [InlineData("simulation.late_node=0", "coherent")]
    [InlineData("simulation.carrier_offsets_hz=5500,-3000", "coherent")]
    [InlineData("simulation.wander_deg_per_root_s=30", "blind")]
    [InlineData("base=free", "blind")]
    public void It_chooses_the_sweep_that_the_oscillators_allow(string setting, string method)
    {
        using var lab = new Lab([.. Lab.Small, "nodes.count=2", setting]);
        var quality = lab.Calibrate().Measurement!.Quality;
        Assert.Equal(method, quality.Method);
        Assert.InRange(quality.PredictionErrorDb, -60, -22);
    }

    [Fact]
    [Trait("Speed", "Slow")]
    public void On_free_a_plan_from_the_blind_sweep_is_as_good_as_one_from_the_truth()
    {
        static double LossDb(int seed)
        {
            using var lab = new Lab("base=free", $"seed={seed}");
            var model = lab.Calibrate().Channels;
            return lab.PlanLossDb(model, lab.TrueChannels());
        }

        double[] lossesDb = [.. Enumerable.Range(1, 3).Select(LossDb)];
        output.WriteLine($"FIGURE plans from the blind sweep lose {string.Join(", ", lossesDb.Select(lossDb => $"{lossDb:F2}"))} dB");
        Assert.Equal(0, lossesDb.Average(), Truth.PlanToleranceDb(lossesDb.Length));
    }

    [Fact]
    public void A_calibration_still_serves_after_the_gains_were_changed()
    {
        using var lab = new Lab([.. Lab.Small, "nodes.count=3"]);
        var (calibration, gradients) = (lab.Calibrate(), Lab.Gradients(3, 1000));
        using var changed = lab.Bench.With("receiver.gain_db=-9", "nodes.gain_db=2").OpenAggregator(calibration, Lab.Cancel);
        var delivery = changed.Aggregate(gradients, null, Lab.Cancel).Delivery;
        Assert.False(delivery.Recalibrated);
        Assert.Equal(lab.Send(gradients).Delivery.IrsGainDb, delivery.IrsGainDb, 0.3);
    }

    [Fact]
    public void A_moved_node_causes_one_recalibration_and_the_error_recovers()
    {
        using var lab = new Lab("simulation.moved_node=2", "simulation.fault_round=4");
        var rounds = Enumerable.Range(1, 8).Select(round => lab.Send(Lab.Gradients(8, 4000, round))).ToArray();
        Assert.Equal([3], rounds.Index().Where(round => round.Item.Delivery.Recalibrated).Select(round => round.Index));
        Assert.Equal(rounds[..3].Average(round => round.NmseDb), rounds[3..].Average(round => round.NmseDb), 2.0);
    }

    [Fact]
    public void A_stored_calibration_survives_a_retune_and_is_refused_on_another_bench()
    {
        using var folder = new TempFolder();
        using var lab = new Lab(Lab.Small);
        lab.Calibrate().Save(folder["room.json"]);
        var stored = ChannelFile.Load(folder["room.json"]);
        Assert.Equal(lab.Uplink.Surface.Room!.Calibration!.Channels.Cascade, stored.Channels.Cascade);

        using var retuned = lab.Bench.CreateAggregator(lab.Simulator, lab.Simulator.Board, stored, Lab.Cancel);
        var result = retuned.Aggregate(Lab.Gradients(8, 1000), null, Lab.Cancel);
        Assert.False(result.Delivery.Recalibrated);
        Assert.InRange(result.NmseDb, -50, -22);

        Refusal.Says(
            () => lab.Bench.With("radio.carrier_hz=5.5e9").OpenAggregator(stored),
            "carrier frequency was 5530.000 MHz and is 5500.000 MHz"
        );
        Refusal.Says(() => lab.Bench.With("irs.rows=8", "irs.columns=4").OpenAggregator(stored), "the board was", "4 x 8");
        Refusal.Says(() => lab.Bench.With("nodes.count=7").OpenAggregator(stored), "number of transmitters was 8 and is 7");
    }

    [Fact]
    public void A_board_that_restarts_in_the_sweep_spoils_no_pattern()
    {
        var bench = Testbed.Experiments.Bench.Load("lab", [.. Lab.Small, "nodes.count=2"]);
        using var devices = bench.Connect();
        using var aggregator = bench.CreateAggregator(
            devices.OpenRadios(Lab.Cancel),
            new RestartingBoard(devices.OpenBoard(Lab.Cancel)),
            null,
            Lab.Cancel
        );
        Assert.InRange(aggregator.Radio!.Surface.Calibrate(Lab.Cancel).Measurement!.Quality.PredictionErrorDb, -45, -25);
    }

    // Restarts just after every ninth pattern, and says so only at the next call.
    private sealed class RestartingBoard(IIrsBoard inner) : IIrsBoard
    {
        private int _calls;

        public IrsDescription Description => inner.Description;

        public void SetPattern(ReadOnlySpan<byte> states, CancellationToken cancellation) =>
            inner.SetPattern(
                (++_calls % 10) switch
                {
                    0 => throw new DeviceFaultException(DeviceFault.PatternLost, "Restarted."),
                    9 => new byte[states.Length],
                    _ => states,
                },
                cancellation
            );

        public byte[] ReadPattern(CancellationToken cancellation) => inner.ReadPattern(cancellation);

        public void Dispose() => inner.Dispose();
    }
}
