using IrsFl.Testbed.Runs;
using static IrsFl.Cli.Reports.HtmlPage;
using static IrsFl.Cli.Reports.RunReport;

namespace IrsFl.Cli.Reports;

/// <summary>The part of a server's report that shows who took part when, and what the network carried.</summary>
internal static class AttendanceSection
{
    private const int MostSpans = 20;

    public static void Add(HtmlPage page, RunOutcome run)
    {
        if (run.Summary.RoundsByNode is not { } counts)
        {
            return;
        }

        page.Heading("Who took part").Paragraph(Verdict(run)!);
        if (counts.Min() < run.Rounds.Count)
        {
            var absences = run.Rounds.SelectMany(round => round.AbsentNodes, (round, node) => (node, round.Round));
            var roundsAway = absences.ToLookup(absence => absence.node, absence => absence.Round);
            var present = RoundChart("nodes")
                .FromZero()
                .Line(null, ByRound(run, round => counts.Length - round.AbsentNodes.Length));
            page.Table(
                    ["node", "rounds that it took part in", "away in rounds"],
                    counts.Select((count, node) => new[] { $"{node}", $"{count}", Spans([.. roundsAway[node]]) })
                )
                .Figure("nodes", present, $"The nodes in each round. {RunFolder.LogName} says why a node left, if one did.");
        }

        double Mean(RoundColumn column) => RoundRecord.Mean(run.Rounds.Select(round => round[column]));
        page.Table(
                ["the network, in a round's mean", "value"],
                [
                    ["from the busiest node", Show(Mean(RoundColumn.BytesFromNode) / 1e3, "F1", "kB")],
                    ["to the busiest node", Show(Mean(RoundColumn.BytesToNode) / 1e3, "F1", "kB")],
                    ["lead time, with what the network adds", Show(Mean(RoundColumn.LeadTimeS) * 1e3, "F1", "ms")],
                ]
            )
            .Paragraph(
                "The bytes are the messages' own. They include any gradient that was sent for a score, and a simulated radio's samples."
            );
    }

    /// <summary>Null unless the nodes were on other computers.</summary>
    public static string? Verdict(RunOutcome run)
    {
        var summary = run.Summary;
        if (summary.RoundsByNode is not { } counts)
        {
            return null;
        }

        var missed = counts
            .Index()
            .Where(node => node.Item < summary.Rounds)
            .Select(node => $"node {node.Index} missed {summary.Rounds - node.Item}");
        return counts.Min() == summary.Rounds
            ? $"All {counts.Length} nodes took part in every round."
            : $"Of {summary.Rounds} rounds, {string.Join(", ", missed)}."
                + (
                    run.Bench.Training.Participation < 1
                        ? " That includes the rounds for which training.participation did not draw them."
                        : ""
                );
    }

    // As in "3 to 7, 12".
    private static string Spans(int[] rounds)
    {
        string[] spans =
        [
            .. rounds
                .Index()
                .GroupBy(pair => pair.Item - pair.Index, pair => pair.Item)
                .Select(span => span.Count() == 1 ? $"{span.First()}" : $"{span.First()} to {span.Last()}"),
        ];
        return string.Join(", ", spans.Take(MostSpans)) + (spans.Length > MostSpans ? ", and more" : "");
    }
}
