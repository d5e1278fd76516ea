using IrsFl.Cli.Figures;
using IrsFl.Cli.Reports;

namespace IrsFl.Cli.Comparison;

/// <summary>The page of a comparison: accuracy against rounds and times, the table, and which run went where.</summary>
internal sealed class ComparisonReport
{
    private const string RoundsName = "accuracy-rounds";

    // Beyond this ratio of the curves' lengths in time, a linear axis would hide the shortest.
    private const double WidestLinearRatio = 20;
    private readonly RunComparison _comparison;

    public ComparisonReport(RunComparison comparison)
    {
        _comparison = comparison;
        Table = new ComparisonTable(comparison);
        Remarks = [.. comparison.Remarks];
        Figure[] figures = [.. TimeAxis.All.Select(AgainstTime).Prepend(AgainstRounds()).OfType<Figure>()];
        var runs = comparison.Runs;
        var noise = AddedNoiseLabel.Notice(runs.Select(run => run.AddedNoiseDb));
        var simulated = runs.All(run => run.IsSimulated)
            ? SimulatedLabel.Notice(runs.Select(run => run.SimulatedOn).Distinct().ToArray() is [var on] ? on : null)
            : "The curves that are labelled so are simulated.";
        Page = new HtmlPage($"irsfl compare: {runs.Length} {(runs is [_] ? "run" : "runs")}")
            .Notice(runs.Any(run => run.IsSimulated), simulated)
            .Notice(runs.Any(run => run.Data.IsSynthetic), RunReport.SyntheticNotice)
            .Notice(noise != "", noise);
        Remarks.ForEach(remark => Page.Notice(true, $"{remark}"));
        Array.ForEach(figures, figure =>
            Page.Figure(figure with { Caption = figure.FullCaption, Conditions = "" }, Svg.ForScreen(figure.Drawing))
        );
        Page.Heading("Results").Paragraph(Table.Caption).Table(Table.Headers, Table.Rows).Heading("The runs");
        foreach (var group in comparison.Groups.Where(group => !group.IsTwin))
        {
            var places = group.Runs.Select(run => $"seed {run.Seed}, {run.Rounds.Length} rounds: {run.Place}");
            var settings = group.Conditions.Where(one => one.Value != "").Select(one => $"{one.Key} = {one.Value}");
            Page.Listing(group.Label, string.Join('\n', [.. places, "", .. settings]));
        }
    }

    /// <summary>All that a comparison may draw.</summary>
    public static IEnumerable<string> FigureNames => TimeAxis.All.Select(time => time.FigureName).Prepend(RoundsName);

    public HtmlPage Page { get; }

    public ComparisonTable Table { get; }

    public List<Remark> Remarks { get; }

    private Figure? AgainstRounds()
    {
        // Twins of several trainings would double the curves; the table has them.
        var hasOneTwin = _comparison.Groups.Count(group => group.IsTwin) == 1;
        RunGroup[] drawn =
        [
            .. _comparison.Groups.Where(group => group.RoundsWithAccuracy is not [] && (hasOneTwin || !group.IsTwin)),
        ];
        if (drawn is [])
        {
            Remarks.Add(new("There is no accuracy to draw. A trainer of your own must log it."));
            return null;
        }

        if (drawn.Length > Chart.MostLegendEntries)
        {
            Remarks.Add(new($"{drawn.Length} curves are too many for a legend. Compare fewer runs, or draw from the CSV files."));
        }

        return Draw(RoundsName, RunReport.AccuracyChart(), drawn, (_, round) => round, "Test accuracy against rounds.", "accuracy");
    }

    private Figure? AgainstTime(TimeAxis time)
    {
        double TimeS(RunGroup group, int round) => group.TimeS(round, time.Of).Mean;
        RunGroup[] drawn =
        [
            .. _comparison.Groups.Where(group => group.RoundsWithAccuracy is [_, ..] && TimeS(group, group.LastRound) > 0),
        ];
        if (drawn is [])
        {
            Remarks.Add(new($"No group has both accuracy and {time.Name}, so that figure is left out."));
            return null;
        }

        double[] endsS = [.. drawn.Select(group => TimeS(group, group.LastRound))];
        var chart = new Chart(time.Title, RunReport.AccuracyTitle);
        var caption =
            $"Test accuracy against {time.Name}, {time.Definition} but without the calibration. "
            + "Each round is drawn at its mean time.";
        chart = endsS.Max() > WidestLinearRatio * endsS.Min() ? chart.Logarithmic(isOnlyX: true) : chart.Elapsing();
        return Draw(time.FigureName, chart, drawn, TimeS, caption, time.Name);
    }

    private Figure Draw(string name, Chart chart, RunGroup[] drawn, Func<RunGroup, int, double> x, string caption, string needed)
    {
        foreach (var group in drawn)
        {
            var points = group.RoundsWithAccuracy.Select(round => (x(group, round), group.Accuracy(round)));
            chart.Band(group.Label, points, _comparison.Labels.PenOf(group));
        }

        var lacks = _comparison
            .Groups.Where(group => !group.IsTwin)
            .Except(drawn)
            .GroupBy(group => group.RoundsWithAccuracy is [] ? "accuracy" : needed)
            .Select(lack => $" Not drawn, for lack of {lack.Key}: {string.Join("; ", lack.Select(group => group.Label))}.");
        return new Figure(name, chart, caption + string.Concat(lacks), _comparison.Describe(drawn));
    }
}
