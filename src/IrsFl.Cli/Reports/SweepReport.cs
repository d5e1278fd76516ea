using System.Globalization;
using IrsFl.Cli.Figures;
using IrsFl.Testbed.Formats;
using IrsFl.Testbed.Sweeps;
using static IrsFl.Cli.Reports.HtmlPage;

namespace IrsFl.Cli.Reports;

/// <summary>Means for terminal and report. The conditions end a sentence that names the data, by default the sweep's.</summary>
internal sealed record SweepTable(string Conditions, string[] Headers, string[][] Rows, string? Data = null);

internal static class SweepReport
{
    public const string AirTimeTitle = "air time of a round (ms)";
    public const string ClockTimeTitle = "clock time of a round (ms)";

    public static HtmlPage Page(Sweep sweep)
    {
        var axes = sweep.Plan.Axes!;
        var page = Begin(sweep, $"irsfl sweep: {string.Join(", ", axes.Select(axis => axis.Key).DefaultIfEmpty("seeds"))}");
        if (axes is not [])
        {
            // The first key with numbers makes the best x axis.
            var along = Math.Max(0, axes.ToList().FindIndex(axis => axis.Values.Count > 1 && IsNumeric(axis)));
            void Add(string name, string title, Func<IReadOnlyList<string>, Estimate> figure, string caption) =>
                AddFigure(page, sweep, name, Against(sweep, along, title, figure), caption);
            Add("accuracy", "final test accuracy", sweep.Accuracy, "Accuracy after the last round.");
            Add("nmse", "NMSE (dB)", sweep.NmseDb, "Each run's NMSE.");
            if (Varies(sweep, run => run.RoundAirTimeS) || Varies(sweep, run => run.RoundClockTimeS))
            {
                Add("airtime", AirTimeTitle, at => AirTimeMs(sweep, at), "Air time, with soundings, pilots and retries.");
                if (HasClockTime(sweep, sweep.Plan.Combinations()))
                {
                    Add("clocktime", ClockTimeTitle, at => ClockTimeMs(sweep, at), "Clock time, with the waits between bursts.");
                }
            }
        }

        var curves = Curves(sweep, sweep.Plan.Combinations().Select(settings => (SettingLabel.ForLegend(settings), settings)));
        AddFigure(page, sweep, "rounds", curves, "Accuracy after each round.");
        var table = Table(sweep);
        return End(page.Heading("Results").Table(table.Headers, table.Rows), sweep);
    }

    public static SweepTable Table(Sweep sweep)
    {
        var usesAir = sweep.Runs.Any(run => double.IsFinite(run.AirTimeS));
        string[] IfAir(params string[] cells) => usesAir ? cells : [];
        string[] Row(IReadOnlyList<string> settings)
        {
            var accuracy = sweep.Accuracy(settings);
            return
            [
                .. settings.Select(SettingLabel.ValueOf),
                $"{accuracy.Count}",
                WithMargin(accuracy, "F4"),
                WithMargin(sweep.NmseDb(settings), "F1"),
                .. IfAir(
                    Show(sweep.Mean(settings, run => run.EstimatedNmseDb).Mean, "F1"),
                    Show(sweep.Passes(settings).Mean, "F2"),
                    Show(AirTimeMs(sweep, settings).Mean, "F1"),
                    Show(ClockTimeMs(sweep, settings).Mean, "F1")
                ),
            ];
        }

        var noise = AddedNoiseLabel.Range(sweep.Runs.Select(run => run.AddedNoiseDb));
        return new SweepTable(
            (noise is null ? "" : $"at {AddedNoiseLabel.Key} = {noise}, ") + OverSeeds(sweep.Plan.Seeds.Count),
            [
                .. sweep.Plan.Axes!.Select(axis => axis.Key),
                "runs",
                "accuracy",
                "NMSE (dB)",
                .. IfAir("estimated", "passes", "air (ms)", "clock (ms)"),
            ],
            [.. sweep.Plan.Combinations().Select(Row)]
        );
    }

    public static Estimate AirTimeMs(Sweep sweep, IReadOnlyList<string> settings) => sweep.RoundAirTimeS(settings).Times(1e3);

    public static Estimate ClockTimeMs(Sweep sweep, IReadOnlyList<string> settings) => sweep.RoundClockTimeS(settings).Times(1e3);

    /// <summary>False if earlier versions ran them all.</summary>
    public static bool HasClockTime(Sweep sweep, IEnumerable<IReadOnlyList<string>> combinations) =>
        combinations.Any(settings => sweep.RoundClockTimeS(settings).Count > 0);

    public static string OverSeeds(int count) =>
        count == 1 ? "for one seed" : $"over {count} seeds, with 95 % confidence intervals";

    /// <summary>An interval that is cut, as at an accuracy of 0, is given by its ends.</summary>
    public static string WithMargin(Estimate estimate, string format) =>
        Show(estimate.Mean, format)
        + (
            estimate.IsCut ? $" ({Show(estimate.Low, format)} to {Show(estimate.High, format)})"
            : double.IsFinite(estimate.Margin) ? $" +/- {Show(estimate.Margin, format)}"
            : ""
        );

    public static HtmlPage Begin(Sweep sweep, string title)
    {
        var noise = sweep.Plan.Axes is null ? "" : AddedNoiseLabel.Notice(sweep.Runs.Select(run => run.AddedNoiseDb));
        return new HtmlPage(title)
            .Notice(sweep.Plan.Simulated, SimulatedLabel.Notice(sweep.Plan.SimulatedOn))
            .Notice(sweep.Plan.SyntheticData, RunReport.SyntheticNotice)
            .Notice(noise != "", noise)
            .Notice(
                sweep.FailureCount > 0,
                $"{sweep.FailureCount} runs ended in a device fault and are left out; results.csv says why."
            )
            .Paragraph(
                $"Data: {sweep.Plan.Data}. Figures are means over seeds; bands and margins are 95 % confidence intervals. "
                    + "A seed gives every scheme the same channels."
            );
    }

    public static HtmlPage End(HtmlPage page, Sweep sweep)
    {
        page.Listing("The bench", sweep.Plan.Bench);
        if (sweep.Plan.Waveform is { } waveform)
        {
            page.Listing("The benches of the waveform path", waveform.Benches);
        }

        return page;
    }

    /// <summary>Saves the page, and each figure beside it with its conditions as a footnote.</summary>
    public static string Save(HtmlPage page, Sweep sweep)
    {
        foreach (var figure in page.Figures)
        {
            var svg = Svg.ForScreen(figure.Drawing, figure.Conditions);
            AtomicFile.WriteText(Path.Combine(sweep.Folder, figure.Name + ".svg"), svg);
        }

        var path = Path.Combine(sweep.Folder, "report.html");
        page.Save(path);
        return path;
    }

    /// <summary>Puts a chart of the first part's runs on the page.</summary>
    public static void AddFigure(HtmlPage page, Sweep sweep, string name, Chart chart, string caption) =>
        AddFigure(
            page,
            name,
            chart,
            caption,
            Footnote(sweep, sweep.Plan.Parts().First().Combinations, sweep.Plan.BenchLabel)
        );

    public static void AddFigure(HtmlPage page, string name, Chart chart, string caption, string footnote) =>
        page.Figure(new Figure(name, chart, caption, footnote), Svg.ForScreen(chart, footnote));

    /// <summary>The conditions of these combinations' runs.</summary>
    public static string Footnote(
        Sweep sweep,
        IEnumerable<IReadOnlyList<string>> combinations,
        string benchName,
        bool hasBands = true
    )
    {
        var plan = sweep.Plan;
        BatchResult[] runs = [.. combinations.SelectMany(sweep.Of)];
        var rounds = runs.Where(run => run.Failure is null).Select(run => run.Accuracies.Values.Length).Distinct().ToArray();
        var seedCount = runs.DistinctBy(run => run.Seed).Count();
        var hasIdleSurface =
            !benchName.StartsWith("paper", StringComparison.Ordinal)
            && runs.Any(run => run.Settings.Any(SettingLabel.TurnsSurfaceOff));
        string[] sentences =
        [
            $"{SimulatedLabel.Origin(plan.Simulated, plan.SimulatedOn)}:",
            $"{(plan.Simulated ? $"bench {benchName}, " : "")}data {plan.Data}{(rounds is [var count] ? $", {count} rounds" : "")}.",
            seedCount == 1 ? "One seed." : $"Means of {seedCount} seeds{(hasBands ? ", in 95 % bands" : "")}.",
            hasIdleSurface ? SettingLabel.IdleSurface : "",
            AddedNoiseLabel.Notice(runs.Select(run => run.AddedNoiseDb)),
        ];
        return string.Join(' ', sentences);
    }

    public static Chart Curves(Sweep sweep, IEnumerable<(string Label, IReadOnlyList<string> Settings)> lines)
    {
        var chart = RunReport.AccuracyChart();
        foreach (var (label, settings) in lines)
        {
            chart.Band(label, sweep.Curve(settings).Select((accuracy, round) => (round + 1.0, accuracy)));
        }

        return chart;
    }

    private static bool Varies(Sweep sweep, Func<BatchResult, double> time) => AirTimeSection.Varies(sweep.Runs.Select(time));

    private static Chart Against(Sweep sweep, int along, string title, Func<IReadOnlyList<string>, Estimate> figure)
    {
        var axis = sweep.Plan.Axes![along];
        var isNumeric = IsNumeric(axis);
        var chart = new Chart(SettingLabel.ForAxis(axis.Key), title, isNumeric ? null : axis.Values);
        string[] Others(IReadOnlyList<string> settings) => [.. settings.Where((_, index) => index != along)];
        foreach (var line in sweep.Plan.Combinations().GroupBy(settings => string.Join('\n', Others(settings))))
        {
            var others = Others(line.First());
            var points = line.Select(
                (settings, index) => (X: isNumeric ? AsNumber(axis.Values[index]) : index, figure(settings))
            );
            chart.Band(
                others is [] ? null : SettingLabel.ForLegend(others),
                points.OrderBy(point => point.X),
                isDashed: others.Any(SettingLabel.TurnsSurfaceOff)
            );
        }

        return chart;
    }

    private static bool IsNumeric(SweepAxis axis) => axis.Values.All(value => !double.IsNaN(AsNumber(value)));

    private static double AsNumber(string value) =>
        double.TryParse(value, NumberStyles.Float, CultureInfo.InvariantCulture, out var number) ? number : double.NaN;
}
