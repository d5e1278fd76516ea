using System.Numerics;
using System.Text.Json.Nodes;
using IrsFl.Testbed.Aggregation;
using IrsFl.Testbed.Aggregation.Schemes;
using IrsFl.Testbed.Experiments;
using IrsFl.Testbed.Formats;
using IrsFl.Testbed.Runs;
using IrsFl.Testbed.Simulation;

namespace IrsFl.Testbed.Tests.Aggregation;

/// <summary>The field's baselines against tests/reference/baselines.py, and a precoding of a user's own.</summary>
public sealed class BaselineTests : IDisposable
{
    private const int NodeCount = 5;
    private const double CutoffDb = -2;
    private static readonly string[] Common =
    [
        $"nodes.count={NodeCount}",
        "irs.enabled=false",
        $"aggregation.cutoff_db={CutoffDb}",
    ];

    // Radios that run free, and whose phases are tens of degrees off by the time that they send.
    private static readonly string[] FarAhead =
    [
        "base=free",
        .. Lab.StrongLinks,
        "radio.lead_time_s=0.05",
        "aggregation.access=together",
    ];

    // Unequal powers and means, so that no rule can pass by symmetry.
    private static readonly double[][] Gradients =
    [
        .. Lab.Gradients(NodeCount, 60_000)
            .Select((entries, node) => Array.ConvertAll(entries, entry => (entry + 0.1) * (1 + (node / 4.0)))),
    ];

    private readonly TempFolder _folder = new();

    public static TheoryData<string> Baselines => ["truncated", "power_control", "one_bit", "fsk_vote"];

    public void Dispose() => _folder.Dispose();

    // A node's energy is uneven over the blocks, as it is over the classes of a sorted shard.
    [Theory]
    [MemberData(nameof(Baselines))]
    public void On_the_paper_channel_a_baseline_matches_NumPy(string scheme)
    {
        var snrDb = 90 + LessNoiseDb(scheme);
        int BlockOf(int entry) => entry * 10 / Gradients[0].Length;
        double[][] uneven =
        [
            .. Gradients.Select((own, node) => own.Select((entry, i) => BlockOf(i) == node ? 4 * entry : entry).ToArray()),
        ];
        foreach (var areBlocks in new[] { true, false })
        {
            string[] settings = [$"aggregation.scheme={scheme}", $"simulation.snr_db={snrDb}"];
            var bench = Bench.Load(
                "paper",
                [.. Common, .. settings, $"aggregation.block_per_subcarrier={areBlocks}".ToLowerInvariant()]
            );
            using var aggregator = bench.OpenAggregator(null, Lab.Cancel);
            var channels = new PaperChannels(bench.Settings).Draw(1).Direct;
            var air = new Air(channels, Units.PowerFromDb(-snrDb), EntriesPerCell: 1, areBlocks ? BlockOf : entry => entry % 10);
            AssertLikeReference(scheme, uneven, aggregator.Aggregate(uneven, null, Lab.Cancel), air, toleranceDb: 0.2);
        }
    }

    // The reference has the room's true channels, and the controller only its estimates of them.
    [Theory]
    [MemberData(nameof(Baselines))]
    public void Over_the_waveform_a_baseline_matches_NumPy(string scheme)
    {
        var addedNoiseDb = 30 - LessNoiseDb(scheme);
        using var lab = new Lab([
            .. Common,
            $"aggregation.scheme={scheme}",
            $"aggregation.added_noise_db={addedNoiseDb}",
            "simulation.delay_spread_s=2e-7",
        ]);
        var result = lab.Send(Gradients);
        var truth = lab.TrueChannels();
        var channels = truth.Effective(lab.States, new byte[truth.ElementCount]);
        var noisePower = lab.TrueNoisePower * (1 + Units.PowerFromDb(addedNoiseDb));
        var air = new Air(channels, noisePower, EntriesPerCell: 2, entry => entry % lab.Grid.SubcarrierCount);
        AssertLikeReference(scheme, Gradients, result, air, toleranceDb: 0.5);
        Assert.Equal(1, result.Delivery.Passes);
        Assert.Equal(result.Delivery.IsVote, result.Mean.All(entry => Math.Abs(entry) == 1));
    }

    [Theory]
    [InlineData("truncated", 0)]
    [InlineData("power_control", 35)]
    [InlineData("power_control", 60)]
    public void The_server_s_estimate_of_the_error_counts_what_the_scheme_gives_up(string scheme, double addedNoiseDb)
    {
        using var lab = new Lab([
            .. Common,
            $"aggregation.scheme={scheme}",
            $"aggregation.added_noise_db={addedNoiseDb}",
            "simulation.delay_spread_s=2e-7",
        ]);
        var result = lab.Send(Lab.CancellingGradients(NodeCount, 20_000));

        // An estimate from the noise alone would be further off than is allowed below.
        Assert.InRange(result.NmseDb - result.PredictedNmseDb, 2.5, 60);
        Assert.Equal(result.NmseDb, result.Delivery.EstimatedNmseDb, 2.0);
    }

    [Fact]
    public void With_free_running_radios_a_baseline_is_sent_once_unless_passes_are_asked_for()
    {
        AggregationResult[] Rounds(params string[] settings)
        {
            using var lab = new Lab([.. FarAhead, "aggregation.scheme=power_control", .. settings]);
            return lab.Rounds(5);
        }

        var (once, asked) = (Rounds("aggregation.access=best"), Rounds("aggregation.max_passes=16"));
        Assert.All(Rounds("aggregation.max_passes=1"), round => Assert.Equal(0, round.Delivery.Retries));
        Assert.All(once, round => Assert.Equal((1, 0), (round.Delivery.Passes, round.Delivery.Retries)));
        Assert.InRange(Lab.MeanNmseDb(once), -10, 5);
        Assert.InRange(Lab.MeanNmseDb(asked), -30, -18);
        Assert.Single(asked.SelectMany(round => round.Recoveries), line =>
            line.Contains("max_passes is 16", StringComparison.Ordinal)
        );
    }

    [Theory]
    [InlineData("aggregation.access=turns")]
    [InlineData("nodes.transmitters=2")]
    public void Power_control_is_never_worse_than_zeros_although_each_burst_brings_noise(string setting)
    {
        using var lab = new Lab([.. Common, setting, "aggregation.scheme=power_control", "aggregation.added_noise_db=45"]);
        Assert.InRange(lab.Send(Lab.Gradients(NodeCount, 20_000)).NmseDb, -3, 0);
    }

    [Fact]
    public void Further_passes_deliver_the_scheme_s_weights_and_not_the_shares()
    {
        using var session = BenchSession.Open(
            "free",
            new()
            {
                Overrides = [.. FarAhead, "nodes.count=2", "aggregation.max_passes=16", "aggregation.target_nmse_db=-25"],
                Scheme = new Own(HalfOfNode1),
                RunFolder = _folder["run"],
            },
            Lab.Cancel
        );
        var results = Enumerable.Range(0, 4).Select(_ => session.Aggregate(Gradients[..2], cancellation: Lab.Cancel)).ToArray();
        double[] offsets = [.. Gradients.Select(gradient => gradient.Average())];
        var expected = Lab.Mean(Gradients[..2], [0.5, 0.25]).Select(entry => entry + (0.25 * offsets[1])).ToArray();
        Assert.All(results, result => Assert.InRange(Lab.NmseDb(result.Mean, expected), -40, -20));
        Assert.InRange(results.Max(result => result.Delivery.Passes), 1.5, 16);
    }

    [Fact]
    public void Votes_by_FSK_need_no_phase_while_those_on_4_QAM_do()
    {
        (double WrongShare, int Told) Vote(string scheme, params string[] radios)
        {
            using var lab = new Lab([.. radios, $"nodes.count={NodeCount}", $"aggregation.scheme={scheme}"]);
            var rounds = Enumerable.Range(0, 6).Select(seed => lab.Send(Lab.Gradients(NodeCount, 3000, seed))).ToArray();
            return (
                rounds.Average(round => Units.PowerFromDb(round.NmseDb) / 4),
                rounds.Min(round => round.Delivery.DownlinkValues!.Value)
            );
        }

        var (tones, signs) = (Vote("fsk_vote", FarAhead), Vote("one_bit", FarAhead));
        Assert.Equal(Vote("fsk_vote", Lab.StrongLinks).WrongShare, tones.WrongShare, 0.02);
        Assert.InRange(signs.WrongShare - Vote("one_bit", Lab.StrongLinks).WrongShare, 0.05, 1);

        // CSI is two numbers for each subcarrier.
        Assert.True(tones.Told < 2 * 48 && signs.Told > 2 * 48, $"{tones} {signs}");
    }

    [Theory]
    [InlineData("paper")]
    [InlineData("lab")]
    public void A_node_has_one_vote_whatever_its_samples_and_its_scale_and_a_zero_abstains(string bench)
    {
        string[] quiet = bench == "paper" ? ["simulation.snr_db=200"] : [.. Lab.StrongLinks];
        using var aggregator = Bench
            .Load(bench, [.. quiet, "nodes.count=4", "aggregation.scheme=one_bit", "aggregation.cutoff_db=-100"])
            .OpenAggregator(null, Lab.Cancel);
        double[][] gradients =
        [
            [9e-120, 9e-120, 0, 9e-120],
            [-1e-130, -1e-130, -1e-130, -1e-130],
            [-1e-130, 1e-130, 0, 1e-130],
            [1, 1, 1, 1],
        ];
        var result = aggregator.Aggregate(gradients, [1000, 1, 1, 0], Lab.Cancel);
        Assert.Equal([-1, 1, -1, 1], result.Mean);
        Assert.Equal(double.NegativeInfinity, result.NmseDb);
    }

    [Theory]
    [InlineData(3, 1.0, 1.0, "weights for 2 nodes x 10 subcarriers")]
    [InlineData(2, -1.0, 1.0, "node 1 has a weight of -1 on subcarrier 4")]
    [InlineData(2, double.NaN, 1.0, "weight of NaN")]
    [InlineData(2, 1.0, 0.0, "10 receive factors")]
    public void A_precoding_that_cannot_be_sent_is_refused(int rows, double weight, double factor, string cause)
    {
        var weights = new double[rows, 10];
        weights[1, 4] = weight;
        var scheme = new Own(_ => new Precoding(weights, [.. Enumerable.Repeat(factor, 10)]));
        using var session = BenchSession.Open(
            "paper",
            new()
            {
                Overrides = ["nodes.count=2"],
                Scheme = scheme,
                RunFolder = _folder["run"],
            },
            Lab.Cancel
        );
        Refusal.Says(() => session.Aggregate(Gradients[..2], cancellation: Lab.Cancel), "from Own", cause);
    }

    [Theory]
    [InlineData("paper")]
    [InlineData("lab")]
    public void Receive_factors_are_kept_unless_they_would_break_the_power_limit(string bench)
    {
        double PredictedDb(double? factor)
        {
            Precoding Fair(SubcarrierInfo link) =>
                new(
                    link.Weights((node, _) => link.Shares[node]),
                    factor is { } m ? [.. Enumerable.Repeat(m, link.SubcarrierCount)] : null
                );
            using var session = BenchSession.Open(
                bench,
                new()
                {
                    Overrides = ["nodes.count=2", "irs.enabled=false"],
                    Scheme = new Own(Fair),
                    RunFolder = _folder[$"run{factor}"],
                },
                Lab.Cancel
            );
            return session.Aggregate(Gradients[..2], cancellation: Lab.Cancel).PredictedNmseDb;
        }

        var leastDb = PredictedDb(null);
        Assert.Equal(leastDb, PredictedDb(1e-9), 0.01);
        Assert.InRange(PredictedDb(bench == "paper" ? 1e6 : 1e3) - leastDb, 3, 100);
    }

    // At the others' noise, a vote by energy would be next to a toss of a coin, which any error would match.
    private static double LessNoiseDb(string scheme) => scheme == "fsk_vote" ? 6 : 0;

    // Its receive factors differ from subcarrier to subcarrier, and are too small to be kept.
    private static Precoding HalfOfNode1(SubcarrierInfo link) =>
        new(
            link.Weights((node, _) => link.Shares[node] / (1 + node)),
            [.. Enumerable.Range(0, link.SubcarrierCount).Select(subcarrier => 1e-9 * (2 + (subcarrier % 2)))]
        );

    private void AssertLikeReference(string scheme, double[][] gradients, AggregationResult result, Air air, double toleranceDb)
    {
        NamedArray[] arrays =
        [
            NamedArray.Of("h", air.Channels, NodeCount, air.Channels.Length / NodeCount),
            NamedArray.Of("gradients", gradients.SelectMany(entries => entries).ToArray(), NodeCount, gradients[0].Length),
            NamedArray.Of("on", Enumerable.Range(0, gradients[0].Length).Select(air.SubcarrierOf).ToArray()),
            NamedArray.Of("noise", air.NoisePower),
            NamedArray.Of("cutoff", Units.PowerFromDb(CutoffDb)),
            NamedArray.Of("per_cell", air.EntriesPerCell),
        ];
        ArrayFile.Write(_folder["case.npz"], arrays);
        var reference = JsonNode.Parse(
            Subprocess.Python(
                "numpy",
                "import runpy, sys\nsys.path.insert(0, sys.argv.pop(1))\nrunpy.run_module('baselines', run_name='__main__')",
                Path.Combine(TestData.RepositoryRoot, "tests", "reference"),
                _folder["case.npz"],
                scheme
            )
        )!;

        // A toss of a coin gives 3 dB.
        Assert.InRange(result.NmseDb, -12, 2);
        Assert.Equal((double)reference["nmseDb"]!, result.NmseDb, toleranceDb);
        foreach (var (node, gradient) in gradients.Index())
        {
            var gain = gradient.Zip(result.Mean, (sent, received) => sent * received).Sum() / gradient.Sum(sent => sent * sent);
            Assert.Equal((double)reference["gains"]![node]!, gain, 0.015);
        }
    }

    private sealed record Air(Complex[] Channels, double NoisePower, int EntriesPerCell, Func<int, int> SubcarrierOf);

    private sealed class Own(Func<SubcarrierInfo, Precoding> choose) : IPrecodingScheme
    {
        public Precoding ChoosePrecoding(SubcarrierInfo link) => choose(link);
    }
}
