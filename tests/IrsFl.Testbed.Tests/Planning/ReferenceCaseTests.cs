using System.Globalization;
using System.Text.Json.Nodes;
using IrsFl.Testbed.Calibration;
using IrsFl.Testbed.Planning;

namespace IrsFl.Testbed.Tests.Planning;

/// <summary>Against the NumPy and CVXOPT versions of the paper's method.</summary>
public sealed class ReferenceCaseTests
{
    public static MatrixTheoryData<string, WeightScheme> Pairs =>
        new(["open-1", "blocked-2", "open-3", "blocked-4"], Enum.GetValues<WeightScheme>());

    [Theory]
    [MemberData(nameof(Pairs))]
    public void Plans_and_bounds_match_the_reference(string name, WeightScheme scheme)
    {
        var file = ChannelFile.Load(TestData.External($"plan-cases/{name}.json"));
        var reference = JsonNode.Parse(File.ReadAllText(TestData.External("plan-cases/reference.json")))![name]![
            scheme.ToString().ToLowerInvariant()
        ]!;
        double Known(string field) => (double)reference[field]!;
        var (planner, options) = (
            new Planner(file.Channels),
            new PlanOptions(scheme) { Beta = file.Beta, Total = Known("total") }
        );
        var isOpen = name.StartsWith("open", StringComparison.Ordinal);

        var plan = planner.Solve(options with { ProveBound = true }, Lab.Cancel);
        Assert.InRange(
            plan.ObjectiveDb,
            plan.LowerBoundDb!.Value,
            Math.Min(Known("dcDb") + 0.02, Known("bestKnownDb") + (isOpen ? 0.1 : 0.3))
        );
        Assert.InRange(plan.LowerBoundDb.Value - Known("relaxationBoundDb"), -0.15, 0.001);
        Assert.InRange(
            new Planner(file.Channels, new Surface { States = ElementStates.Ideal(1) }).Solve(options, Lab.Cancel).ObjectiveDb,
            plan.LowerBoundDb.Value,
            Known("bestKnownOneBitDb") + 0.001
        );

        var dc = planner.Solve(options with { Method = PlanMethod.Dc }, Lab.Cancel);
        Assert.InRange(dc.RankResidual!.Value, 0, 1e-4);
        Assert.InRange(
            dc.ObjectiveDb,
            plan.LowerBoundDb.Value,
            Known("dcDb") + (isOpen && scheme != WeightScheme.Nodes ? 0.1 : 2.5)
        );
        Assert.InRange(
            planner.Solve(options with { Method = PlanMethod.Sdr }, Lab.Cancel).ObjectiveDb,
            plan.LowerBoundDb.Value,
            Known("sdrDb") + (isOpen ? 0.3 : 2)
        );
    }

    [Fact]
    public void Fresh_draws_are_planned_as_well_as_by_the_reference_descent()
    {
        using var folder = new TempFolder();
        var lines = Subprocess
            .Python(
                "scipy",
                """
                import sys, json, os
                os.environ['OPENBLAS_NUM_THREADS'] = '1'
                sys.path.insert(0, sys.argv[1])
                from model import *
                for seed, (mode, blockage) in enumerate((m, b) for m in ('weights', 'nodes', 'all') for b in (0, 20)):
                    rng = np.random.default_rng(7000 + seed)
                    direct, cascade = draw(rng, positions(rng, 20), 10, 20, blockage)
                    pairs = lambda a: np.stack([a.real, a.imag], -1).tolist()
                    json.dump(dict(format='irsfl-channels/1', direct=pairs(direct), cascade=pairs(cascade)), open(f'{sys.argv[2]}/{seed}.json', 'w'))
                    print(seed, mode, 10 * np.log10(solve(direct, cascade, np.ones((20, 10)), mode, 16, rng, 12)[0]) + (0.3 if blockage else 0.1))
                """,
                TestData.External("reference"),
                folder.Root
            )
            .Trim()
            .Split('\n')
            .Select(line => line.Split(' '))
            .ToArray();
        Assert.Equal(6, lines.Length);
        Assert.All(lines, words =>
            Assert.InRange(
                new Planner(ChannelFile.Load(folder[$"{words[0]}.json"]).Channels)
                    .Solve(new PlanOptions(Enum.Parse<WeightScheme>(words[1], ignoreCase: true)), Lab.Cancel)
                    .ObjectiveDb,
                0,
                double.Parse(words[2], CultureInfo.InvariantCulture)
            )
        );
    }
}
