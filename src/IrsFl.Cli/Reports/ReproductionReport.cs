using IrsFl.Cli.Figures;
using IrsFl.Testbed.Formats;
using IrsFl.Testbed.Sweeps;

namespace IrsFl.Cli.Reports;

internal static class ReproductionReport
{
    public static IEnumerable<SweepTable> Tables(Sweep sweep)
    {
        if (sweep.Plan.Draws(Reproduction.Paper))
        {
            yield return ClaimsTable(sweep);
        }

        if (sweep.Plan.Draws(Reproduction.Noise))
        {
            yield return WaveformReport.NoiseTable(sweep);
        }

        if (sweep.Plan.Draws(Reproduction.AirTime))
        {
            yield return WaveformReport.AirTimeTable(sweep);
        }

        if (sweep.Plan.Draws(Reproduction.ClockTime))
        {
            yield return new ClockTimeReport(sweep).Table();
        }

        if (sweep.Plan.Draws(Reproduction.Antennas))
        {
            yield return AntennaReport.Table(sweep);
        }
    }

    public static string Write(Sweep sweep)
    {
        if (sweep.Plan.Draws(Reproduction.Paper))
        {
            WriteClaims(sweep);
        }

        return SweepReport.Save(Page(sweep), sweep);
    }

    public static HtmlPage Page(Sweep sweep)
    {
        var page = SweepReport
            .Begin(sweep, "irsfl reproduce: IRS Assisted Federated Learning, section VI")
            .Notice(
                sweep.Plan.Bench.Contains("images = "),
                "This is the quick mode, on a part of the training set: a preview, and no test of the paper."
            );
        if (sweep.Plan.Draws(Reproduction.Paper))
        {
            AddPaper(page, sweep);
        }

        if (sweep.Plan.Draws(Reproduction.Noise))
        {
            WaveformReport.AddNoise(page, sweep);
        }

        if (sweep.Plan.Draws(Reproduction.AirTime))
        {
            WaveformReport.AddAirTime(page, sweep);
        }

        if (sweep.Plan.Draws(Reproduction.ClockTime))
        {
            new ClockTimeReport(sweep).AddTo(page);
        }

        if (sweep.Plan.Draws(Reproduction.Antennas))
        {
            AntennaReport.Add(page, sweep);
        }

        return SweepReport.End(page, sweep);
    }

    private static SweepTable ClaimsTable(Sweep sweep) =>
        new(
            SweepReport.OverSeeds(sweep.Plan.Seeds.Count),
            ["the paper's claim", "measured (points)", "verdict"],
            [.. Rows(sweep)]
        );

    private static IEnumerable<string[]> Rows(Sweep sweep) =>
        Judged(sweep)
            .Select(row =>
                new[]
                {
                    row.Claim.Text,
                    SweepReport.WithMargin(row.Difference.Times(100), "F2"),
                    row.Verdict,
                }
            );

    private static void AddPaper(HtmlPage page, Sweep sweep)
    {
        var claims = ClaimsTable(sweep);
        page.Paragraph(
                "Zhang, Xiao, Pang, Wang and Poor, arXiv:2310.07405. Phases come from irsfl's direct planner, except in the curves marked DC, SDR and random. "
                    + "With fewer nodes, the whole training set is still dealt out among them, and 80 % of them are selected."
            )
            .Heading("Claims")
            .Paragraph(
                "Each claim is a difference in final accuracy, in percentage points, paired by seed. One that says 'better' reproduces if the whole interval is above 0. "
                    + $"One that gives a figure, or says 'as well', reproduces if the whole interval is within {100 * PaperClaim.Tolerance} points of it. "
                    + "It does not reproduce if the interval lies wholly outside that range."
            )
            .Table(claims.Headers, claims.Rows)
            .Heading("The paper's figures");
        SweepReport.AddFigure(
            page,
            sweep,
            "rounds",
            SweepReport.Curves(sweep, PaperFigures.Curves.Select(curve => (curve.Label, curve.Case.Settings))),
            "Accuracy against round."
        );
        foreach (var figure in PaperFigures.Finals)
        {
            var chart = figure.Schemes.Aggregate(new Chart(figure.Axis, "final test accuracy"), (sofar, scheme) =>
                sofar.Band(
                    scheme,
                    figure.Values.Select(value => ((double)value, sweep.Accuracy(figure.CaseAt(scheme, value).Settings)))
                )
            );
            SweepReport.AddFigure(page, sweep, figure.Name, chart, $"Accuracy against {figure.Axis}.");
        }
    }

    private static void WriteClaims(Sweep sweep)
    {
        AtomicFile.WriteText(
            Path.Combine(sweep.Folder, "claims.csv"),
            CsvTable.Format([
                ["claim", "expected", "measured", "margin", "verdict"],
                .. Judged(sweep)
                    .Select(row =>
                        new object?[]
                        {
                            row.Claim.Text,
                            row.Claim.Expected,
                            row.Difference.Mean,
                            row.Difference.Margin,
                            row.Verdict,
                        }
                    ),
            ])
        );
    }

    private static double[] Accuracies(Sweep sweep, PaperCase setting) =>
        [.. sweep.Of(setting.Settings).Select(run => run.Accuracy)];

    private static IEnumerable<(PaperClaim Claim, Estimate Difference, string Verdict)> Judged(Sweep sweep) =>
        PaperClaims.All.Select(claim =>
        {
            var (difference, verdict) = claim.Judge(setting => Accuracies(sweep, setting));
            return (
                claim,
                difference,
                verdict switch
                {
                    ClaimVerdict.Reproduces => "reproduces",
                    ClaimVerdict.DoesNotReproduce => "does not reproduce",
                    _ => "inconclusive",
                }
            );
        });
}
