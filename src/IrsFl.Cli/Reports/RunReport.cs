using IrsFl.Cli.Figures;
using IrsFl.Testbed.Learning;
using IrsFl.Testbed.Runs;
using IrsFl.Testbed.Settings;
using static IrsFl.Cli.Reports.HtmlPage;

namespace IrsFl.Cli.Reports;

internal static class RunReport
{
    public const string SyntheticNotice = "The images are synthetic digits that irsfl generates, not MNIST.";
    public const string AccuracyTitle = "test accuracy";
    private const int MostNodeCharts = 32;
    private const double SameWeight = 0.02;

    public static string Write(RunOutcome run)
    {
        var path = Path.Combine(run.Folder, "report.html");
        Page(run).Save(path);
        return path;
    }

    public static HtmlPage Page(RunOutcome run)
    {
        var summary = run.Summary;
        var title = $"irsfl run: {summary.Bench}, {summary.Scheme}, seed {summary.Seed}";
        var ofAll = summary.Data is null ? "" : $" of {run.Bench.Training.Rounds}";
        var page = new HtmlPage(title) { RefreshS = run.IsRunning ? LiveReport.IntervalS : null }
            .Notice(
                run.IsRunning,
                $"Running: round {summary.Rounds}{ofAll} at {DateTime.Now:HH:mm:ss}. This page refreshes itself."
            )
            .Notice(run.StoppedBy is not null, $"The run stopped after round {summary.Rounds}{ofAll}. {run.StoppedBy}")
            .Notice(summary.Simulated, SimulatedLabel.Notice(summary.SimulatedOn))
            .Notice(summary.SyntheticData, SyntheticNotice)
            .Notice(summary.AddedNoiseDb is not null, AddedNoiseLabel.Notice([summary.AddedNoiseDb]))
            .Table(
                ["figure", "value"],
                [
                    ["data", summary.Data ?? "a stream of gradients"],
                    .. RunHeadlines.Rows(summary),
                ]
            );
        foreach (var warning in summary.Warnings)
        {
            page.Notice(true, warning);
        }

        AddLearning(page, run);
        AttendanceSection.Add(page, run);
        ErrorSection.Add(page, run);
        AirTimeSection.Add(page, run);
        if (run.LastPlan is { } plan)
        {
            AddPlan(page, plan, run);
        }

        if (summary.Bounds is { } bounds)
        {
            AddBounds(page, bounds);
        }

        return page.Heading("Bench")
            .Paragraph($"irsfl {summary.Version}")
            .Listing("bench.toml, as read back", BenchWriter.Complete(run.Bench));
    }

    public static Chart RoundChart(string yTitle) => new Chart("round", yTitle).Counting();

    public static Chart AccuracyChart() => RoundChart(AccuracyTitle).Within(0, 1);

    public static IEnumerable<(double X, double Y)> ByRound(RunOutcome run, Func<RoundRecord, double> figure) =>
        run.Rounds.Select(round => ((double)round.Round, figure(round)));

    private static void AddLearning(HtmlPage page, RunOutcome run)
    {
        var lastShares = run.Rounds[^1].Shares;
        var nodeCount = lastShares.Length;
        bool IsNear(double share, double other) => Math.Abs(share - other) * nodeCount <= SameWeight;
        var areSteady = run.Rounds.All(round => round.Shares.Zip(lastShares).All(pair => IsNear(pair.First, pair.Second)));
        var outvoting = RunHeadlines.Outvoting(run);
        page.Heading("Learning").Notice(outvoting is not null, outvoting ?? "");
        var areKnown = !run.Rounds.Any(round => round.IsCallersOwn);
        if (areSteady && areKnown)
        {
            var areEqual = run.Rounds.All(round => round.Shares.All(share => Math.Abs((share * nodeCount) - 1) < 1e-9));
            var weights = string.Join(", ", lastShares.Select(share => $"{share * nodeCount:F2}"));
            page.Paragraph(
                areEqual
                    ? $"All {nodeCount} nodes had equal weights in every round."
                    : $"The nodes' weights, where 1 is an equal share, stayed within {SameWeight} of {weights}."
            );
        }

        // A trainer of the user's own may measure it only now and then.
        (double X, double Y)[] Known(Func<RoundRecord, double> figure) =>
            [.. ByRound(run, figure).Where(point => double.IsFinite(point.Y))];
        if (Known(round => round.Accuracy) is [_, _, ..] accuracies)
        {
            var chart = AccuracyChart().Line("over the air", accuracies);
            var isServed = run.Summary.RoundsByNode is not null;
            var remark = isServed ? " The mean of what the nodes measure, each on its own test images." : "";
            if (Known(round => round.IdealAccuracy) is [_, ..] twin)
            {
                chart.Line("error-free twin", twin, isDashed: true);
                remark += " The twin trains on the exact mean.";
            }

            page.Figure("accuracy", chart, $"Accuracy after each round.{remark}");
        }

        foreach (var (index, name) in run.Rounds.SelectMany(round => round.Logged.Keys).Distinct().Index())
        {
            if (Known(round => round.Logged.GetValueOrDefault(name, double.NaN)) is [_, ..] logged)
            {
                page.Figure($"logged-{index + 1}", RoundChart(name).Line(null, logged), $"{name}, as your program logged it.");
            }
        }

        if (!areSteady && areKnown)
        {
            var weights = RoundChart("weight (1 is an equal share)").FromZero();
            for (var node = 0; node < nodeCount; node++)
            {
                weights.Line($"node {node}", ByRound(run, round => round.Shares[node] * nodeCount));
            }

            page.Figure("weights", weights, "Each node's share of the mean, times the number of nodes.");
        }
    }

    private static void AddPlan(HtmlPage page, PlanSnapshot plan, RunOutcome run)
    {
        var counted = run.Summary.AddedNoiseDb is null ? "" : " The added noise is counted.";
        var combined = run.Summary.Antennas > 1 ? " That is behind the combiner that suits all nodes together best." : "";
        page.Heading("Channels in the last round")
            .Paragraph($"Each node's SNR on each subcarrier, when it sends alone at its power limit.{combined}{counted}");
        var without = run.Bench.Base == BenchBase.Paper ? "no IRS" : "state 0";
        var withDb = plan.SnrWithDb.Values.Chunk(plan.SnrWithDb.Shape[1]).ToArray();
        var withoutDb = plan.SnrWithoutDb.Values.Chunk(plan.SnrWithDb.Shape[1]).ToArray();
        var hasSurface = plan.Phases is not [];
        double[] shown = hasSurface ? [.. plan.SnrWithDb.Values, .. plan.SnrWithoutDb.Values] : plan.SnrWithDb.Values;
        var groups = run.Summary.NodesByTransmitter ?? [.. Enumerable.Range(0, withDb.Length).Select(node => new[] { node })];
        foreach (var nodes in groups.Take(MostNodeCharts))
        {
            var chart = new Chart("subcarrier", "SNR (dB)") { Width = 272 }
                .Counting()
                .From(Math.Max(shown.Min(), shown.Max() - 70) - 2, shown.Max() + 2)
                .Line(hasSurface ? "plan" : null, withDb[nodes[0]].Select((snr, j) => ((double)j, snr)));
            if (hasSurface)
            {
                chart.Line(without, withoutDb[nodes[0]].Select((snr, j) => ((double)j, snr)), isDashed: true);
            }

            var whose = $"{(nodes.Length == 1 ? "Node" : "Nodes")} {string.Join(", ", nodes)}";
            page.Figure($"snr-node{nodes[0]}", chart, $"{whose}: SNR in the last round.");
        }

        if (hasSurface)
        {
            var columns = run.Bench.Irs.Columns;
            page.Figure(
                "pattern",
                plan.States is { } states ? SurfaceMap.OfStates(states, columns) : SurfaceMap.OfPhases(plan.Phases, columns),
                "The last IRS pattern, from the front."
            );
        }
    }

    private static void AddBounds(HtmlPage page, BoundsSummary bounds)
    {
        static string[] Row(string name, ConvergenceBound bound) =>
            [name, Show(bound.Value, "G4"), bound.VacuousBecause is null ? "informative" : $"vacuous: {bound.VacuousBecause}"];
        page.Heading("Convergence bounds")
            .Notice(bounds.Caveat is not null, bounds.Caveat ?? "")
            .Table(
                ["bound", "value", ""],
                [
                    Row("loss above the least (Theorems 1 and 3)", bounds.LossGap),
                    Row("its limit", bounds.LossGapLimit),
                    Row("mean squared gradient (Theorem 2)", bounds.MeanSquaredGradient),
                    Row("its limit", bounds.MeanSquaredGradientLimit),
                ]
            );
    }
}
