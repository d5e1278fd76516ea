using System.Runtime.Intrinsics;
using IrsFl.Testbed.Experiments;
using IrsFl.Testbed.Learning;
using IrsFl.Testbed.Runs;

namespace IrsFl.Testbed.Tests.Learning;

public sealed class LearningTests
{
    private static readonly byte[] Labels = [.. Enumerable.Range(0, 1003).Select(image => (byte)(image * 7 % 10))];

    [Theory]
    [InlineData(1, 13)]
    [InlineData(2, 8)]
    public void Gradients_are_the_slopes_of_the_cross_entropy_on_any_number_of_cores(int height, int width)
    {
        var count = height * width;
        var random = new SeededRandom(1, "images");
        byte[] pixels =
        [
            .. Enumerable
                .Range(0, Labels.Length * count)
                .Select(_ => (byte)(random.NextIndex(4) == 0 ? random.NextIndex(256) : 0)),
        ];
        var (images, shards, weights) = (
            new ImageSet(pixels.ToArray(), Labels, width),
            new[] { [5], Enumerable.Range(6, 997).ToArray() },
            Lab.Gradients(1, 10 * count)[0]
        );
        double[] Scores(int image) =>
            [
                .. weights
                    .Chunk(count)
                    .Select(row => row.Select((weight, pixel) => weight * pixels[(image * count) + pixel] / 255).Sum()),
            ];
        double Loss(int[] shard) =>
            shard.Average(image => Scores(image) is var scores ? Math.Log(scores.Sum(Math.Exp)) - scores[Labels[image]] : 0);
        SoftmaxLearner Learner(int threads) => new(new Dataset("", true, images, images), shards, 1, threads);

        var gradients = Learner(1).ComputeGradients(weights, _ => [null], 1);
        Assert.Equal(gradients, Learner(3).ComputeGradients(weights, _ => [null], 1));
        Assert.Equal(
            Labels.Where((label, image) => Scores(image).Index().MaxBy(score => score.Item).Index == label).Count() / 1003.0,
            Learner(2).MeasureAccuracy(weights)
        );
        foreach (var (gradient, shard) in gradients.Zip(shards))
        {
            var before = Loss(shard);
            for (var i = 0; i < weights.Length; i++)
            {
                weights[i] += 1e-6;
                Assert.Equal((Loss(shard) - before) / 1e-6, gradient[i], 1e-5);
                weights[i] -= 1e-6;
            }
        }
    }

    [Fact]
    public void The_fast_exponential_is_right_to_single_precision()
    {
        for (var x = 0f; x > -50; x -= 0.001f)
        {
            Assert.Equal(1, Softmax.Exp(Vector256.Create(x))[0] / Math.Exp(x), 2e-7);
        }

        Assert.Equal(1, Softmax.Exp(Vector256.Create(float.NegativeInfinity))[0] / Math.Exp(-50), 2e-7);
        Assert.Equal(float.NaN, Softmax.Exp(Vector256.Create(float.NaN))[0]);
    }

    [Fact]
    public void Every_sharding_deals_each_image_once_and_leaves_no_node_empty()
    {
        int[][] sorted = Shards.SortedByLabel(Labels, 10),
            iid = Shards.Iid(Labels, 10, 1),
            uneven = Shards.Dirichlet(Labels, 40, 0.01, 1);
        Assert.All([sorted, iid, uneven], shards =>
        {
            Assert.Equal(Enumerable.Range(0, Labels.Length), shards.SelectMany(shard => shard).Order());
            Assert.DoesNotContain([], shards);
        });
        static int Classes(int[] shard) => shard.Select(image => Labels[image]).Distinct().Count();
        Assert.All(sorted, shard => Assert.InRange(Classes(shard), 1, 3));
        Assert.All(iid, shard => Assert.Equal(10, Classes(shard)));
        Assert.True(uneven.Max(shard => shard.Length) > 50);
    }

    [Fact]
    public void Unequal_shards_give_the_same_model_as_equal_ones()
    {
        var data = SyntheticDigits.Create();
        double[] Train(string shards)
        {
            var bench = Bench.Load(
                "paper",
                "aggregation.scheme=ideal",
                $"training.shards={shards}",
                "training.dirichlet_alpha=0.1"
            );
            using var aggregator = bench.OpenAggregator(null, Lab.Cancel);
            var trainer = new Trainer(bench.Settings, data, withTwin: false, maxThreads: 2);
            Array.ForEach([1, 2, 3], _ => trainer.Step(aggregator, Lab.Cancel));
            return trainer.Model;
        }

        Assert.InRange(Lab.NmseDb(Train("dirichlet"), Train("sorted")), -300, -100);
    }

    // F(w) = mean of |w - u_k|² / 2: mu = rho = 1, and a node's squared gradient is at most 2 |u_k - mean|² + 2 |grad F|².
    [Theory]
    [InlineData("all", 20)]
    [InlineData("nodes", 19)]
    [InlineData("weights", 19)]
    public void The_bounds_hold_on_a_quadratic_with_known_constants(string scheme, int total)
    {
        const int Rounds = 12,
            Seeds = 20;
        var centres = Lab.Gradients(20, 200);
        var best = Lab.Mean(centres);
        double Squared(double[] from, double[] to) => from.Zip(to, (a, b) => (a - b) * (a - b)).Sum();
        double[] start = [.. best.Select(value => value + 3)];
        var bounds = new ConvergenceBounds(1, 1, 2 * centres.Max(centre => Squared(centre, best)), 2, Squared(start, best) / 2);
        double gap = 0,
            gapBound = 0,
            limit = 0,
            slope = 0,
            slopeBound = 0;
        for (var seed = 0; seed < Seeds; seed++)
        {
            using var aggregator = Bench
                .Load(
                    "paper",
                    $"aggregation.scheme={scheme}",
                    $"aggregation.total={total}",
                    "simulation.snr_db=90",
                    $"seed={seed}"
                )
                .OpenAggregator(null, Lab.Cancel);
            var (model, rounds) = (start, new List<RoundConditions>());
            while (rounds.Count < Rounds)
            {
                slope += Squared(model, best) / Rounds;
                var result = aggregator.Aggregate(
                    [.. centres.Select(centre => model.Zip(centre, (w, u) => w - u).ToArray())],
                    null,
                    Lab.Cancel
                );
                model = [.. model.Zip(result.Mean, (w, step) => w - step)];
                rounds.Add(new RoundConditions(total / 20.0, result.Delivery.NoiseEnergy));
            }

            Assert.Null(bounds.LossGap(rounds).VacuousBecause);
            (gap, gapBound) = (gap + (Squared(model, best) / 2), gapBound + bounds.LossGap(rounds).Value);
            (limit, slopeBound) = (
                limit + bounds.LossGapLimit(rounds[^1]).Value,
                slopeBound + bounds.MeanSquaredGradient(rounds).Value
            );
        }

        // With all nodes the only slack in Theorem 1 is its factor of two on the noise.
        Assert.InRange(gap / gapBound, scheme == "all" ? 0.45 : 0.01, scheme == "all" ? 0.55 : 1);
        Assert.InRange(limit / gapBound, 0.95, 1.05);
        Assert.InRange(slope / slopeBound, 0.5, 1);
    }

    [Fact]
    public void A_bound_says_when_it_is_vacuous()
    {
        var (bounds, round) = (new ConvergenceBounds(0.1, 10, 1, 4, 1), new RoundConditions(0.8, 0));
        Assert.Contains("lambda is 2.27", bounds.LossGapLimit(round).VacuousBecause);
        Assert.Contains("a0 is -0.28", bounds.MeanSquaredGradientLimit(round).VacuousBecause);
        Assert.Equal(2.27 + 0.016, bounds.LossGap([round]).Value, 1e-12);
        Assert.NotNull(bounds.LossGap([round]).VacuousBecause);
    }
}
