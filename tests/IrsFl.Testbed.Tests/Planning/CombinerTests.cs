using System.Numerics;
using System.Text.Json.Nodes;
using IrsFl.Testbed.Calibration;
using IrsFl.Testbed.Planning;

namespace IrsFl.Testbed.Tests.Planning;

public sealed class CombinerTests
{
    [Theory]
    [InlineData("one-cluster-1.npz")]
    [InlineData("two-clusters-2.npz")]
    public void Plans_for_forty_nodes_and_five_antennas_reach_the_best_known(string name)
    {
        var cases = Path.Combine(TestData.Reference, "antenna-cases");
        var file = ChannelFile.Load(Path.Combine(cases, name));
        var bestDb = (double)JsonNode.Parse(File.ReadAllText(Path.Combine(cases, "reference.json")))![name]!["bestKnownDb"]!;
        var options = new PlanOptions(WeightScheme.All) { Beta = file.Beta, ProveBound = true };
        var plan = new Planner(file.Channels).Solve(options, Lab.Cancel);

        var heard = Heard(file.Channels, plan.GetCombiner()!, (element, _) => Units.Phasor(plan.Phases[element]));
        Assert.Equal(ObjectiveDb(heard, [.. file.Beta!], WeightScheme.All, 40), plan.ObjectiveDb, 1e-6);
        Assert.InRange(plan.ObjectiveDb, plan.LowerBoundDb!.Value, bestDb + 0.3);
    }

    // Two antennas have two real degrees of freedom, which a grid covers.
    [Theory]
    [InlineData(WeightScheme.All, 2, 5)]
    [InlineData(WeightScheme.Nodes, 2, 5)]
    [InlineData(WeightScheme.Weights, 3, 3)]
    public void On_small_boards_the_plan_equals_brute_force_and_the_bound_is_below_it(
        WeightScheme scheme,
        int stateCount,
        int elements
    )
    {
        for (var seed = 0; seed < 4; seed++)
        {
            var random = new SeededRandom(seed, "small boards");
            var (channels, total) = (Draw(4, 1, 2, elements, random), scheme == WeightScheme.All ? 4 : 3);
            var states = ElementStates.Tabulate(stateCount, 1, (_, _) => random.NextComplexGaussian());
            double[] beta = [.. Enumerable.Range(0, 4).Select(_ => Math.Exp(random.NextGaussian()))];
            double Best(int code)
            {
                byte[] pattern =
                [
                    .. Enumerable.Range(0, elements).Select(place => (byte)(code / (int)Math.Pow(stateCount, place) % stateCount)),
                ];
                var pairs = channels.Effective(states, pattern).Chunk(2).ToArray();
                return GridMinimum(
                    (tilt, turn) =>
                        ObjectiveDb(
                            [
                                .. pairs.Select(h =>
                                    new[] { (Math.Cos(tilt) * h[0]) + (Math.Sin(tilt) * Units.Phasor(turn) * h[1]) }
                                ),
                            ],
                            beta,
                            scheme,
                            total
                        )
                );
            }

            var bestDb = Enumerable.Range(0, (int)Math.Pow(stateCount, elements)).Min(Best);
            var options = new PlanOptions(scheme)
            {
                Total = total,
                Beta = beta,
                ProveBound = true,
            };
            var planner = new Planner(channels, new Surface { States = states });
            foreach (var plan in new[] { options, options with { Starts = 32 } }.Select(each => planner.Solve(each, Lab.Cancel)))
            {
                var heard = Heard(channels, plan.GetCombiner()!, (element, _) => states[plan.States![element], 0]);
                Assert.Equal(ObjectiveDb(heard, beta, scheme, total), plan.ObjectiveDb, 1e-6);
                Assert.Equal(bestDb, plan.ObjectiveDb, 0.02);
                Assert.InRange(plan.LowerBoundDb!.Value, bestDb - 10, bestDb + 1e-6);
            }
        }
    }

    // If each subcarrier's paths all come from one direction, the combiner points there and leaves the problem of one antenna.
    [Theory]
    [InlineData(PlanMethod.Direct, 0, 4)]
    [InlineData(PlanMethod.Direct, 1, 64)]
    [InlineData(PlanMethod.Dc, 0, 4)]
    [InlineData(PlanMethod.Sdr, 0, 4)]
    public void Antennas_that_hear_the_same_gain_their_number(PlanMethod method, int bits, int antennaCount)
    {
        var random = new SeededRandom(1, "one direction");
        var single = Draw(3, 6, 1, 8, random);
        Complex[] steering = [.. Enumerable.Range(0, 6 * antennaCount).Select(_ => Units.Phasor(Math.Tau * random.NextDouble()))];
        var links = Enumerable
            .Range(0, 3 * 6 * antennaCount)
            .Select(link => (Single: link / antennaCount, Turn: steering[link % steering.Length]));
        var several = new ChannelSet(
            3,
            6,
            [.. links.Select(link => single.Direct[link.Single] * link.Turn)],
            [.. links.SelectMany(link => single.CascadeOf(link.Single).ToArray().Select(path => path * link.Turn))]
        );
        var surface = new Surface
        {
            States = bits > 0 ? ElementStates.Ideal(bits) : null,
            Groups = [0, 0, 1, 2, 3, 4, 5, 6],
            DeadElements = [7],
        };
        var options = new PlanOptions(WeightScheme.All) { Method = method, ProveBound = true };
        var (one, all) = (
            new Planner(single, surface).Solve(options, Lab.Cancel),
            new Planner(several, surface).Solve(options, Lab.Cancel)
        );

        Assert.Null(one.GetCombiner());
        // The paper's methods draw at random, and get several tries when they alternate with the combiner.
        Assert.InRange(one.ObjectiveDb - all.ObjectiveDb - Units.ToDb(antennaCount), -0.05, method == PlanMethod.Direct ? 0.05 : 1);
        Assert.Equal(one.LowerBoundDb!.Value - Units.ToDb(antennaCount), all.LowerBoundDb!.Value, 0.05);
        Assert.Equal(all.Phases[0], all.Phases[1]);
        Assert.Equal(0, all.Phases[7]);
    }

    [Fact]
    public void One_node_gets_maximum_ratio_combining_which_meets_the_bound()
    {
        var channels = Draw(1, 12, 5, 0, new SeededRandom(1, "alone"));
        var plan = new Planner(channels).Solve(new PlanOptions(WeightScheme.All) { ProveBound = true }, Lab.Cancel);
        var expectedDb = Units.ToDb(channels.Direct.Chunk(5).Average(row => 1 / Units.Energy(row)));
        Assert.Equal(expectedDb, plan.ObjectiveDb, 0.005);
        Assert.Equal(expectedDb, plan.LowerBoundDb!.Value, 0.005);
    }

    [Fact]
    public void A_plan_is_the_same_on_any_number_of_threads_and_a_warm_start_loses_nothing()
    {
        var planner = new Planner(
            Draw(6, 3, 3, 16, new SeededRandom(1, "threads")),
            new Surface { States = ElementStates.Ideal(2) }
        );
        var options = new PlanOptions(WeightScheme.Weights) { MaxThreads = 1, Starts = 8 };
        var (first, second) = (planner.Solve(options, Lab.Cancel), planner.Solve(options with { MaxThreads = 3 }, Lab.Cancel));
        Assert.Equal(first.GetCombiner(), second.GetCombiner());
        Assert.InRange(
            planner.Solve(options with { WarmStart = first, Seed = 5 }, Lab.Cancel).ObjectiveDb - first.ObjectiveDb,
            -1,
            1e-9
        );
        Assert.Equal(16, planner.Solve(options with { TimeBudget = TimeSpan.Zero }, Lab.Cancel).States!.Count);
    }

    private static ChannelSet Draw(int nodes, int subcarriers, int antennas, int elements, SeededRandom random)
    {
        Complex[] Gaussian(int count) => [.. Enumerable.Range(0, count).Select(_ => random.NextComplexGaussian())];
        return new ChannelSet(
            RowMajor.Cube(Gaussian(nodes * subcarriers * antennas), nodes, subcarriers, antennas),
            RowMajor.Hypercube(Gaussian(nodes * subcarriers * antennas * elements), nodes, subcarriers, antennas, elements)
        );
    }

    // A coarse grid, and ever finer ones around its best point.
    private static double GridMinimum(Func<double, double, double> objective)
    {
        var best = (Tilt: Math.PI / 4, Turn: 0.0);
        for (var (reach, half) = (1.0, 12); reach > 1e-3; (reach, half) = (2.5 * reach / half, 6))
        {
            var steps = Enumerable.Range(-half, (2 * half) + 1).Select(step => reach * step / half).ToArray();
            var centre = best;
            best = steps
                .SelectMany(
                    _ => steps,
                    (up, aside) => (Tilt: centre.Tilt + (up * Math.PI / 4), Turn: centre.Turn + (aside * Math.PI))
                )
                .MinBy(point => objective(point.Tilt, point.Turn));
        }

        return objective(best.Tilt, best.Turn);
    }

    // K x N, by the contract's formula and through the public arrays.
    private static Complex[][] Heard(ChannelSet channels, Complex[,] combiner, Func<int, int, Complex> reflection)
    {
        var (direct, cascade) = (channels.GetDirectByAntenna(), channels.GetCascadeByAntenna());
        Complex Sum(int count, Func<int, Complex> term) =>
            Enumerable.Range(0, count).Select(term).Aggregate(Complex.Zero, Complex.Add);
        Complex At(int k, int n)
        {
            Assert.Equal(1, Sum(channels.AntennaCount, m => combiner[n, m].Power()).Real, 1e-9);
            return Sum(channels.AntennaCount, m =>
                Complex.Conjugate(combiner[n, m])
                * (direct[k, n, m] + Sum(channels.ElementCount, p => cascade[k, n, m, p] * reflection(p, n)))
            );
        }

        return
        [
            .. Enumerable
                .Range(0, channels.NodeCount)
                .Select(k => Enumerable.Range(0, channels.SubcarrierCount).Select(n => At(k, n)).ToArray()),
        ];
    }

    // For one subcarrier.
    private static double ObjectiveDb(Complex[][] heard, double[] beta, WeightScheme scheme, int total)
    {
        double[] costs = [.. heard.Zip(beta, (channel, power) => power / channel.Single().Power()).Order()];
        if (scheme != WeightScheme.Weights)
        {
            return Units.ToDb(costs[total - 1]);
        }

        // The cheapest nodes have a weight of 1, and the others share the rest at one level.
        var level = Enumerable.Range(0, total).Max(full => (total - full) / costs.Skip(full).Sum(cost => 1 / Math.Sqrt(cost)));
        return 2 * Units.ToDb(level);
    }
}
