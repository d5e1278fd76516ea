using System.Numerics;
using CsCheck;
using IrsFl.Testbed.Calibration;
using IrsFl.Testbed.Planning;

namespace IrsFl.Testbed.Tests.Planning;

public sealed class PlannerTests
{
    [Fact]
    public void On_small_boards_the_search_finds_the_best_pattern_and_the_bound_is_below_it()
    {
        var problems = Gen.Select(
            Gen.Int[1, 10],
            Gen.Int[1, 4],
            Gen.Int[1, 5],
            Gen.Int[2, 4],
            Gen.Enum<WeightScheme>(),
            Gen.Double[0, 0.2],
            Gen.Int
        );
        var generator = new PCG(1, 2);
        for (var trial = 0; trial < 60; trial++)
        {
            var (nodes, subcarriers, elements, stateCount, scheme, variation, seed) = problems.Generate(generator, null, out _);
            var random = new SeededRandom(seed, "states");
            Complex[] centres = [.. Enumerable.Range(0, stateCount).Select(_ => random.NextComplexGaussian())];
            var states = ElementStates.Tabulate(stateCount, subcarriers, (state, _) =>
                centres[state] + (variation * random.NextComplexGaussian())
            );
            double[] beta = [.. Enumerable.Range(0, nodes * subcarriers).Select(_ => Math.Exp(random.NextGaussian()))];
            var (channels, total) = (
                Draw(nodes, subcarriers, elements, seed),
                scheme == WeightScheme.All ? nodes : (nodes + 1) / 2
            );
            var bestDb = Enumerable
                .Range(0, (int)Math.Pow(stateCount, elements))
                .Min(code =>
                    ObjectiveDb(channels, beta, scheme, total, (element, j) =>
                        states[code / (int)Math.Pow(stateCount, element) % stateCount, j]
                    )
                );

            var plan = new Planner(channels, new Surface { States = states }).Solve(
                new PlanOptions(scheme)
                {
                    Total = total,
                    Beta = beta,
                    ProveBound = true,
                    Starts = 8,
                },
                Lab.Cancel
            );
            Assert.Equal(
                ObjectiveDb(channels, beta, scheme, total, (element, j) => states[plan.States![element], j]),
                plan.ObjectiveDb,
                1e-6
            );
            Assert.Equal(bestDb, plan.ObjectiveDb, 0.01);
            Assert.True(plan.LowerBoundDb <= bestDb + 1e-6, $"trial {trial}: the bound {plan.LowerBoundDb} is above {bestDb}");
            Assert.Equal(total, plan.Weights.Sum(), 1e-9);
        }
    }

    [Theory]
    [InlineData(WeightScheme.All)]
    [InlineData(WeightScheme.Nodes)]
    [InlineData(WeightScheme.Weights)]
    public void With_two_free_phases_the_plan_beats_a_fine_grid_and_the_bound_does_not(WeightScheme scheme)
    {
        for (var seed = 0; seed < 8; seed++)
        {
            var (channels, total) = (Draw(5, 3, 2, seed), scheme == WeightScheme.All ? 5 : 3);
            var gridDb = Enumerable
                .Range(0, 3600)
                .Min(point =>
                    ObjectiveDb(channels, null, scheme, total, (element, _) =>
                        Units.Phasor(Math.Tau * (element == 0 ? point / 60 : point) / 60)
                    )
                );
            var plan = new Planner(channels).Solve(new PlanOptions(scheme) { Total = total, ProveBound = true }, Lab.Cancel);
            Assert.InRange(plan.ObjectiveDb, plan.LowerBoundDb!.Value - 1e-9, gridDb + 0.01);
        }
    }

    [Fact]
    public void One_link_is_best_with_all_its_paths_in_phase()
    {
        var channels = Draw(1, 1, 37, 5);
        var plan = new Planner(channels).Solve(new PlanOptions(WeightScheme.All) { ProveBound = true }, Lab.Cancel);
        var exactDb = -2 * Units.ToDb(channels.Direct[0].Magnitude + channels.Cascade.Sum(path => path.Magnitude));
        Assert.Equal(exactDb, plan.ObjectiveDb, 0.001);
        Assert.InRange(plan.LowerBoundDb!.Value, exactDb - 0.02, exactDb);
    }

    [Theory]
    [InlineData(0)]
    [InlineData(1)]
    [InlineData(3)]
    public void The_plan_depends_neither_on_the_cores_nor_on_the_scale(int bits)
    {
        Plan Solve(double scale, int threads) =>
            new Planner(Draw(11, 7, 33, 1, scale), new Surface { States = bits == 0 ? null : ElementStates.Ideal(bits) }).Solve(
                new PlanOptions(WeightScheme.Weights) { Seed = 4, MaxThreads = threads },
                Lab.Cancel
            );
        var plan = Solve(1, 1);
        Assert.Equal(plan.Phases, Solve(1, 5).Phases);
        Assert.Equal(plan.Phases, Solve(1e-9, 2).Phases);
        Assert.Equal(plan.Phases, Solve(1e9, 2).Phases);
        Assert.Equal(plan.ObjectiveDb - 180, Solve(1e9, 2).ObjectiveDb, 1e-9);
    }

    [Theory]
    [InlineData(0)]
    [InlineData(2)]
    public void A_warm_start_is_never_made_worse_and_a_spent_budget_still_gives_a_plan(int bits)
    {
        var planner = new Planner(Draw(9, 6, 40, 2), new Surface { States = bits == 0 ? null : ElementStates.Ideal(bits) });
        var options = new PlanOptions(WeightScheme.Nodes);
        var (cold, hurried) = (
            planner.Solve(options, Lab.Cancel),
            planner.Solve(options with { TimeBudget = TimeSpan.Zero }, Lab.Cancel)
        );
        Assert.InRange(hurried.ObjectiveDb, cold.ObjectiveDb + 1, 100);
        Assert.InRange(planner.Solve(options with { WarmStart = cold }, Lab.Cancel).ObjectiveDb, -100, cold.ObjectiveDb + 1e-4);
        Assert.Equal(
            cold.ObjectiveDb,
            planner.Solve(options with { WarmStart = cold, TimeBudget = TimeSpan.Zero }, Lab.Cancel).ObjectiveDb,
            1e-4
        );
    }

    [Fact]
    public void Groups_switch_together_and_dead_elements_stay_in_state_0()
    {
        var (channels, states) = (Draw(3, 4, 12, 3), ElementStates.Ideal(1));
        var plan = new Planner(
            channels,
            new Surface
            {
                States = states,
                Groups = [.. Enumerable.Range(0, 12).Select(element => 10 * (element / 3))],
                DeadElements = [4],
            }
        ).Solve(new PlanOptions(WeightScheme.All), Lab.Cancel);
        Assert.Equal(0, plan.States![4]);
        Assert.Equal(
            ObjectiveDb(channels, null, WeightScheme.All, 3, (element, _) => states[plan.States[element], 0]),
            plan.ObjectiveDb,
            1e-9
        );
        Assert.Equal(
            Enumerable
                .Range(0, 16)
                .Min(code =>
                    ObjectiveDb(channels, null, WeightScheme.All, 3, (element, _) =>
                        states[element == 4 ? 0 : (code >> (element / 3)) & 1, 0]
                    )
                ),
            plan.ObjectiveDb,
            1e-9
        );
    }

    [Fact]
    public void A_node_without_a_channel_gets_no_weight_or_is_named()
    {
        var channels = Draw(4, 3, 5, 4);
        Array.Clear(channels.Direct, 2 * 3, 3);
        Array.Clear(channels.Cascade, 2 * 15, 15);
        var planner = new Planner(channels);
        foreach (
            var (scheme, method) in Enum.GetValues<PlanMethod>()
                .SelectMany(method => new[] { (WeightScheme.Nodes, method), (WeightScheme.Weights, method) })
        )
        {
            var plan = planner.Solve(
                new PlanOptions(scheme)
                {
                    Total = 2,
                    Method = method,
                    ProveBound = true,
                },
                Lab.Cancel
            );
            Assert.Equal(0, plan.Weights[2]);
            Assert.InRange(plan.ObjectiveDb - plan.LowerBoundDb!.Value, -1e-9, 20);
        }

        Refusal.Says(() => planner.Solve(new PlanOptions(WeightScheme.All)), "node 2");
        Refusal.Says(() => planner.Solve(new PlanOptions(WeightScheme.Nodes) { Total = 1.5 }), "1.5 is impossible");
        Refusal.Says(() => planner.Solve(new PlanOptions(WeightScheme.Weights) { Total = 5 }), "5 is impossible");
    }

    [Fact]
    public void The_descent_allocates_nothing()
    {
        var descent = new PhaseDescent(
            new PlanProblem(new PackedChannels(Draw(9, 6, 40, 2)), new PlanOptions(WeightScheme.Weights), CancellationToken.None)
        );
        long Allocated(float[] phases)
        {
            var before = GC.GetAllocatedBytesForCurrentThread();
            descent.Descend(phases, 8, 50, 0);
            return GC.GetAllocatedBytesForCurrentThread() - before;
        }

        Assert.Equal(0, Math.Min(Allocated(new float[40]), Allocated(new float[40])));
    }

    [Theory]
    [InlineData(
        """{"format": "irsfl-channels/1", "direct": [[[1,0],[1,0]],[[1,0]]], "cascade": []}""",
        "direct[1] has 1 entries"
    )]
    [InlineData("""{"format": "irsfl-channels/1", "direct": [[[1,NaN]]], "cascade": []}""", "not a finite number")]
    [InlineData(
        """{"format": "irsfl-channels/1", "direct": [[[1,1e999]]], "cascade": []}""",
        "direct[0][0][1] is not a finite number"
    )]
    [InlineData(
        """{"format": "irsfl-channels/1", "direct": [[[1,0]]], "cascade": [[[[1,0]],[[1,0]]]]}""",
        "cascade must be 1 x 1 x P"
    )]
    [InlineData("""{"format": "irsfl-channels/1", "direct": [[[1,0]]]}""", "lacks")]
    [InlineData("""{"format": "irsfl-channels/3"}""", "newer irsfl")]
    [InlineData("""{"format": "irsfl-channels/1", "direct": [[[1,0""", "cut short")]
    public void A_bad_channel_file_is_refused_with_its_cause(string json, string cause)
    {
        using var folder = new TempFolder();
        Refusal.Says(() => ChannelFile.Load(folder.Write("bad.json", json)), "bad.json", cause);
    }

    private static ChannelSet Draw(int nodes, int subcarriers, int elements, int seed, double scale = 1)
    {
        var random = new SeededRandom(seed, "channels");
        Complex[] Gaussians(int count) => [.. Enumerable.Range(0, count).Select(_ => scale * random.NextComplexGaussian())];
        return new ChannelSet(nodes, subcarriers, Gaussians(nodes * subcarriers), Gaussians(nodes * subcarriers * elements));
    }

    // Straight from the paper's P1 and P7, with bisection for the weights.
    private static double ObjectiveDb(
        ChannelSet channels,
        double[]? beta,
        WeightScheme scheme,
        int total,
        Func<int, int, Complex> reflection
    )
    {
        var (count, elements) = (channels.SubcarrierCount, channels.ElementCount);
        double[] costs =
        [
            .. channels
                .Direct.Select(
                    (direct, link) =>
                        (beta?[link] ?? 1)
                        / Enumerable
                            .Range(0, elements)
                            .Aggregate(direct, (sum, p) =>
                                sum + (channels.Cascade[(link * elements) + p] * reflection(p, link % count))
                            )
                            .Power()
                )
                .Chunk(count)
                .Select(terms => terms.Average())
                .Order(),
        ];
        double low = 0,
            high = costs[total - 1];
        for (var halving = 0; scheme == WeightScheme.Weights && halving < 50; halving++)
        {
            var middle = (low + high) / 2;
            (low, high) = costs.Sum(cost => Math.Min(1, Math.Sqrt(middle / cost))) >= total ? (low, middle) : (middle, high);
        }

        return Units.ToDb(high);
    }
}
