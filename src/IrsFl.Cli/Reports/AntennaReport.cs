using IrsFl.Cli.Figures;
using IrsFl.Testbed.Sweeps;
using static IrsFl.Testbed.Sweeps.WaveformFigures;

namespace IrsFl.Cli.Reports;

/// <summary>The figure of reproduce that sets receive antennas against the surface.</summary>
internal static class AntennaReport
{
    private static readonly (bool HasSurface, string Label)[] Rooms = [(true, "with the surface"), (false, "without")];

    public static SweepTable Table(Sweep sweep)
    {
        var rows =
            from room in Rooms
            from count in sweep.Plan.Waveform!.AntennaCounts
            let settings = AntennaCase(room.HasSurface, count)
            select new[]
            {
                room.Label,
                $"{count}",
                SweepReport.WithMargin(sweep.Accuracy(settings), "F3"),
                SweepReport.WithMargin(sweep.Mean(settings, run => run.NmseDb), "F1"),
            };
        return new SweepTable(
            $"accuracy on lab against antennas{AddedNoiseLabel.InBrackets(AntennaNoiseDb)}, {WaveformReport.OverSeeds(sweep)}",
            ["room", "antennas", "accuracy", "NMSE (dB)"],
            [.. rows]
        );
    }

    public static void Add(HtmlPage page, Sweep sweep)
    {
        var figures = sweep.Plan.Waveform!;
        var chart = new Chart("receive antennas", "final test accuracy").Counting();
        foreach (var (number, (hasSurface, label)) in Rooms.Index())
        {
            var points = figures.AntennaCounts.Select(count => ((double)count, sweep.Accuracy(AntennaCase(hasSurface, count))));
            chart.Band(label, points, isDashed: !hasSurface, number);
        }

        page.Heading("Antennas")
            .Paragraph(
                "The combiner is planned together with the surface, and refined from each round's CSI. "
                    + $"The server adds noise {AntennaNoiseDb} dB above the floor, so that it harms learning."
            );
        var footnote = SweepReport.Footnote(sweep, figures.AntennaCases(), WaveformReport.BenchLabel(sweep, "lab"));
        SweepReport.AddFigure(page, "antennas", chart, "Accuracy against the number of receive antennas.", footnote);
        var table = Table(sweep);
        page.Table(table.Headers, table.Rows);
    }
}
