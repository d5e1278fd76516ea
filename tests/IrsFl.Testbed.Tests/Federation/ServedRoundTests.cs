using System.Text.Json.Nodes;
using IrsFl.Testbed.Aggregation.Schemes;
using IrsFl.Testbed.Datasets;
using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Experiments;
using IrsFl.Testbed.Federation;
using static IrsFl.TestSupport.ServedTrial;

namespace IrsFl.Testbed.Tests.Federation;

/// <summary>Rounds with nodes at the far end of a connection, on the simulated bench.</summary>
public sealed class ServedRoundTests : IDisposable
{
    private const int Length = 3000;
    private static readonly string[] Plain = [.. Lab.StrongLinks, "nodes.count=3", "nodes.transmitters=3"];
    private static readonly string[] WithSurface =
    [
        .. Lab.Small,
        "nodes.count=3",
        "calibration.group_columns=4",
        "simulation.tx_power_dbm=0",
    ];

    private readonly TempFolder _folder = new();

    public void Dispose() => _folder.Dispose();

    [Theory]
    [InlineData("free", "aggregation.scheme=auto")]
    [InlineData("desk", "aggregation.scheme=all")]
    [InlineData("plutos", "simulation.slip_every_s=1")]
    [InlineData("plutos", "simulation.slip_every_s=0.02")]
    [InlineData("lab", "aggregation.scheme=truncated aggregation.cutoff_db=0")]
    [InlineData("lab", "aggregation.scheme=power_control aggregation.added_noise_db=50")]
    [InlineData("lab", "aggregation.scheme=one_bit aggregation.cutoff_db=0")]
    [InlineData("free", "aggregation.scheme=fsk_vote")]
    public void The_means_are_those_of_one_process_to_the_last_bit(string bench, string settings)
    {
        using var alone = Bench.Load(bench, [.. Plain, .. settings.Split(' ')]).OpenAggregator(null, Lab.Cancel);
        using var server = new ServedTrial(_folder, bench, [.. Plain, .. settings.Split(' ')], scores: true);
        var nodes = server.JoinAll(3, sharesGradients: true);
        List<double> nmsesDb = [];
        for (var round = 0; round < 2; round++)
        {
            var (gradients, counts) = (Lab.Gradients(3, 10_000, round), new[] { 1.0, 2, 5 });
            var expected = alone.Aggregate(gradients, counts, Lab.Cancel);
            var calls = nodes.Select((node, index) => OnThread(() => node.Aggregate(gradients[index], counts[index], Lab.Cancel)));
            Assert.Equal(expected.Mean, Agreed([.. calls]));
            nmsesDb.Add(expected.NmseDb);
        }

        Assert.Equal(nmsesDb, server.Finish(nodes).Select(round => round.NmseDb));
    }

    [Fact]
    public void A_node_without_samples_stays_and_gets_the_mean_and_a_round_without_any_gives_zeros()
    {
        using var server = new ServedTrial(_folder, "lab", Plain);
        var (nodes, gradients) = (server.JoinAll(3), Lab.Gradients(3, Length));
        double[] Round(params double[] counts) =>
            Agreed([.. nodes.Select((node, index) => OnThread(() => node.Aggregate(gradients[index], counts[index], Lab.Cancel)))]);

        Assert.InRange(Lab.NmseDb(Round(1, 0, 3), Lab.Mean(gradients, [0.25, 0, 0.75])), -50, -20);
        Assert.Equal(new double[Length], Round(0, 0, 0));
        Assert.InRange(Lab.NmseDb(Round(0, 1, 0), gradients[1]), -50, -20);
        Assert.Equal(
            [
                [1],
                [0, 1, 2],
                [0, 2],
            ],
            server.Finish(nodes).Select(round => round.AbsentNodes)
        );
    }

    [Theory]
    [InlineData(false, true)]
    [InlineData(true, false)]
    public void Without_the_server_s_request_and_every_node_s_consent_the_NMSE_is_only_estimated(bool scores, bool lastConsents)
    {
        using var server = new ServedTrial(_folder, "free", Plain, scores);
        Node[] nodes = [.. server.JoinAll(2, sharesGradients: true), server.Join(2, sharesGradients: lastConsents)];
        var gradients = Lab.Gradients(3, 20_000);
        var mean = Mean(nodes, gradients);
        server.Finish(nodes);

        var summary = JsonNode.Parse(File.ReadAllText(_folder["run/summary.json"]))!;
        Assert.Null(summary["nmseDb"]);
        Assert.Equal(Lab.NmseDb(mean, Lab.Mean(gradients)), (double)summary["estimatedNmseDb"]!, 2.0);
        Assert.Equal(scores, server.Logged.Any(line => line.StartsWith("Node 2 does not share", StringComparison.Ordinal)));
    }

    // A round's samples come to about 100 kB for each node, so the cable breaks at its start, in its middle and near its end.
    [Theory]
    [InlineData("lab", "all", 0.0)]
    [InlineData("lab", "nodes", 0.5)]
    [InlineData("free", "weights", 0.5)]
    [InlineData("free", "auto", 0.3)]
    [InlineData("plutos", "all", 0.3)]
    [InlineData("desk", "all", 0.5)]
    public void A_round_is_done_again_without_a_node_that_dies_and_that_node_can_join_again(
        string bench,
        string scheme,
        double part
    )
    {
        string[] settings = [.. bench is "lab" or "free" ? WithSurface : Plain, $"aggregation.scheme={scheme}"];
        using var server = new ServedTrial(_folder, bench, [.. settings, "aggregation.max_burst_symbols=32"]);
        using var cable = new Cable(server.JoinFile);
        Node[] nodes = [server.Join(0, joinFile: cable.JoinPath), server.Join(1), server.Join(2)];
        double[][][] gradients = [.. Enumerable.Range(0, 5).Select(round => Lab.Gradients(3, 4 * Length, round))];

        // So that it is never the node which a scheme leaves out.
        Array.ForEach(gradients, round => round[0] = [.. round[0].Select(entry => entry / 4)]);
        List<double[]> means = [Mean(nodes, gradients[0])];
        var before = cable.BytesUp;
        means.Add(Mean(nodes, gradients[1]));
        cable.BreaksAtBytes = cable.BytesUp + (long)(part * (cable.BytesUp - before));
        var calls = Round(nodes, gradients[2]);
        Assert.Equal(DeviceFault.NoAnswer, Assert.IsType<DeviceFaultException>(calls[0].Exception?.InnerException).Fault);
        means.Add(Agreed(calls[1..]));
        means.Add(Mean(nodes[1..], gradients[3][1..]));

        nodes[0] = server.Join(0);
        Assert.Equal(4, nodes[0].RoundsDone);
        Assert.Equal(nodes[1].SumOfMeans, nodes[0].SumOfMeans);
        Assert.All(nodes[0].SumOfMeans.Index(), sum => Assert.Equal(means.Sum(mean => mean[sum.Index]), sum.Item, 1e-12));
        means.Add(Mean(nodes, gradients[4]));

        var rounds = server.Finish(nodes);
        Assert.Equal(
            [
                [],
                [],
                [0],
                [0],
                [],
            ],
            rounds.Select(round => round.AbsentNodes)
        );
        Assert.Equal([true, true, false, false, true], rounds.Select(round => round.Shares[0] > 0));
        Assert.All(rounds, round =>
        {
            Assert.Equal(1, round.Shares.Sum(), 1e-9);
            Assert.InRange(Lab.NmseDb(means[round.Round - 1], Lab.Mean(gradients[round.Round - 1], round.Shares)), -50, -17);
        });
        Assert.DoesNotContain(rounds, round => round.Recalibrated);
    }

    [Theory]
    [InlineData("lab", 1)]
    [InlineData("free", 2)]
    [InlineData("plutos", 2)]
    public void A_node_that_cannot_be_heard_is_sent_away_and_the_run_goes_on(string bench, int silentRound)
    {
        using var server = new ServedTrial(
            _folder,
            bench,
            [.. Plain, "simulation.silent_node=1", $"simulation.fault_round={silentRound}"]
        );
        var (nodes, gradients) = (server.JoinAll(3), Lab.Gradients(3, Length));
        var calls = Enumerable.Range(0, silentRound).Select(_ => Round(nodes, gradients)).ToArray()[^1];

        Assert.Contains("node 1 is silent", calls[1].Exception!.Message);
        Assert.InRange(Lab.NmseDb(Agreed([calls[0], calls[2]]), Lab.Mean([gradients[0], gradients[2]])), -50, -17);
        Assert.Equal([1], server.Finish(nodes)[^1].AbsentNodes);
    }

    [Fact]
    public async Task The_built_in_trainer_does_not_come_back_with_a_radio_that_cannot_be_heard()
    {
        string[] silent = ["nodes.count=2", "simulation.silent_node=1", "training.rounds=3"];
        using var server = new ServedTrial(_folder, "lab", [.. Plain, .. silent]);
        var (data, options) = (DatasetFiles.Load(null), new NodeOptions { WaitS = Subprocess.Patience.TotalSeconds });
        int Train(int index)
        {
            var trainer = new NodeTrainer(data, server.JoinFile, index, options, _ => { });
            trainer.Run(Lab.Cancel);
            return trainer.RoundsDone;
        }

        var heard = OnThread(() => Train(0));
        Assert.Contains("node 1 is silent", Assert.Throws<DeviceFaultException>(() => Train(1)).Message);
        Assert.Equal(3, await heard);
    }

    [Fact]
    public void The_share_that_a_scheme_gives_to_an_absent_node_goes_to_the_others()
    {
        using var server = new ServedTrial(_folder, "lab", Plain, scheme: new UnevenScheme());
        var (nodes, gradients) = (server.JoinAll(3), Lab.Gradients(3, Length));
        Mean(nodes, gradients);
        nodes[0].Dispose();
        Assert.InRange(Lab.NmseDb(Mean(nodes[1..], gradients[1..]), Lab.Mean(gradients[1..], [0.25, 0.75])), -50, -20);
        Assert.Equal([0, 0.25, 0.75], server.Finish(nodes)[1].Shares);
    }

    [Theory]
    [InlineData(1e-140)]
    [InlineData(1e90)]
    public void A_gradient_s_scale_does_not_matter(double scale)
    {
        using var server = new ServedTrial(_folder, "lab", Plain);
        var gradients = Lab.Gradients(3, Length);
        var mean = Mean(server.JoinAll(3), gradients.Select(gradient => Array.ConvertAll(gradient, entry => entry * scale)));
        Assert.InRange(Lab.NmseDb(Array.ConvertAll(mean, entry => entry / scale), Lab.Mean(gradients)), -50, -20);
    }

    [Fact]
    public void A_node_that_dies_in_the_first_calibration_leaves_the_surface_at_rest_until_it_is_back()
    {
        using var server = new ServedTrial(_folder, "lab", WithSurface);
        using var cable = new Cable(server.JoinFile) { BreaksAtBytes = 500_000 };
        Node[] nodes = [server.Join(0), server.Join(1), server.Join(2, joinFile: cable.JoinPath)];
        var gradients = Lab.Gradients(3, Length);
        Assert.InRange(Lab.NmseDb(Agreed(Round(nodes, gradients)[..2]), Lab.Mean(gradients[..2])), -50, -15);
        Assert.False(File.Exists(_folder["run/calibration.json"]));

        nodes[2] = server.Join(2);
        Assert.InRange(Lab.NmseDb(Mean(nodes, gradients), Lab.Mean(gradients)), -50, -20);
        Assert.Equal([false, true], server.Finish(nodes).Select(round => round.IrsGainDb > 0));
    }

    [Fact]
    public void A_server_that_was_stopped_goes_on_after_its_last_round_with_the_same_join_file()
    {
        var gradients = Lab.Gradients(3, Length);
        var first = new ServedTrial(_folder, "free", [.. Plain, "training.rounds=3"]);
        var (nodes, joinText) = (first.JoinAll(3), File.ReadAllText(first.JoinFile));
        Mean(nodes, gradients);
        Mean(nodes, gradients);
        first.Dispose();
        Assert.All(Round(nodes, gradients), call => Assert.Contains("the server has stopped", call.Exception!.Message));

        Refusal.Says(
            () => new ServedTrial(_folder, "", ["training.learning_rate=1"], resumes: true),
            "training.learning_rate cannot"
        );
        using var second = new ServedTrial(_folder, "", [], resumes: true);
        Assert.Equal(joinText, File.ReadAllText(second.JoinFile));
        var again = second.JoinAll(3);
        Assert.All(again, node => Assert.Equal(2, node.RoundsDone));
        Assert.Equal(nodes[0].SumOfMeans, again[0].SumOfMeans);
        Assert.InRange(Lab.NmseDb(Mean(again, gradients), Lab.Mean(gradients)), -50, -17);

        Refusal.Says(() => again[0].Aggregate(gradients[0], null, Lab.Cancel), "the run is over, after 3 rounds");
        Assert.Equal([1, 2, 3], second.Finish(again).Select(round => round.Round));
    }

    [Fact]
    public void A_node_that_was_turned_down_is_turned_down_again_when_it_comes_back()
    {
        using var server = new ServedTrial(
            _folder,
            "lab",
            [.. Plain, "simulation.tx_power_dbm=-10", "simulation.path_gains_db=[0, 45]"]
        );
        var (nodes, gradients) = (server.JoinAll(3), Lab.Gradients(3, Length));
        Mean(nodes, gradients);
        nodes[1].Dispose();
        server.WaitForLog("Node 1 is away");
        nodes[1] = server.Join(1);
        Assert.InRange(Lab.NmseDb(Mean(nodes, gradients), Lab.Mean(gradients)), -50, -20);

        Assert.Equal(0, server.Finish(nodes)[1].Retries);
        Assert.Single(server.Logged, line => line.Contains("node 1 is turned down", StringComparison.Ordinal));
    }

    private sealed class UnevenScheme : IScheme
    {
        public IReadOnlyList<double> ChooseShares(RoundInfo round) => [0.5, 0.125, 0.375];
    }
}
