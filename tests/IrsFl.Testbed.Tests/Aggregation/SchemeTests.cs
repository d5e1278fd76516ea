using IrsFl.Testbed.Aggregation.Schemes;
using IrsFl.Testbed.Experiments;
using IrsFl.Testbed.Planning;
using IrsFl.Testbed.Simulation;

namespace IrsFl.Testbed.Tests.Aggregation;

public sealed class SchemeTests
{
    [Fact]
    public void The_assignment_is_the_cheapest_of_all_permutations()
    {
        static IEnumerable<int[]> Permutations(int[] items) =>
            items is []
                ?
                [
                    [],
                ]
                : items.SelectMany(first => Permutations([.. items.Except([first])]).Select(rest => (int[])[first, .. rest]));
        for (var seed = 0; seed < 30; seed++)
        {
            var table = Lab.Gradients(1 + (seed % 6), 1 + (seed % 6), seed);
            double Cost(int[] places) => places.Select((column, row) => table[row][column]).Sum();
            Assert.Equal(
                Permutations([.. Enumerable.Range(0, table.Length)]).Min(Cost),
                Cost(SubcarrierAssignment.Solve(table)),
                1e-12
            );
        }
    }

    [Fact]
    public void Catching_up_beats_every_point_of_a_grid_over_the_shares()
    {
        for (var seed = 0; seed < 20; seed++)
        {
            var random = new SeededRandom(seed, "catch-up");
            double[] Draw(Func<double, double> from) => [.. Enumerable.Range(0, 3).Select(_ => from(random.NextGaussian()))];
            var round = new RoundInfo(
                1,
                [1 / 6.0, 2 / 6.0, 3 / 6.0],
                Draw(x => x),
                Draw(Math.Exp),
                Draw(x => Math.Exp(3 * x)),
                7
            );
            double[] deficits = [0.02 * seed, -0.03 * seed, 0.01 * seed];
            double Bias(double share, int node) =>
                (round.Variances[node] + Math.Pow(round.Means[node], 2))
                * Math.Pow(share - round.FairShares[node] - deficits[node], 2);
            double Objective(double[] shares) =>
                (7 * shares.Zip(round.Costs, (share, cost) => share * share * cost).Max()) + (100 * shares.Select(Bias).Sum());
            var grid =
                from first in Enumerable.Range(0, 81)
                from second in Enumerable.Range(0, 81 - first)
                select Objective([first / 80.0, second / 80.0, (80 - first - second) / 80.0]);
            Assert.InRange(Objective(CatchUp.Choose(round, deficits, 100).Shares), 0, grid.Min() * (1 + 1e-6));
        }
    }

    [Fact]
    public void Under_auto_shares_vary_from_round_to_round_and_even_out()
    {
        using var aggregator = Bench
            .Load("paper", "aggregation.scheme=auto", "simulation.snr_db=70")
            .OpenAggregator(null, Lab.Cancel);
        var gradients = Lab.Gradients(20, 400);
        var rounds = Enumerable.Range(0, 60).Select(_ => aggregator.Aggregate(gradients, null, Lab.Cancel).Shares).ToArray();
        Assert.InRange(rounds.Min(shares => shares.Min()), 0, 0.025);
        Assert.All(Enumerable.Range(0, 20), node => Assert.Equal(0.05, rounds.Average(shares => shares[node]), 0.01));
    }

    [Theory]
    [InlineData("aggregation.assign_subcarriers")]
    [InlineData("aggregation.group_means")]
    public void Each_idea_lowers_the_noise_when_nodes_are_strong_in_different_groups(string key)
    {
        double[][] gradients =
        [
            .. Lab.Gradients(20, 4000)
                .Select(
                    (gradient, node) => gradient.Select((value, i) => i / 400 == node / 2 ? value + 1 : 0.05 * value).ToArray()
                ),
        ];
        double NoiseDb(bool isOn)
        {
            using var aggregator = Bench
                .Load("paper", "aggregation.scheme=auto", "aggregation.catch_up=false", "aggregation.total=20", $"{key}={isOn}")
                .OpenAggregator(null, Lab.Cancel);
            return Enumerable.Range(0, 10).Average(_ => aggregator.Aggregate(gradients, null, Lab.Cancel).NmseDb);
        }

        Assert.InRange(NoiseDb(false) - NoiseDb(true), 2, 20);
    }

    // Up: mean and variance, then a power (and a mean) for each group. Down: the layout, share and m, each group's place, 10 h.
    [Theory]
    [InlineData("weights", true, 2 + 10, 1 + 2 + 10 + 20)]
    [InlineData("auto", false, 2 + 40, 1 + 2 + 40 + 20)]
    [InlineData("auto", true, 2 + 80, 1 + 2 + 40 + 20)]
    [InlineData("ideal", true, 0, 0)]
    public void Side_information_is_counted_in_both_directions(string scheme, bool hasGroupMeans, int up, int down)
    {
        using var aggregator = Bench
            .Load("paper", $"aggregation.scheme={scheme}", $"aggregation.group_means={hasGroupMeans}")
            .OpenAggregator(null, Lab.Cancel);
        var delivery = aggregator.Aggregate(Lab.Gradients(20, 7840), null, Lab.Cancel).Delivery;
        Assert.Equal((up, down), (delivery.SideValues, delivery.DownlinkValues));
    }

    [Theory]
    [InlineData(true, 0.5)]
    [InlineData(false, 1)]
    public void The_paper_benchs_error_is_the_papers_MSE(bool keepsRealPart, double share)
    {
        var bench = Bench.Load(
            "paper",
            "aggregation.scheme=all",
            "irs.enabled=false",
            $"simulation.keep_real_part={keepsRealPart}"
        );
        using var aggregator = bench.OpenAggregator(null, Lab.Cancel);
        var gradients = Lab.Gradients(20, 100_000);
        var receiveFactorSquared = WeightRule.Costs(new PaperChannels(bench.Settings).Draw(1).Direct, null, 20).Max();
        var error = aggregator
            .Aggregate(gradients, null, Lab.Cancel)
            .Mean.Zip(Lab.Mean(gradients), (a, b) => (a - b) * (a - b))
            .Average();
        Assert.Equal(share, error / (receiveFactorSquared / 1e6 / 400), 0.05 * share);
    }
}
