using IrsFl.Testbed.Runs;
using static IrsFl.Cli.Reports.HtmlPage;
using static IrsFl.Cli.Reports.RunReport;

namespace IrsFl.Cli.Reports;

/// <summary>The part of a run's report that sets its passes and air time against taking turns.</summary>
internal static class AirTimeSection
{
    private const double SameAirTime = 0.1;

    public static void Add(HtmlPage page, RunOutcome run)
    {
        if (RunHeadlines.Access(run) is not { } access)
        {
            return;
        }

        page.Heading("Passes and air time").Paragraph(access);
        if (RunHeadlines.Sharing(run.Summary) is { } sharing)
        {
            page.Paragraph(sharing);
        }

        RoundRecord[] rounds = [.. run.Rounds.Where(round => round.Access is not null)];
        double Mean(Func<RoundRecord, double> figure) => RoundRecord.Mean(rounds.Select(figure));
        List<string[]> rows =
        [
            ["this run", Show(Mean(Passes), "F2"), Show(Mean(AirTimeMs), "F1")],
        ];
        var sentTogether = rounds.Any(round => round.Access == "together");
        if (sentTogether)
        {
            rows.Add(["taking turns, calculated", Show(Mean(Senders), "F2"), Show(Mean(TurnsAirTimeMs), "F1")]);
        }

        page.Table(["a round's mean", "passes", "air time (ms)"], rows)
            .Paragraph(
                "A pass sends the gradient's length once. Air time counts soundings, pilots and retries, and not the waits between bursts."
            );
        if (rounds.Max(Passes) - rounds.Min(Passes) > 0.01)
        {
            var passes = RoundChart("passes").FromZero().Line("this run", ByRound(run, Passes));
            page.Figure(passes.Line("taking turns", ByRound(run, Senders), isDashed: true).ToSvg(), "Passes in each round.");
        }

        if (sentTogether && rounds.Max(AirTimeMs) > (1 + SameAirTime) * rounds.Min(AirTimeMs))
        {
            var airTime = RoundChart("air time (ms)").FromZero().Line("this run", ByRound(run, AirTimeMs));
            airTime.Line("taking turns", ByRound(run, TurnsAirTimeMs), isDashed: true);
            page.Figure(airTime.ToSvg(), "Air time in each round.");
        }
    }

    private static double Passes(RoundRecord round) => round[RoundColumn.Passes];

    private static double Senders(RoundRecord round) => round.Shares.Count(share => share > 0);

    private static double AirTimeMs(RoundRecord round) => 1e3 * round[RoundColumn.AirTimeS];

    private static double TurnsAirTimeMs(RoundRecord round) => 1e3 * round[RoundColumn.TurnsAirTimeS];
}
