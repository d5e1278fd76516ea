using IrsFl.Testbed.Learning;
using IrsFl.Testbed.Runs;
using IrsFl.Testbed.Settings;
using static IrsFl.Cli.Reports.HtmlPage;

namespace IrsFl.Cli.Reports;

internal static class RunReport
{
    public const string SyntheticNotice = "The images are synthetic digits that irsfl generates, not MNIST.";
    private const int MostNodeCharts = 32;

    public static IEnumerable<string[]> Headlines(RunSummary summary) =>
        new string[][]
        {
            ["accuracy over the air", Show(summary.Accuracy, "F4")],
            ["accuracy of the error-free twin", Show(summary.IdealAccuracy, "F4")],
            ["NMSE, measured", Show(summary.NmseDb, "F1", "dB")],
            ["NMSE, by the paper's formula", Show(summary.PredictedNmseDb, "F1", "dB")],
            ["IRS gain for the worst node", Show(summary.IrsGainDb, "F1", "dB")],
            [
                "last plan, from the best possible",
                summary.PlanGapDb is { } gapDb && double.IsFinite(gapDb) ? $"within {Math.Max(0, gapDb):F2} dB" : "-",
            ],
            ["side information", Show(summary.SideValues, "F0", "numbers a node and round")],
            ["on the downlink", Show(summary.DownlinkValues, "F0", "numbers a node and round")],
            ["rounds, retries, recalibrations", $"{summary.Rounds}, {summary.Retries}, {summary.Recalibrations}"],
        }.Where(row => row[1] != "-");

    public static string Write(RunOutcome run)
    {
        var summary = run.Summary;
        var page = new HtmlPage($"irsfl run: {summary.Bench}, {summary.Scheme}, seed {summary.Seed}")
            .Notice(summary.Simulated, SimulatedLabel.Notice(summary.SimulatedOn))
            .Notice(summary.SyntheticData, SyntheticNotice)
            .Table(
                ["figure", "value"],
                [
                    ["data", summary.Data ?? "a stream of gradients"],
                    .. Headlines(summary),
                    ["irsfl version", summary.Version],
                ]
            )
            .Heading("Rounds");
        IEnumerable<(double, double)> ByRound(Func<RoundRecord, double> figure) =>
            run.Rounds.Select(round => ((double)round.Round, figure(round)));
        if (double.IsFinite(summary.Accuracy))
        {
            page.Figure(
                new Chart("round", "test accuracy")
                    .Line("over the air", ByRound(round => round.Accuracy))
                    .Line("error-free twin", ByRound(round => round.IdealAccuracy), isDashed: true)
                    .ToSvg(),
                "The twin trains on the exact mean."
            );
        }

        if (double.IsFinite(summary.NmseDb))
        {
            page.Figure(
                new Chart("round", "NMSE (dB)")
                    .Line("measured", ByRound(round => round.NmseDb))
                    .Line("predicted", ByRound(round => round.PredictedNmseDb), isDashed: true)
                    .ToSvg(),
                "The prediction counts receiver noise only. What is above it comes from the soundings' noise and the radios' flaws."
            );
        }

        var nodeCount = run.Rounds[0].Shares.Length;
        var weights = new Chart("round", "weight (1 is an equal share)").From(
            0,
            1.1 * nodeCount * run.Rounds.Max(round => round.Shares.Max())
        );
        for (var node = 0; node < nodeCount; node++)
        {
            weights.Line($"node {node}", ByRound(round => round.Shares[node] * nodeCount));
        }

        page.Figure(weights.ToSvg(), "Each node's share of the mean, times the number of nodes.");
        if (run.LastPlan is { } plan)
        {
            AddPlan(page, plan, run.Bench);
        }

        if (summary.Bounds is { } bounds)
        {
            AddBounds(page, bounds);
        }

        var path = Path.Combine(run.Folder, "report.html");
        page.Heading("Bench").Listing("bench.toml, as read back", BenchWriter.Complete(run.Bench)).Save(path);
        return path;
    }

    private static void AddPlan(HtmlPage page, PlanSnapshot plan, BenchSettings bench)
    {
        if (plan.Phases is not [])
        {
            page.Figure(
                plan.States is { } states
                    ? SurfaceMap.OfLevels(
                        [.. states.Select(state => (double)state)],
                        bench.Irs.Columns,
                        0,
                        Math.Max(1, (int)states.Max())
                    )
                    : SurfaceMap.OfPhases(plan.Phases, bench.Irs.Columns),
                $"The last IRS pattern, from the front; {(plan.States is null ? "hue is phase" : "state 0 is dark")}."
            );
        }

        var without = bench.Base == BenchBase.Paper ? "no IRS" : "all in state 0";
        var count = plan.SnrWithDb.Shape[1];
        double[] all = [.. plan.SnrWithDb.Values, .. plan.SnrWithoutDb.Values];
        page.Heading("Channels in the last round")
            .Paragraph("Each node's SNR on each subcarrier, when it sends alone at its power limit.");
        foreach (
            var (node, (with, off)) in plan
                .SnrWithDb.Values.Chunk(count)
                .Zip(plan.SnrWithoutDb.Values.Chunk(count))
                .Take(MostNodeCharts)
                .Index()
        )
        {
            page.Figure(
                new Chart("subcarrier", "SNR (dB)")
                    .From(Math.Max(all.Min(), all.Max() - 70) - 2, all.Max() + 2)
                    .Line("plan", with.Select((snr, j) => ((double)j, snr)))
                    .Line(without, off.Select((snr, j) => ((double)j, snr)), isDashed: true)
                    .ToSvg(272, 220),
                $"Node {node}"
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
