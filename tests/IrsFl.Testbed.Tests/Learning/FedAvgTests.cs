using IrsFl.Testbed.Experiments;
using IrsFl.Testbed.Learning;
using IrsFl.Testbed.Runs;

namespace IrsFl.Testbed.Tests.Learning;

public sealed class FedAvgTests
{
    private const int Pixels = 16;

    [Theory]
    [InlineData(3, 7, 0.5)]
    [InlineData(4, null, 1)]
    [InlineData(1, 600, 0.3)]
    public void The_model_is_the_weighted_mean_of_the_drawn_nodes_own_models(int steps, int? batchSize, double participation)
    {
        var random = new SeededRandom(1, "images");
        byte[] labels = [.. Enumerable.Range(0, 2500).Select(_ => (byte)random.NextIndex(10))];
        byte[] pixels = [.. Enumerable.Range(0, labels.Length * Pixels).Select(_ => (byte)random.NextIndex(256))];
        var images = new ImageSet(pixels.ToArray(), labels, width: 4);
        var data = new Dataset("", true, images, images);
        string[] settings =
        [
            "aggregation.scheme=ideal",
            "nodes.count=4",
            "training.shards=dirichlet",
            "training.learning_rate=0.5",
            $"training.local_steps={steps}",
            $"training.participation={participation}",
        ];
        var bench = Bench.Load("paper", batchSize is null ? settings : [.. settings, $"training.batch_size={batchSize}"]);
        var (fedAvg, shards) = (Trainer.FedAvgOf(bench.Settings), Trainer.Deal(bench.Settings, data, 4));

        // McMahan and others' algorithm, in doubles: each node steps its own copy, and the server averages the copies.
        double[] Step(double[] model, int[] batch)
        {
            double[] next = [.. model];
            foreach (var image in batch)
            {
                double Pixel(int index) => pixels[(image * Pixels) + (index % Pixels)] / 255.0;
                double[] odds =
                [
                    .. model.Chunk(Pixels).Select(row => Math.Exp(row.Select((weight, i) => weight * Pixel(i)).Sum())),
                ];
                for (var i = 0; i < next.Length; i++)
                {
                    var error = (odds[i / Pixels] / odds.Sum()) - (labels[image] == i / Pixels ? 1 : 0);
                    next[i] -= 0.5 * error * Pixel(i) / batch.Length;
                }
            }

            return next;
        }

        using var aggregator = bench.OpenAggregator(null, Lab.Cancel);
        var trainer = new Trainer(bench.Settings, data, withTwin: true, maxThreads: 2);
        var expected = new double[10 * Pixels];
        for (var round = 1; round <= 3; round++)
        {
            var isDrawn = fedAvg.DrawNodes(round, 4);
            int[] drawn = [.. Enumerable.Range(0, 4).Where(node => isDrawn[node])];
            double[] Own(int node) =>
                fedAvg
                    .DrawBatches(round, node, shards[node])
                    .Aggregate(expected, (model, batch) => Step(model, batch ?? shards[node]));
            var total = (double)drawn.Sum(node => shards[node].Length);
            expected = Lab.Mean([.. drawn.Select(Own)], [.. drawn.Select(node => shards[node].Length / total)]);
            trainer.Step(aggregator, Lab.Cancel);
        }

        Assert.InRange(Lab.NmseDb(trainer.Model, expected), -300, -100);
        Assert.InRange(Lab.NmseDb(trainer.Twin, expected), -300, -100);
    }

    [Theory]
    [InlineData(0.25, 10, 3)]
    [InlineData(0.01, 10, 1)]
    [InlineData(0.7, 10, 7)]
    public void Every_node_is_drawn_equally_often(double participation, int nodeCount, int drawnCount)
    {
        const int Rounds = 4000;
        var draws = Enumerable
            .Range(1, Rounds)
            .Select(round => new FedAvg(1, null, participation, 1, 1).DrawNodes(round, nodeCount))
            .ToArray();
        Assert.All(draws, draw => Assert.Equal(drawnCount, draw.Count(isDrawn => isDrawn)));
        var chance = (double)drawnCount / nodeCount;
        var sigma = Math.Sqrt(Rounds * chance * (1 - chance));
        Assert.All(Enumerable.Range(0, nodeCount), node =>
            Assert.Equal(Rounds * chance, draws.Count(draw => draw[node]), 4 * sigma)
        );
    }

    [Fact]
    public void Batches_walk_through_the_shard_in_another_order_for_each_round_and_node()
    {
        int[] shard = [.. Enumerable.Range(100, 23)];
        int[][] Batches(int round, int node) => [.. new FedAvg(9, 5, 1, 1, 1).DrawBatches(round, node, shard).OfType<int[]>()];
        var batches = Batches(1, 0);
        Assert.Equal(Enumerable.Repeat(5, 9), batches.Select(batch => batch.Length));
        Assert.All([batches[..4], batches[4..8]], epoch =>
            Assert.Equal(20, epoch.SelectMany(batch => batch).Intersect(shard).Count())
        );
        Assert.Equal(
            4,
            new[] { batches[0], batches[4], Batches(2, 0)[0], Batches(1, 1)[0] }
                .DistinctBy(batch => string.Join(' ', batch))
                .Count()
        );
    }

    [Theory]
    [InlineData("paper", "weights")]
    [InlineData("paper", "truncated")]
    [InlineData("lab", "auto")]
    [InlineData("free", "power_control")]
    [InlineData("desk", "all")]
    public void A_sample_count_of_zero_leaves_a_node_out_whatever_its_gradient_holds(string bench, string scheme)
    {
        string[] strong =
            bench == "paper" ? ["simulation.snr_db=200", "aggregation.cutoff_db=-100", "aggregation.total=4"] : Lab.StrongLinks;
        using var aggregator = Bench
            .Load(bench, [.. strong, "nodes.count=4", $"aggregation.scheme={scheme}"])
            .OpenAggregator(null, Lab.Cancel);
        for (var left = 0; left < 4; left++)
        {
            var (gradients, counts) = (Lab.Gradients(4, 3000, left), new[] { 1.0, 1, 1, 1 });
            counts[left] = 0;
            var expected = Lab.Mean(gradients, [.. counts.Select(count => count / 3)]);
            Array.Fill(gradients[left], double.NaN);
            var result = aggregator.Aggregate(gradients, counts, Lab.Cancel);
            Assert.Equal(0, result.Shares[left]);
            Assert.InRange(Lab.NmseDb(result.Mean, expected), -400, -10);
        }

        Refusal.Says(() => aggregator.Aggregate(Lab.Gradients(4, 10), [0, 0, 0, 0], Lab.Cancel), "not all 0");
    }
}
