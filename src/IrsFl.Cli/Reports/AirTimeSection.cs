using IrsFl.Testbed.Runs;
using static IrsFl.Cli.Reports.HtmlPage;
using static IrsFl.Cli.Reports.RunReport;

namespace IrsFl.Cli.Reports;

/// <summary>The part of a run's report that sets its passes and times against the forecast for taking turns.</summary>
internal static class AirTimeSection
{
    public const string Definitions =
        "Air time counts soundings, pilots and retries. Clock time runs from a round's start to its last sample, and so adds "
        + "the waits between bursts. Neither counts the calibration.";
    private const string Forecast = "taking turns, forecast";
    private const double SameTime = 0.05;

    public static void Add(HtmlPage page, RunOutcome run)
    {
        if (RunHeadlines.Access(run) is not { } access)
        {
            return;
        }

        page.Heading("Passes, air time and clock time").Paragraph(access);
        if (RunHeadlines.Sharing(run.Summary) is { } sharing)
        {
            page.Paragraph(sharing);
        }

        RoundRecord[] rounds = [.. run.Rounds.Where(round => round.Access is not null)];
        double Mean(Func<RoundRecord, double> figure) => RoundRecord.Mean(rounds.Select(figure));
        var summary = run.Summary;
        string RoundMs(double totalS) => Show(1e3 * totalS / summary.Rounds, "F1");
        List<string[]> rows =
        [
            ["this run, measured", Show(Mean(Passes), "F2"), RoundMs(summary.AirTimeS), RoundMs(summary.ClockTimeS)],
        ];
        var sentTogether = rounds.Any(round => round is { Access: "together", IsCallersOwn: false });
        if (sentTogether)
        {
            rows.Add([Forecast, Show(Mean(Senders), "F2"), RoundMs(summary.TurnsAirTimeS), RoundMs(summary.TurnsClockTimeS)]);
        }

        page.Table(["a round's mean", "passes", "air time (ms)", "clock time (ms)"], rows)
            .Paragraph($"A pass sends the gradient's length once. {Definitions}")
            .Notice(double.IsNaN(summary.ClockTimeS), "An earlier version ran some rounds; a time that they lack has no mean.");
        if (rounds.Max(Passes) - rounds.Min(Passes) > 0.01)
        {
            var passes = RoundChart("passes").FromZero().Line("this run, measured", ByRound(run, Passes));
            page.Figure("passes", passes.Line(Forecast, ByRound(run, Senders), isDashed: true), "Passes in each round.");
        }

        if (Varies(rounds.Select(AirTimeMs)) || Varies(rounds.Select(ClockTimeMs)))
        {
            var times = RoundChart("time (ms)")
                .FromZero()
                .Line("clock time, measured", ByRound(run, ClockTimeMs))
                .Line("air time, measured", ByRound(run, AirTimeMs));
            if (sentTogether)
            {
                times.Line("air time in turns, forecast", ByRound(run, TurnsForecastMs), isDashed: true);
            }

            page.Figure("times", times, "Clock time and air time in each round.");
        }
    }

    /// <summary>Whether these times differ enough to be worth a figure.</summary>
    public static bool Varies(IEnumerable<double> times) =>
        times.Where(double.IsFinite).Order().ToArray() is [var least, .., var most] && most > (1 + SameTime) * least;

    private static double Passes(RoundRecord round) => round[RoundColumn.Passes];

    private static double Senders(RoundRecord round) => round.Shares.Count(share => share > 0);

    private static double AirTimeMs(RoundRecord round) => 1e3 * round[RoundColumn.AirTimeS];

    private static double ClockTimeMs(RoundRecord round) => 1e3 * round[RoundColumn.ClockTimeS];

    private static double TurnsForecastMs(RoundRecord round) =>
        round.Access == "together" ? 1e3 * round[RoundColumn.TurnsAirTimeS] : double.NaN;
}
