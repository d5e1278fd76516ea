using IrsFl.Testbed.Modem;
using IrsFl.Testbed.Planning;
using MathNet.Numerics;

namespace IrsFl.Testbed.Tests.Aggregation;

public sealed class RadioRoundTests(ITestOutputHelper output)
{
    [Fact]
    [Trait("Speed", "Slow")]
    public void Without_impairments_the_error_follows_the_papers_formula_on_the_true_channels()
    {
        var errorsDb = new[] { -10, -20, -30 }
            .Select(powerDbm =>
            {
                using var lab = new Lab("simulation.impairments=false", $"simulation.tx_power_dbm={powerDbm}");
                var gradients = Lab.Gradients(8, 40_000);
                var result = lab.Send(gradients);
                // Proposition 1 with beta = 2, and half of the complex noise on each entry.
                var costs = WeightRule.Costs(
                    lab.TrueChannels().Effective(lab.States, lab.Simulator.Board.ReadPattern(Lab.Cancel)),
                    null,
                    8
                );
                var formulaDb = Units.ToDb(2 * costs.Max() * lab.TrueNoisePower / 64 / 2);
                var errorDb = Units.ToDb(result.Mean.Zip(Lab.Mean(gradients), (a, b) => (a - b) * (a - b)).Average());
                output.WriteLine($"FIGURE {powerDbm} dBm: error {errorDb:F2} dB, {errorDb - formulaDb:F2} dB above the formula");
                Assert.InRange(errorDb - formulaDb, 0, 0.8);
                Assert.Equal(Lab.NmseDb(result.Mean, Lab.Mean(gradients)), result.NmseDb, 1e-6);
                Assert.Equal(result.NmseDb, result.PredictedNmseDb, 1.0);
                return errorDb;
            })
            .ToArray();
        Assert.Equal(20, errorsDb[2] - errorsDb[0], 1.0);
    }

    [Theory]
    [InlineData("all", 1, 1)]
    [InlineData("all", 3, 97)]
    [InlineData("nodes", 5, 1000)]
    [InlineData("weights", 5, 1000)]
    [InlineData("auto", 5, 7840)]
    [InlineData("auto", 1, 5)]
    [InlineData("auto", 17, 300)]
    public void Every_scheme_delivers_the_mean_of_its_shares_at_any_length(string scheme, int nodeCount, int length)
    {
        using var lab = new Lab([.. Lab.Small, $"aggregation.scheme={scheme}", $"nodes.count={nodeCount}"]);
        var (gradients, counts) = (
            Lab.Gradients(nodeCount, length),
            Enumerable.Range(1, nodeCount).Select(count => (double)count).ToArray()
        );
        var result = lab.Send(gradients, counts);
        Assert.InRange(Lab.NmseDb(result.Mean, Lab.Mean(gradients, result.Shares)), double.NegativeInfinity, -18);
        Assert.Equal(1, result.Shares.Sum(), 1e-12);
        double[] weights = [.. result.Shares.Zip(counts, (share, count) => share / count)];
        Assert.Equal(
            scheme is "nodes" or "weights" ? 4 : nodeCount,
            weights.Sum() / weights.Max(),
            scheme == "auto" ? 0.05 : 1e-9
        );
    }

    [Theory]
    [InlineData("all")]
    [InlineData("weights")]
    [InlineData("auto")]
    public void Constant_gradients_arrive_exactly_and_do_not_disturb_the_others(string scheme)
    {
        using var lab = new Lab([.. Lab.Small, "nodes.count=3", $"aggregation.scheme={scheme}"]);
        double[] Constant(double value) => [.. Enumerable.Repeat(value, 6000)];
        Assert.Equal(Constant(0), lab.Send([Constant(0), Constant(0), Constant(0)]).Mean);
        Assert.All(lab.Send([Constant(0.1), Constant(0.4), Constant(-0.2)]).Mean, value => Assert.Equal(0.1, value, 1e-15));
        Assert.InRange(lab.Send([Constant(0), Constant(0.1), Lab.Gradients(1, 6000)[0]]).NmseDb, double.NegativeInfinity, -20);
    }

    [Theory]
    [InlineData(1e-60)]
    [InlineData(1e60)]
    public void The_gradients_scale_does_not_matter(double scale)
    {
        using var lab = new Lab([.. Lab.Small, "nodes.count=3", "aggregation.scheme=auto"]);
        Assert.InRange(
            lab.Send([.. Lab.Gradients(3, 999).Select(gradient => gradient.Select(value => value * scale).ToArray())]).NmseDb,
            -50,
            -22
        );
    }

    [Fact]
    public void A_bench_works_without_driving_its_surface()
    {
        using var lab = new Lab("irs.enabled=false");
        var result = lab.Send(Lab.Gradients(8, 1000));
        Assert.InRange(result.NmseDb, -40, -12);
        Assert.Equal(new byte[256], lab.Simulator.Board.ReadPattern(Lab.Cancel));
    }

    [Fact]
    public void A_subcarrier_in_a_null_is_left_out()
    {
        var tampering = new Tampering();
        var turn = Complex32.FromPolarCoordinates(1, (float)(Math.Tau * 9 / 64));
        tampering.OnSend = (node, startTicks, samples) =>
        {
            // An echo, two samples late, that cancels node 1's subcarrier at bin 9 exactly.
            for (var n = samples.Length - 1; node == 1 && n >= 2; n--)
            {
                samples[n] = (samples[n] - (turn * turn * samples[n - 2])) / 2;
            }

            return startTicks;
        };
        using var lab = new Lab(tampering, [.. Lab.Small, "nodes.count=3"]);
        Assert.InRange(lab.Send(Lab.Gradients(3, 5000)).NmseDb, -50, -15);
    }

    [Theory]
    [InlineData(14)]
    [InlineData(6)]
    public void No_transmitter_passes_its_mean_power_limit_or_clips(double backoffDb)
    {
        var (peak, mostPower, tampering) = (0.0, 0.0, new Tampering());
        using var lab = new Lab(tampering, [.. Lab.Small, "nodes.count=3", $"radio.backoff_db={backoffDb}"]);
        lab.Calibrate();
        tampering.OnSend = (_, startTicks, samples) =>
        {
            peak = Math.Max(peak, Samples.Peak(samples));
            mostPower =
                samples.Length > 40_000
                    ? Math.Max(mostPower, samples[2000..^2000].Average(sample => sample.MagnitudeSquared))
                    : mostPower;
            return startTicks;
        };
        Assert.InRange(lab.Send(Lab.Gradients(3, 60_000)).NmseDb, -50, -20);
        Assert.InRange(peak, backoffDb == 6 ? 0.94 : 0.3, 0.9501);
        Assert.InRange(Units.ToDb(mostPower) + backoffDb, backoffDb == 6 ? -8 : -0.1, 0.1);
    }

    [Fact]
    public void With_one_pass_a_pause_is_followed_by_a_sounding_if_the_wander_requires_it()
    {
        (double NmseDb, int Soundings) AfterAPause(double wander)
        {
            using var lab = new Lab([
                .. Lab.Small,
                "nodes.count=2",
                "aggregation.max_passes=1",
                "radio.lead_time_s=0.005",
                $"simulation.wander_deg_per_root_s={wander}",
            ]);
            var result = lab.Send(Lab.Gradients(2, 500_000));
            Assert.Equal(1, result.Delivery.Passes);
            lab.Simulator.ClockTicks += (long)(0.02 * 5e6);
            return (result.NmseDb, lab.Send(Lab.Gradients(2, 500_000)).Delivery.Soundings);
        }

        var (steady, restless) = (AfterAPause(0), AfterAPause(10));
        Assert.Equal((0, 1), (steady.Soundings, restless.Soundings));
        Assert.InRange(restless.NmseDb, -40, -22);
    }

    [Fact]
    public void Added_noise_is_so_far_above_the_floor_and_the_estimate_counts_it()
    {
        using var quiet = new Lab([.. Lab.Small, "nodes.count=3"]);
        using var noisy = new Lab([.. Lab.Small, "nodes.count=3", "aggregation.added_noise_db=60"]);
        var gradients = Lab.Gradients(3, 20_000);
        var (without, with) = (quiet.Send(gradients), noisy.Send(gradients));
        Assert.Equal(without.PredictedNmseDb + 60, with.NmseDb, 0.3);
        Assert.Equal(with.NmseDb, with.PredictedNmseDb, 0.3);
        Assert.Equal(with.NmseDb, with.Delivery.EstimatedNmseDb, 0.3);
    }

    [Fact]
    public void Side_information_is_what_the_reports_and_grants_hold()
    {
        using var lab = new Lab([.. Lab.Small, "nodes.count=3"]);
        var delivery = lab.Rounds(3)[^1].Delivery;
        Assert.Equal((0, 1), (delivery.Soundings, delivery.Bursts));
        // Mean and variance; the power; the residual before and after the pass; the burst's level and fate.
        Assert.Equal(2 + 1 + (2 * 2) + 2, delivery.SideValues);
        // The segment; its share and the CSI; the slot, its alignment and its layout; the gain that arrived; the segment's end.
        Assert.Equal(3 + (3 + (2 * 48)) + (3 + 6 + 6) + 5 + 1, delivery.DownlinkValues);
        // Framing around 82 symbols of data, 8 for their scattered pilots, and each node's head and tail.
        Assert.Equal((12 + 90 + 6) * 16e-6, delivery.AirTimeS, 1e-9);
    }

    [Fact]
    public void Bad_gradients_are_refused_before_anything_is_sent()
    {
        using var lab = new Lab("nodes.count=2");
        Refusal.Says(
            () =>
                lab.Send([
                    [1, 2],
                    [3, double.NaN],
                ]),
            "Entry 1",
            "node 1",
            "NaN"
        );
        Refusal.Says(
            () =>
                lab.Send([
                    [double.NegativeInfinity, 2],
                    [3, 4],
                ]),
            "Entry 0",
            "node 0"
        );
        Refusal.Says(
            () =>
                lab.Send([
                    [1, 2],
                    [3],
                ]),
            "equally long"
        );
        Refusal.Says(
            () =>
                lab.Send([
                    [1, 2],
                ]),
            "has 2 nodes"
        );
        Assert.Equal(0, lab.Simulator.ClockTicks);
    }
}
