using IrsFl.Cli.Figures;
using IrsFl.Testbed.Sweeps;
using static IrsFl.Cli.Reports.HtmlPage;
using static IrsFl.Testbed.Sweeps.ClockTimeFigures;
using static IrsFl.Testbed.Sweeps.WaveformFigures;

namespace IrsFl.Cli.Reports;

/// <summary>The figures of reproduce that compare the accesses on the clock, at one target for the NMSE.</summary>
internal sealed class ClockTimeReport(Sweep sweep)
{
    private const string Data = "Gaussian gradients";
    private readonly ClockTimeFigures _figures = sweep.Plan.Waveform!.ClockTime!;

    private BatchResult[] Runs => [.. _figures.Cases().SelectMany(sweep.Of)];

    private string Target => Show(_figures.TargetNmseDb, "G6", "dB");

    public SweepTable Table()
    {
        string[] Row(string bench, string access, int nodeCount, int length)
        {
            var settings = _figures.Case(bench, access, nodeCount, length);
            return
            [
                bench,
                access,
                $"{nodeCount}",
                $"{length}",
                SweepReport.WithMargin(SweepReport.ClockTimeMs(sweep, settings), "F1"),
                Show(SweepReport.AirTimeMs(sweep, settings).Mean, "F1"),
                Show(sweep.Passes(settings).Mean, "F2"),
                Show(NmseDb(settings), "F1"),
                Misses(settings) ? "missed" : "met",
            ];
        }

        var rows =
            from bench in AirTimeBenches
            from access in Accesses
            from size in _figures.Sizes()
            select Row(bench, access, size.NodeCount, size.Length);
        var noise = AddedNoiseLabel.InBrackets(Runs[0].AddedNoiseDb);
        return new SweepTable(
            $"a round's clock time at a target NMSE of {Target}{noise}, {WaveformReport.OverSeeds(sweep)}",
            ["bench", "access", "nodes", "entries", "clock time (ms)", "air time (ms)", "passes", "NMSE (dB)", "target"],
            [.. rows],
            Data
        );
    }

    public void AddTo(HtmlPage page)
    {
        page.Heading("Clock time")
            .Paragraph(
                $"These rounds carry seeded {Data}, and no model is trained. Every point aims at an NMSE of {Target}: passes end "
                    + $"when it is met, and a single pass may do better. {AirTimeSection.Definitions}"
            );
        AddFigure(
            page,
            "clocktime-nodes",
            new Chart("number of nodes", SweepReport.ClockTimeTitle).Counting().FromZero(),
            [.. _figures.NodeCounts.Select(count => (count, count, UsualLength))],
            $"Clock time against the number of nodes, for {UsualLength} entries."
        );
        AddFigure(
            page,
            "clocktime-length",
            new Chart("entries of the gradient", SweepReport.ClockTimeTitle).Logarithmic(),
            [.. _figures.Lengths.Select(length => (length, UsualNodeCount, length))],
            $"Clock time against the gradient's length, for {UsualNodeCount} nodes."
        );
        var table = Table();
        page.Table(table.Headers, table.Rows);
    }

    private double NmseDb(IReadOnlyList<string> settings) => sweep.Mean(settings, run => run.NmseDb).Mean;

    // A run that a fault ended did not reach the target either.
    private bool Misses(IReadOnlyList<string> settings) =>
        NmseDb(settings) > _figures.TargetNmseDb || sweep.Of(settings).Any(run => run.Failure is not null);

    private void AddFigure(HtmlPage page, string name, Chart chart, (int X, int NodeCount, int Length)[] sizes, string caption)
    {
        foreach (var (number, bench) in AirTimeBenches.Index())
        {
            foreach (var access in Accesses)
            {
                var points = Array.ConvertAll(sizes, size =>
                {
                    var settings = _figures.Case(bench, access, size.NodeCount, size.Length);
                    return (X: (double)size.X, Y: SweepReport.ClockTimeMs(sweep, settings), Settings: settings);
                });
                chart.Band($"{access} on {bench}", points.Select(point => (point.X, point.Y)), isDashed: access == "turns", number);
                foreach (var (x, y, settings) in points)
                {
                    chart.Label(x, y.Mean, Show(NmseDb(settings), "F1"), number, isCrossed: Misses(settings));
                }
            }
        }

        SweepReport.AddFigure(page, name, chart, caption, Footnote(caption));
    }

    private string Footnote(string caption)
    {
        var runs = Runs;
        var seedCount = runs.DistinctBy(run => run.Seed).Count();
        var leadTimes = AirTimeBenches.Zip(_figures.LeadTimesS, (bench, leadS) => $"{Show(1e3 * leadS, "G4", "ms")} on {bench}");
        string[] sentences =
        [
            $"{SimulatedLabel.Opening(sweep.Plan.SimulatedOn)}: bench {WaveformReport.BenchLabel(sweep, "lab or free")},",
            $"{string.Join(", ", _figures.Conditions)}. {caption}",
            $"Lead time {string.Join(", ", leadTimes)}.",
            $"{Data}; rounds 2 to {GaussianGradients.UncountedRounds + runs.Max(run => run.RoundNmseDb.Count)} of each run.",
            seedCount == 1 ? "One seed." : $"Means of {seedCount} seeds, in 95 % bands.",
            $"Beside each point is its NMSE in dB; a cross marks one that missed the target of {Target}.",
            AddedNoiseLabel.Notice(runs.Select(run => run.AddedNoiseDb)),
        ];
        return string.Join(' ', sentences);
    }
}
