using System.Globalization;
using IrsFl.Testbed.Formats;
using IrsFl.Testbed.Sweeps;
using static IrsFl.Cli.Reports.HtmlPage;

namespace IrsFl.Cli.Reports;

internal static class SweepReport
{
    public static string Write(Sweep sweep)
    {
        var (axes, combinations) = (sweep.Plan.Axes!, sweep.Plan.Combinations().ToArray());
        var page = Begin(sweep, $"irsfl sweep: {string.Join(", ", axes.Select(axis => axis.Key).DefaultIfEmpty("seeds"))}");
        if (axes is not [])
        {
            // The first key with numbers makes the best x axis.
            var along = Math.Max(
                0,
                axes.ToList().FindIndex(axis => axis.Values.Count > 1 && axis.Values.All(value => !double.IsNaN(AsNumber(value))))
            );
            AddFigure(
                page,
                sweep,
                "accuracy",
                Against(sweep, along, "final test accuracy", run => run.Accuracy),
                "Accuracy after the last round."
            );
            AddFigure(page, sweep, "nmse", Against(sweep, along, "NMSE (dB)", run => run.NmseDb), "Each run's NMSE.");
        }

        AddFigure(
            page,
            sweep,
            "rounds",
            Curves(sweep, combinations.Select(settings => (Label(settings), settings))),
            "Accuracy after each round."
        );
        return End(page.Heading("Results").Table(Headers(sweep), Rows(sweep)), sweep);
    }

    public static string[] Headers(Sweep sweep) =>
        [.. sweep.Plan.Axes!.Select(axis => axis.Key), "runs", "accuracy", "NMSE (dB)"];

    public static IEnumerable<string[]> Rows(Sweep sweep) =>
        from settings in sweep.Plan.Combinations()
        let accuracy = Estimate.Of(sweep.Of(settings).Select(run => run.Accuracy))
        select (string[])
            [
                .. settings.Select(ValueOf),
                $"{accuracy.Count}",
                WithMargin(accuracy, "F4"),
                WithMargin(Estimate.Of(sweep.Of(settings).Select(run => run.NmseDb)), "F1"),
            ];

    public static string WithMargin(Estimate estimate, string format) =>
        Show(estimate.Mean, format) + (double.IsFinite(estimate.Margin) ? $" +/- {Show(estimate.Margin, format)}" : "");

    public static HtmlPage Begin(Sweep sweep, string title) =>
        new HtmlPage(title)
            .Notice(sweep.Plan.Simulated, SimulatedLabel.Notice(sweep.Plan.SimulatedOn))
            .Notice(sweep.Plan.SyntheticData, RunReport.SyntheticNotice)
            .Notice(
                sweep.FailureCount > 0,
                $"{sweep.FailureCount} runs ended in a device fault and are left out; results.csv says why."
            )
            .Paragraph(
                $"Data: {sweep.Plan.Data}. Means over {sweep.Plan.Seeds.Count} seeds; bands and margins are 95 % confidence intervals. A seed gives every scheme the same channels."
            );

    public static string End(HtmlPage page, Sweep sweep)
    {
        var path = Path.Combine(sweep.Folder, "report.html");
        page.Listing("The bench", sweep.Plan.Bench).Save(path);
        return path;
    }

    /// <summary>Puts a chart on the page, and beside it as a file.</summary>
    public static void AddFigure(HtmlPage page, Sweep sweep, string name, Chart chart, string caption)
    {
        var svg = chart.ToSvg(560, 400);
        AtomicFile.WriteText(Path.Combine(sweep.Folder, name + ".svg"), svg);
        page.Figure(svg, caption);
    }

    public static Chart Curves(Sweep sweep, IEnumerable<(string Label, IReadOnlyList<string> Settings)> lines) =>
        lines.Aggregate(new Chart("round", "test accuracy"), (chart, line) =>
            chart.Band(line.Label, sweep.Curve(line.Settings).Select((accuracy, round) => (round + 1.0, accuracy)))
        );

    private static Chart Against(Sweep sweep, int along, string title, Func<BatchResult, double> figure)
    {
        var axis = sweep.Plan.Axes![along];
        var isNumeric = axis.Values.All(value => !double.IsNaN(AsNumber(value)));
        var chart = new Chart(axis.Key, title, isNumeric ? null : axis.Values);
        foreach (var line in sweep.Plan.Combinations().GroupBy(settings => Label(settings.Where((_, index) => index != along))))
        {
            chart.Band(
                line.Key == "" ? null : line.Key,
                line.Select(
                        (settings, index) =>
                            (X: isNumeric ? AsNumber(axis.Values[index]) : index, Estimate.Of(sweep.Of(settings).Select(figure)))
                    )
                    .OrderBy(point => point.X)
            );
        }

        return chart;
    }

    private static string ValueOf(string setting) => setting.Split('=', 2)[1];

    // A word speaks for itself; a number or a flag needs its key.
    private static string Label(IEnumerable<string> settings) =>
        string.Join(
            ", ",
            settings.Select(setting =>
                ValueOf(setting) is var value && value.All(char.IsLetter) && value is not ("true" or "false")
                    ? value
                    : setting[(setting.IndexOf('.') + 1)..]
            )
        );

    private static double AsNumber(string value) =>
        double.TryParse(value, NumberStyles.Float, CultureInfo.InvariantCulture, out var number) ? number : double.NaN;
}
