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
    [Trait("Speed", "Slow")]
    public void Plans_and_bounds_match_the_reference(string name, WeightScheme scheme)
    {
        var cases = Path.Combine(TestData.Reference, "plan-cases");
        var file = ChannelFile.Load(Path.Combine(cases, $"{name}.json"));
        var known = JsonNode.Parse(File.ReadAllText(Path.Combine(cases, "reference.json")))!;
        double Known(string field) => (double)known[name]![scheme.ToString().ToLowerInvariant()]![field]!;
        var planner = new Planner(file.Channels);
        var options = new PlanOptions(scheme) { Beta = file.Beta, Total = Known("total") };

        // The reference's figures are rounded to 0.001 dB. Wider margins are twice the worst of ten draws of our random starts.
        var isOpen = name.StartsWith("open", StringComparison.Ordinal);
        var plan = planner.Solve(options with { ProveBound = true }, Lab.Cancel);
        var boundDb = plan.LowerBoundDb!.Value;
        Assert.InRange(plan.ObjectiveDb, boundDb, Known("dcDb") + 0.002);
        Assert.InRange(plan.ObjectiveDb, boundDb, Known("bestKnownDb") + (isOpen ? 0.02 : 0.3));
        Assert.InRange(boundDb - Known("relaxationBoundDb"), -0.13, 0.001);

        var oneBit = new Planner(file.Channels, new Surface { States = ElementStates.Ideal(1) }).Solve(options, Lab.Cancel);
        Assert.InRange(oneBit.ObjectiveDb, boundDb, Known("bestKnownOneBitDb") + 0.001);

        var dc = planner.Solve(options with { Method = PlanMethod.Dc }, Lab.Cancel);
        Assert.InRange(dc.RankResidual!.Value, 0, 1e-4);
        Assert.InRange(dc.ObjectiveDb - Known("dcDb"), -0.55, 0.05);

        // Both are the best of their own 200 random draws, which scatter where the relaxation is far from rank one.
        var sdr = planner.Solve(options with { Method = PlanMethod.Sdr }, Lab.Cancel);
        var scatterDb = isOpen ? 0.3 : 1.5;
        Assert.InRange(sdr.ObjectiveDb, boundDb, Known("sdrDb") + scatterDb);
    }

    [Fact]
    [Trait("Speed", "Slow")]
    public void The_baseline_gives_the_figures_that_are_stored_for_it()
    {
        var printed = Subprocess.Python(
            "cvxopt, scipy",
            """
            import os, runpy, sys
            os.environ['OPENBLAS_NUM_THREADS'] = '1'
            os.chdir(sys.argv[1])
            sys.argv = ['lifted.py', 'plan-cases/open-1.json', 'all', '20']
            runpy.run_path('lifted.py', run_name='__main__')
            """,
            TestData.Reference
        );
        var stored = JsonNode.Parse(File.ReadAllText(Path.Combine(TestData.Reference, "plan-cases/reference.json")))!;
        Assert.All(["relaxationBoundDb", "sdrDb", "dcDb"], field =>
            Assert.Equal((double)stored["open-1"]!["all"]![field]!, (double)JsonNode.Parse(printed)![field]!, 0.001)
        );
    }

    [Fact]
    [Trait("Speed", "Slow")]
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
                TestData.Reference,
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
