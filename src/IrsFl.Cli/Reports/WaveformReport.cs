using IrsFl.Cli.Figures;
using IrsFl.Testbed.Sweeps;
using static IrsFl.Testbed.Sweeps.WaveformFigures;

namespace IrsFl.Cli.Reports;

/// <summary>The figures of reproduce that go through the modem and the simulated radios.</summary>
internal static class WaveformReport
{
    private static readonly bool[] WithAndWithout = [true, false];

    public static SweepTable NoiseTable(Sweep sweep)
    {
        var levelsDb = sweep.Plan.Waveform!.AddedNoiseDb;
        string[] Row(string scheme, bool hasIrs) =>
            [
                scheme,
                hasIrs ? "planned" : "off",
                .. levelsDb.Select(level => SweepReport.WithMargin(sweep.Accuracy(NoiseCase(scheme, hasIrs, level)), "F3")),
            ];
        return new SweepTable(
            $"accuracy on lab against {AddedNoiseLabel.Key}, {OverSeeds(sweep)}",
            ["scheme", "surface", .. levelsDb.Select(level => $"{level} dB")],
            [.. Schemes.SelectMany(scheme => WithAndWithout.Select(hasIrs => Row(scheme, hasIrs)))]
        );
    }

    public static SweepTable AirTimeTable(Sweep sweep)
    {
        string[] Row(string bench, string access, int nodeCount)
        {
            var settings = AirTimeCase(bench, access, nodeCount);
            return
            [
                bench,
                access,
                $"{nodeCount}",
                SweepReport.WithMargin(SweepReport.AirTimeMs(sweep, settings), "F1"),
                HtmlPage.Show(sweep.Passes(settings).Mean, "F2"),
                HtmlPage.Show(sweep.Mean(settings, run => run.NmseDb).Mean, "F1"),
                SweepReport.WithMargin(SweepReport.ClockTimeMs(sweep, settings), "F1"),
            ];
        }

        var rows =
            from bench in AirTimeBenches
            from access in Accesses
            from nodeCount in sweep.Plan.Waveform!.NodeCounts
            select Row(bench, access, nodeCount);
        var noise = AddedNoiseLabel.InBrackets(sweep.Of(sweep.Plan.Waveform!.AirTimeCases().First())[0].AddedNoiseDb);
        return new SweepTable(
            $"a round's air time and clock time{noise}, {OverSeeds(sweep)}",
            ["bench", "access", "nodes", "air time (ms)", "passes", "NMSE (dB)", "clock time (ms)"],
            [.. rows]
        );
    }

    public static void AddNoise(HtmlPage page, Sweep sweep)
    {
        var figures = sweep.Plan.Waveform!;
        void Add(string name, Chart chart, Func<BatchResult, double> figure, string caption)
        {
            foreach (var hasIrs in WithAndWithout)
            {
                foreach (var (number, scheme) in Schemes.Index())
                {
                    var points = figures.AddedNoiseDb.Select(level =>
                        ((double)level, sweep.Mean(NoiseCase(scheme, hasIrs, level), figure).Mean)
                    );
                    chart.Line(hasIrs ? scheme : $"{scheme}, surface off", points, isDashed: !hasIrs, number);
                }
            }

            // Eight bands would hide one another; the table has the margins.
            var footnote = SweepReport.Footnote(sweep, figures.NoiseCases(), BenchLabel(sweep, "lab"), hasBands: false);
            SweepReport.AddFigure(page, name, chart, caption, footnote);
        }

        page.Heading("The schemes over the waveform path")
            .Paragraph(
                "Here the gradients go through the OFDM modem and simulated radios, and the surface is planned from a calibration. "
                    + $"The lab's own noise is too low to harm learning, so the server adds more ({AddedNoiseLabel.Key})."
            );
        Add(
            "noise-accuracy",
            new Chart(AddedNoiseLabel.AxisTitle, "final test accuracy").Within(0, 1),
            run => run.Accuracy,
            "Accuracy against added noise; dashed with the surface off."
        );
        Add(
            "noise-nmse",
            new Chart(AddedNoiseLabel.AxisTitle, "NMSE (dB)"),
            run => run.NmseDb,
            "NMSE against added noise, each scheme against the mean that it intended."
        );
        var table = NoiseTable(sweep);
        page.Table(table.Headers, table.Rows);
    }

    public static void AddAirTime(HtmlPage page, Sweep sweep)
    {
        var figures = sweep.Plan.Waveform!;
        void Add(string name, string title, Func<IReadOnlyList<string>, Estimate> figure, string caption)
        {
            var chart = new Chart("number of nodes", title).Counting().FromZero();
            foreach (var (number, bench) in AirTimeBenches.Index())
            {
                foreach (var access in Accesses)
                {
                    var points = figures.NodeCounts.Select(count => ((double)count, figure(AirTimeCase(bench, access, count))));
                    chart.Band($"{access} on {bench}", points, isDashed: access == "turns", number);
                }
            }

            SweepReport.AddFigure(
                page,
                name,
                chart,
                caption,
                SweepReport.Footnote(sweep, figures.AirTimeCases(), BenchLabel(sweep, "lab or free"))
            );
        }

        page.Heading("Air time")
            .Paragraph(
                "The radios of lab share a clock. Those of free do not, so nodes that send together need more passes. "
                    + AirTimeSection.Definitions
            );
        Add(
            "airtime",
            SweepReport.AirTimeTitle,
            at => SweepReport.AirTimeMs(sweep, at),
            "Air time against the number of nodes. Where the turns of both benches agree, one line hides the other."
        );
        if (SweepReport.HasClockTime(sweep, figures.AirTimeCases()))
        {
            Add("airtime-clock", SweepReport.ClockTimeTitle, at => SweepReport.ClockTimeMs(sweep, at), "Clock time of those runs.");
        }

        Add("airtime-passes", "passes", sweep.Passes, "How often a round sends the gradient's length.");
        var table = AirTimeTable(sweep);
        page.Table(table.Headers, table.Rows);
    }

    public static string BenchLabel(Sweep sweep, string name) =>
        sweep.Plan.Waveform!.Benches == For([], isQuick: false).Benches ? name : $"{name} with changes";

    public static string OverSeeds(Sweep sweep) =>
        SweepReport.OverSeeds(Math.Min(sweep.Plan.Seeds.Count, sweep.Plan.Waveform!.MostSeeds));
}
