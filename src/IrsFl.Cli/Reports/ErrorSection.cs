using IrsFl.Cli.Figures;
using IrsFl.Testbed;
using IrsFl.Testbed.Benches;
using IrsFl.Testbed.Runs;
using IrsFl.Testbed.Settings;
using static IrsFl.Cli.Reports.HtmlPage;
using static IrsFl.Cli.Reports.RunReport;

namespace IrsFl.Cli.Reports;

/// <summary>The part of a run's report that explains the error of the mean.</summary>
internal static class ErrorSection
{
    // A part this far below the total would only stretch the plot.
    private const double LeastPlottedShare = 0.01;

    // The estimates scatter by about this much of the total, and so does what they leave.
    private const double LeastTellableShare = 0.05;

    public static void Add(HtmlPage page, RunOutcome run)
    {
        if (!double.IsFinite(KnownNmseDb(run)))
        {
            return;
        }

        page.Heading("The error")
            .Notice(
                IsEstimated(run),
                "The server did not see the gradients of every round, and estimates the NMSE there from pilots."
            );
        var parts = ErrorSplit.Of(run.Rounds);
        if (Verdict(run) is { } verdict)
        {
            string[] Row(ErrorPart part) =>
                part is { Cause: ErrorCause.Rest, Share: < LeastTellableShare }
                    ? [NameOf(part.Cause, run), "too small to tell", ""]
                    : [NameOf(part.Cause, run), Show(part.NmseDb, "F1"), $"{100 * part.Share:F0} %"];
            page.Paragraph(verdict)
                .Table(["cause", "NMSE (dB)", "share"], parts.Select(Row))
                .Paragraph("The server estimates the first three from pilots. The rest is what they leave of the NMSE.");
        }
        else if (UnsplitError(run) is { } explanation)
        {
            page.Paragraph(explanation);
        }

        if (run.Rounds.Count > 1)
        {
            AddRounds(page, run, parts);
        }

        if (run.LastPlan?.Values is { } values && values.Intended.Min() < values.Intended.Max())
        {
            var (least, most) = (values.Intended.Min(), values.Intended.Max());
            var chart = new Chart("intended", "received")
                .Dots(values.Intended.Zip(values.Received))
                .Line("without error", [(least, least), (most, most)], isDashed: true);
            page.Figure(
                "received",
                chart,
                $"{values.Intended.Length} entries of the last round's mean. Noise blurs the line; a wrong gain tilts it."
            );
        }
    }

    /// <summary>The largest part of the error and the setting that lowers it; null where the error was not split.</summary>
    public static string? Verdict(RunOutcome run)
    {
        if (
            ErrorSplit.Of(run.Rounds).OrderByDescending(part => part.Share).ToArray()
            is not [{ Share: > 0 } largest, var second, ..]
        )
        {
            return null;
        }

        var worth =
            largest.Share < 1 - LeastTellableShare
                ? $"; without it the NMSE would be {-Units.ToDb(1 - largest.Share):F1} dB lower"
                : "";
        var verdict = $"The largest part of the error, {100 * largest.Share:F0} %, is {NameOf(largest.Cause, run)}{worth}.";
        // Little can be done about the rest, so the next part's setting may help more.
        var next =
            largest.Cause == ErrorCause.Rest && second.Share > LeastTellableShare
                ? $" If they do not, the next part, {100 * second.Share:F0} %, is {NameOf(second.Cause, run)}. {Remedy(second.Cause, run)}"
                : "";
        return $"{verdict} {Remedy(largest.Cause, run)}{next}";
    }

    private static string? UnsplitError(RunOutcome run) =>
        run.Rounds[^1] switch
        {
            { IsCallersOwn: true } => "Your scheme's mean is held against the exact mean, with each node weighted by its samples.",
            _ when double.IsFinite(run.Summary.WrongVoteShare) =>
                "The vote is held against the error-free vote: the NMSE is 4 times the share of the signs that are wrong.",
            _ when run.Bench.Base != BenchBase.Paper => null,
            var last when double.IsFinite(last[RoundColumn.MisalignmentDb]) =>
                "The paper's channel is known exactly, so the error is noise, and what the scheme gives up to have less of it.",
            _ => "The paper's channel is known exactly, so all of the error is noise: simulation.snr_db sets it.",
        };

    private static double KnownNmseDb(RunOutcome run) => RoundRecord.MeanRatioDb(run.Rounds.Select(round => round.KnownNmseDb));

    private static bool IsEstimated(RunOutcome run) =>
        run.Rounds.Any(round => double.IsNaN(round.NmseDb) && double.IsFinite(round.KnownNmseDb));

    private static bool IsNoiseMostlyAdded(RunOutcome run) => run.Summary.AddedNoiseDb > 0;

    private static string NameOf(ErrorCause cause, RunOutcome run) =>
        cause switch
        {
            ErrorCause.Noise => run.Summary.AddedNoiseDb is null ? "the receiver's noise" : "noise, with what the server added",
            ErrorCause.Misalignment => "misalignment of the nodes' gains and phases",
            ErrorCause.CsiError => "noise in the channel estimates (CSI)",
            _ => "the rest (phase noise, IQ image, compression)",
        };

    private static string Remedy(ErrorCause cause, RunOutcome run)
    {
        var bench = run.Bench;
        var surface = bench.Irs.Enabled || !bench.Simulation.HasSurface ? "" : ", or set irs.enabled = true";
        return cause switch
        {
            ErrorCause.Noise when IsNoiseMostlyAdded(run) => $"Lower {AddedNoiseLabel.Key}{surface}.",
            ErrorCause.Noise when bench.Nodes.HighestGainDb >= bench.Radio.MaxGainDb =>
                $"nodes.gain_db is at radio.max_gain_db: bring the antennas closer{surface}.",
            ErrorCause.Noise => $"Raise nodes.gain_db, now {bench.Nodes.GainDb:G4}{surface}.",
            ErrorCause.Misalignment => AlignmentRemedy(run),
            ErrorCause.CsiError => $"Raise calibration.pilot_symbols, now {bench.Calibration.PilotSymbols}.",
            _ => "That comes from the radios themselves: lower nodes.gain_db only if their amplifiers compress.",
        };
    }

    private static string AlignmentRemedy(RunOutcome run)
    {
        var (aggregation, scheme) = (run.Bench.Aggregation, AggregatorFactory.SchemeOf(run.Bench));
        var passLimit = scheme.PassLimit(aggregation);
        if (scheme.Precoder is not null)
        {
            return "A baseline lets weak nodes arrive with less than their shares, "
                + "and is sent once unless aggregation.max_passes is set.";
        }

        var groupCount = run.Summary.NodesByTransmitter?.Max(nodes => nodes.Length) ?? 1;
        var limitedCount = run.Rounds.Count(round =>
            round.Access == "together" && round[RoundColumn.Passes] > groupCount * (passLimit - 0.5)
        );
        // Rounds that ran out of passes have the largest errors, and so set the mean even when they are few.
        return passLimit == 1 || (limitedCount > 0 && KnownNmseDb(run) > aggregation.TargetNmseDb)
            ? $"Raise aggregation.max_passes, now {passLimit}, or shorten radio.lead_time_s."
            : $"Lower aggregation.target_nmse_db, now {aggregation.TargetNmseDb:G4}, which costs more passes.";
    }

    private static void AddRounds(HtmlPage page, RunOutcome run, ErrorPart[] parts)
    {
        var chart = RoundChart("NMSE (dB)")
            .Line(IsEstimated(run) ? "estimated" : "measured", ByRound(run, round => round.KnownNmseDb));
        if (parts is [])
        {
            var remark = "";
            if (double.IsFinite(run.Summary.PredictedNmseDb))
            {
                chart.Line("predicted", ByRound(run, round => round.PredictedNmseDb), isDashed: true);
                remark = " The prediction counts receiver noise only.";
            }

            page.Figure("nmse", chart, $"The NMSE of each round.{remark}");
            return;
        }

        (string Label, RoundColumn Column)[] estimated =
        [
            ("noise", RoundColumn.NoiseDb),
            ("misalignment", RoundColumn.MisalignmentDb),
            ("CSI", RoundColumn.CsiErrorDb),
        ];
        foreach (var ((label, column), part) in estimated.Zip(parts).Where(pair => pair.Second.Share >= LeastPlottedShare))
        {
            // Where a part all but vanishes for a round, it leaves a gap.
            double Shown(RoundRecord round) => round[column] > round.KnownNmseDb - 25 ? round[column] : double.NaN;
            chart.Line(label, ByRound(run, Shown), isDashed: true, colourNumber: 1 + (int)part.Cause);
        }

        page.Figure("nmse", chart, "The NMSE, and the estimated parts that reach 1 % of it.");
    }
}
