using IrsFl.Testbed.Aggregation;
using IrsFl.Testbed.Experiments;
using IrsFl.Testbed.Planning;
using MathNet.Numerics;

namespace IrsFl.Testbed.Tests.Aggregation;

public sealed class AntennaTests
{
    private const string Two = "receiver.channels=0,1";
    private const string Four = "receiver.channels=0,1,2,3";

    // So weak that the noise sets the error.
    private const string Weak = "simulation.tx_power_dbm=-25";
    private static readonly string[] NodeMoves =
    [
        "irs.enabled=false",
        "irs.rows=4",
        "nodes.count=4",
        "simulation.moved_node=1",
        "simulation.fault_round=2",
    ];

    [Fact]
    [Trait("Speed", "Slow")]
    public void Two_and_four_antennas_lower_the_error_by_2_and_4_and_a_half_dB()
    {
        (double PredictedDb, double MeasuredDb) Mean(string channels)
        {
            var rounds = Enumerable
                .Range(1, 5)
                .Select(seed => FirstRound([.. Lab.Small, Weak, channels, $"seed={seed}"]))
                .ToArray();
            return (rounds.Average(round => round.PredictedNmseDb), rounds.Average(round => round.NmseDb));
        }

        var one = Mean("receiver.channels=0");
        foreach (var (channels, leastDb) in new[] { (Two, 2.0), (Four, 4.5) })
        {
            var several = Mean(channels);
            Assert.InRange(one.PredictedDb - several.PredictedDb, leastDb, leastDb + 3);
            Assert.InRange(one.MeasuredDb - several.MeasuredDb, leastDb, leastDb + 3);
        }
    }

    // Each node's noise is that of maximum-ratio combining, on the simulator's true channels.
    [Fact]
    public void In_turns_each_node_gets_its_own_combiner()
    {
        using var lab = new Lab(
            "irs.enabled=false",
            "aggregation.access=turns",
            "nodes.count=4",
            "simulation.tx_power_dbm=-15",
            Four
        );
        var gradients = Lab.Gradients(4, 20_000);
        var result = lab.Send(gradients);

        var (air, width) = (lab.Simulator.Air, lab.Grid.SubcarrierCount);
        double[] noises = [.. air.Receivers.Select(antenna => lab.TrueNoisePower * (antenna.Gain / air.Receiver.Gain).Power())];
        var snrs = lab.TrueChannels()
            .Effective(lab.States, new byte[256])
            .Chunk(4)
            .Select(row => row.Zip(noises, (h, noise) => h.Power() / noise).Sum());
        var expectedDb = Units.ToDb(snrs.Chunk(width).Average(ofNode => ofNode.Average(snr => 1 / snr)));
        Assert.Equal(expectedDb, result.PredictedNmseDb, 0.5);
        Assert.InRange(Lab.NmseDb(result.Mean, Lab.Mean(gradients)) - expectedDb, -0.5, 1.5);
    }

    [Theory]
    [InlineData("coherent", "base=lab")]
    [InlineData("scan", "simulation.board_scans=true")]
    [InlineData("blind", "base=free")]
    [InlineData("blind", "base=free", "seed=2", "simulation.receiver_at_m=0.15,0", "simulation.receiver_antenna_gain_db=6")]
    [InlineData("blind", "calibration.method=blind", "irs.profile=ideal-2bit", "simulation.dead_antennas=0")]
    public void A_plan_from_each_sweep_is_within_1_dB_of_one_from_the_true_channels(string method, params string[] settings)
    {
        using var lab = new Lab([.. Lab.Small, Two, "nodes.count=4", .. settings]);
        var calibration = lab.Calibrate();
        Assert.Equal(method, calibration.Measurement!.Quality.Method);
        Assert.InRange(calibration.Measurement.Quality.PredictionErrorDb, -60, -12);

        // The model's own combiner on the true channels, so the phases between the antennas must be right.
        Plan PlanOn(ChannelSet channels) =>
            new Planner(channels, calibration.Surface).Solve(new PlanOptions(WeightScheme.All), Lab.Cancel);
        var (plan, truth) = (PlanOn(calibration.Channels), lab.TrueChannels());
        var heard = plan.Combiner!.Apply(truth.Effective(calibration.Surface.States!, plan.States!));
        Assert.InRange(Units.ToDb(WeightRule.Costs(heard, null, 4).Max()) - PlanOn(truth).ObjectiveDb, -0.3, 1);
    }

    [Fact]
    public void A_calibration_serves_after_a_tuning_has_turned_the_antennas_against_each_other()
    {
        using var lab = new Lab([.. Lab.Small, Four, Weak]);
        var (calibration, gradients) = (lab.Calibrate(), Lab.Gradients(8, 7840));
        var before = lab.Send(gradients);
        var antennas = lab.Simulator.Air.Receivers;
        var turnBefore = antennas[1].Gain / antennas[0].Gain;

        using var retuned = lab.Bench.CreateAggregator(lab.Simulator, lab.Simulator.Board, calibration, Lab.Cancel);
        var after = retuned.Aggregate(gradients, null, Lab.Cancel);
        Assert.InRange(Math.Abs((antennas[1].Gain / antennas[0].Gain / turnBefore).Phase), 0.5, Math.PI);
        Assert.Equal(before.NmseDb, after.NmseDb, 0.7);
        Assert.Empty(after.Recoveries);

        Refusal.Says(() => lab.Bench.With(Two).OpenAggregator(calibration, Lab.Cancel), "receiver.channels was 0,1,2,3 and is 0,1");
    }

    [Theory]
    [InlineData("lab")]
    [InlineData("free")]
    [InlineData("desk")]
    [InlineData("plutos")]
    public void An_antenna_that_dies_is_named_and_no_round_suffers_more_than_its_loss(string bench)
    {
        using var lab = new Lab([
            $"base={bench}",
            .. Lab.StrongLinks,
            "nodes.count=3",
            "receiver.channels=4,7",
            "simulation.dead_antennas=4",
            "simulation.fault_round=3",
        ]);
        var rounds = lab.Rounds(4);
        Assert.All(rounds, round => Assert.InRange(round.NmseDb, -50, -18));
        Assert.DoesNotContain(rounds[..2].SelectMany(round => round.Recoveries), line =>
            line.Contains("antenna", StringComparison.Ordinal)
        );
        Assert.Single(rounds[2].Recoveries, line => line.Contains("receive channel 4 is dead", StringComparison.Ordinal));
        Assert.Contains("receive channel 4 is dead", Assert.Single(lab.Uplink.Warnings()));
    }

    [Theory]
    [InlineData("lab")]
    [InlineData("free")]
    public void An_antenna_that_dies_among_slots_in_flight_spoils_none_of_them(string bench)
    {
        var (random, samplesLeft) = (new SeededRandom(1, "dying channel"), long.MaxValue);
        void Die(long startTicks, Memory<Complex32> samples)
        {
            var liveCount = (int)Math.Clamp(samplesLeft, 0, samples.Length);
            BreakSecondChannel(samples[liveCount..], 1e-4, random);
            samplesLeft -= liveCount;
        }

        using var lab = new Lab(new Tampering { OnReceive = Die }, [$"base={bench}", .. Lab.StrongLinks, "nodes.count=3", Two]);
        var gradients = Lab.Gradients(3, 60_000);
        lab.Send(gradients);
        samplesLeft = 50_000;
        var (during, after) = (lab.Send(gradients), lab.Send(gradients));
        Assert.Contains(during.Recoveries, line => line.Contains("receive channel 1 is dead", StringComparison.Ordinal));
        foreach (var (found, wanted) in during.Mean.Chunk(5000).Zip(Lab.Mean(gradients).Chunk(5000)))
        {
            Assert.InRange(Lab.NmseDb(found, wanted), -50, after.NmseDb + 5);
        }
    }

    [Theory]
    [InlineData(6, "receiver.channels=0,1,2,3,4,5,6,7")]
    [InlineData(4, Two)]
    [InlineData(4, Two, "aggregation.max_passes=1")]
    public void The_combiner_follows_a_node_that_has_moved_within_the_round(int seed, params string[] settings)
    {
        using var lab = new Lab([.. NodeMoves, $"seed={seed}", .. settings]);
        var rounds = lab.Rounds(3);
        Assert.InRange(rounds[1].NmseDb - Math.Max(rounds[0].NmseDb, rounds[2].NmseDb), -10, 3);
        Assert.Empty(lab.Uplink.Warnings());
    }

    [Fact]
    public void The_new_combiner_serves_a_node_that_the_scheme_would_now_leave_out()
    {
        using var lab = new Lab([.. NodeMoves, "seed=6", Four, "aggregation.scheme=nodes", "aggregation.total=3"]);
        var rounds = lab.Rounds(3);
        Assert.Equal((true, false), (rounds[1].Shares[1] > 0, rounds[2].Shares[1] > 0));
        Assert.InRange(rounds[1].NmseDb, -30, -14);
    }

    [Fact]
    public void A_blind_sweep_does_not_rest_on_a_channel_that_is_loud_with_noise()
    {
        var random = new SeededRandom(1, "loud channel");
        string[] settings = [.. Lab.Small, Two, "nodes.count=2", "calibration.method=blind", "simulation.tx_power_dbm=-20"];
        using var lab = new Lab(new Tampering { OnReceive = (_, samples) => BreakSecondChannel(samples, 0.045, random) }, settings);
        var (model, truth) = (lab.Calibrate(), lab.TrueChannels());
        double[] OnFirst(ChannelSet channels) =>
            [.. channels.Effective(model.Surface.States!, new byte[32]).Chunk(2).Select(pair => pair[0].Magnitude)];
        Assert.InRange(
            Units.ToDb(Distance.SSD(OnFirst(model.Channels), OnFirst(truth)) / OnFirst(truth).Sum(h => h * h)),
            -60,
            -20
        );
    }

    // A channel that gives only zeros, or noise 30 dB above the other's, must cost what having one antenna costs.
    [Theory]
    [InlineData(0)]
    [InlineData(0.045)]
    public void A_broken_receive_channel_is_weighted_by_its_own_noise(double noiseRms)
    {
        var random = new SeededRandom(1, "broken channel");
        string[] settings = ["irs.enabled=false", "nodes.count=3"];
        using var broken = new Lab(
            new Tampering { OnReceive = (_, samples) => BreakSecondChannel(samples, noiseRms, random) },
            [.. settings, Two]
        );
        var result = broken.Send(Lab.Gradients(3, 7840));
        Assert.Equal(FirstRound(settings).PredictedNmseDb, result.PredictedNmseDb, 1.0);
        Assert.InRange(result.NmseDb - result.PredictedNmseDb, -1, 4);
        Assert.Contains("receive channel 1 is dead", Assert.Single(result.Recoveries));
    }

    [Theory]
    [InlineData("all")]
    [InlineData("nodes")]
    [InlineData("weights")]
    public void On_paper_more_antennas_lower_the_noise_as_predicted(string scheme)
    {
        AggregationResult Round(int antennaCount)
        {
            var bench = Bench.Load(
                "paper",
                $"aggregation.scheme={scheme}",
                $"receiver.channels={string.Join(',', Enumerable.Range(0, antennaCount))}"
            );
            using var aggregator = bench.OpenAggregator(null, Lab.Cancel);
            return aggregator.Aggregate(Lab.Gradients(20, 20_000), null, Lab.Cancel);
        }

        AggregationResult[] rounds = [Round(1), Round(4), Round(64)];
        Assert.All(rounds, round => Assert.Equal(round.PredictedNmseDb, round.NmseDb, 0.2));
        Assert.All(rounds.Zip(rounds[1..]), pair => Assert.InRange(pair.First.NmseDb - pair.Second.NmseDb, 3, 25));
    }

    [Theory]
    [InlineData("lab", "receiver.channels=0,1,0", "lists a channel twice")]
    [InlineData("lab", "receiver.channels=0,1,2,3,4,5,6,7,8", "limited to 8 antennas")]
    [InlineData("paper", "receiver.channels=0,64", "from 0 to 63")]
    [InlineData("lab", "receiver.channel=1", "set only one of them")]
    [InlineData("lab", "simulation.dead_antennas=2", "among receiver.channels")]
    public void Impossible_antennas_are_refused(string bench, string setting, string cause) =>
        Refusal.Says(() => Bench.Load(bench, Two, setting), cause);

    private static void BreakSecondChannel(Memory<Complex32> samples, double noiseRms, SeededRandom random)
    {
        for (var i = 1; i < samples.Length; i += 2)
        {
            samples.Span[i] = (Complex32)(noiseRms * random.NextComplexGaussian());
        }
    }

    private static AggregationResult FirstRound(string[] settings)
    {
        using var lab = new Lab(settings);
        return lab.Send(Lab.Gradients(lab.Bench.NodeCount, 7840));
    }
}
