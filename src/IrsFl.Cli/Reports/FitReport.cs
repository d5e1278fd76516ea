using IrsFl.Cli.Figures;
using IrsFl.Testbed;
using IrsFl.Testbed.Calibration.Fitting;
using IrsFl.Testbed.Calibration.Fitting.Logs;
using IrsFl.Testbed.Formats;
using static IrsFl.Cli.Reports.HtmlPage;

namespace IrsFl.Cli.Reports;

internal static class FitReport
{
    private const int FewestPossible = 8;
    private const int MostDots = 1500;
    private const int MostNodesDrawn = 16;
    private const int MostElementsNamed = 12;

    public static string[] NodeHeaders { get; } =
    ["node", "log", "patterns", "held-out error (dB rms)", "mean alone", "repeats", "NMSE (dB)", "verdict"];

    public static IEnumerable<string[]> NodeRows(RoomFit fit) =>
        fit.Nodes.Select(
            (node, index) =>
                new[]
                {
                    $"{index}",
                    Path.GetFileName(node.Log.Path),
                    $"{node.DistinctCount}",
                    Show(node.HeldOut.ErrorDb, "F2"),
                    Show(node.HeldOut.SpreadDb, "F2"),
                    Show(node.RepeatScatterDb, "F2"),
                    Show(node.HeldOut.NmseDb, "F1"),
                    node.Verdict.ToString().ToLowerInvariant(),
                }
        );

    public static IEnumerable<string> Headlines(RoomFit fit) => [.. Facts(fit), .. Doubts(fit)];

    /// <summary>The readings that were not fitted or are in doubt, and logs whose levels may not be comparable.</summary>
    public static IEnumerable<string> Warnings(RoomFit fit)
    {
        PatternLog[] logs = [.. fit.Nodes.Select(node => node.Log)];
        foreach (var (node, log) in fit.Nodes.Zip(logs))
        {
            if (log.Doubt is not null)
            {
                yield return $"{log.Path}: {log.Doubt}";
            }

            foreach (var omissions in log.LeftOut.GroupBy(omission => omission.Reason))
            {
                var reason = omissions.Key switch
                {
                    OmissionReason.Missing => "for want of a reading",
                    OmissionReason.Invalid => "because the instrument marked the reading as invalid",
                    OmissionReason.Stray => "because hardly any other row is at that frequency",
                    _ => "because the reading is an outlier",
                };
                var count = omissions.Count() == 1 ? "1 pattern" : $"{omissions.Count()} patterns";
                var places = Trace.List([.. omissions.Select(omission => omission.Place + omission.Detail)]);
                var remedy = omissions.Key == OmissionReason.Outlier ? " Measure again, or give --keep-outliers." : "";
                yield return $"{log.Path}: left out {count} {reason}: {places}.{remedy}";
            }

            if (node.KeptOutliers is not [])
            {
                var places = Trace.List([.. node.KeptOutliers.Select(outlier => outlier.Place + outlier.Detail)]);
                yield return $"{log.Path}: fitted readings that the other patterns contradict: {places}. "
                    + "If they are the instrument's fault, measure them again or remove them.";
            }

            if (node.WorstReadings() is [_, ..] worst)
            {
                yield return $"{log.Path}: the readings furthest from their predictions are at {string.Join(", ", worst)}.";
            }
        }

        if (logs.DistinctBy(log => log.Reference).ToArray() is [var one, var other, ..])
        {
            static string Origin(PatternLog log) => log.Reference ?? "a level that it does not name";
            yield return $"{one.Path} counts from {Origin(one)}, and {other.Path} from {Origin(other)}. "
                + "Unless those are the same, a plan favours the wrong node; give all logs in one unit.";
        }
    }

    /// <summary>What is wrong with a fit that is not good, and the remedy.</summary>
    public static string Judgement(NodeFit node)
    {
        var (patterns, paths) = ($"its {node.DistinctCount} different patterns", $"{node.GroupCount} groups' paths");
        var cause = node.Flaw switch
        {
            FitFlaw.RankDeficient => $"{patterns} tell only {node.Rank} of {paths} apart",
            FitFlaw.TooFewPowers => $"{patterns} are too few to find {paths} from powers",
            FitFlaw.AmplifiesNoise =>
                $"{patterns} are too few or too alike for its noise, so that others would be predicted badly",
            FitFlaw.NoneToSpare => $"it takes all of {patterns}, so none can check it",
            _ when double.IsNaN(node.Unexplained) => "the readings do not change with the pattern",
            _ => $"it misses {Math.Min(100, 100 * node.Unexplained):F0} % of what changes between held-out patterns",
        };
        var finding =
            node.Verdict == FitVerdict.Poor
                ? $"The fit to {node.Log.Path} is poor"
                : $"{node.Log.Path} cannot determine the model";
        var remedy = node switch
        {
            { PossibleCount: <= FewestPossible } =>
                "These groups have too few patterns in all: switch more elements on their own.",
            { PatternsNeeded: 0 } => "More patterns will hardly help.",
            _ => $"Measure {node.PatternsNeeded} more random patterns, which --list FILE writes.",
        };
        var suspects = node is { Flaw: FitFlaw.PredictsBadly, PossibleCount: > FewestPossible }
            ? " Look for noise, drift, readings taken before the board had switched, or a wrong unit or profile."
            : "";
        return $"{finding}: {cause}. {remedy}{suspects}";
    }

    public static void Write(RoomFit fit, string path)
    {
        var page = new HtmlPage($"irsfl fit: {Path.GetFileNameWithoutExtension(path)}");
        foreach (var doubt in Warnings(fit).Concat(Doubts(fit)))
        {
            page.Notice(true, doubt);
        }

        foreach (var fact in Facts(fit))
        {
            page.Paragraph(fact);
        }

        page.Table(NodeHeaders, NodeRows(fit))
            .Paragraph(
                "The held-out error is that of fits that had not seen the pattern. Beside it stand the error of predicting the mean "
                    + "level alone, the scatter of repeated patterns, and the held-out error's energy over the readings'."
            );
        foreach (var (index, node) in fit.Nodes.Take(MostNodesDrawn).Index())
        {
            page.Heading($"Node {index}: {Path.GetFileName(node.Log.Path)}");
            AddCharts(page, node);
            AddMaps(page, fit, index);
        }

        page.Notice(fit.Nodes.Count > MostNodesDrawn, $"Only the first {MostNodesDrawn} nodes are drawn.").Save(path);
    }

    private static IEnumerable<string> Facts(RoomFit fit)
    {
        var band = fit.File.FrequenciesHz switch
        {
            null => "one frequency that the log does not name",
            [var only] => $"{only / 1e9:G9} GHz",
            var all => $"{all.Count} frequencies from {all[0] / 1e9:G9} to {all[^1] / 1e9:G9} GHz",
        };
        var elements = $"{fit.Groups.Length} elements of {fit.File.Surface.States!.Count} states";
        yield return $"{elements} in {fit.Nodes[0].GroupCount} groups, at {band}.";
        foreach (var readAs in fit.Nodes.Select(node => node.Log.ReadAs).Distinct())
        {
            yield return $"Read {readAs}.";
        }

        if (fit.File.Surface.DeadElements is [_, ..] idle)
        {
            var named =
                string.Join(", ", idle.Take(MostElementsNamed))
                + (idle.Count > MostElementsNamed ? $" and {idle.Count - MostElementsNamed} more" : "");
            yield return $"Elements that never left state 0, where plans leave them too: {named}.";
        }

        if (fit.Verdict == FitVerdict.Good)
        {
            yield return $"The fit is good: the error on held-out patterns is {Show(fit.HeldOutErrorDb, "F2", "dB rms")}.";
        }
    }

    private static IEnumerable<string> Doubts(RoomFit fit)
    {
        var histories = Math.Pow(fit.File.Surface.States!.Count, fit.Nodes.Max(node => node.DistinctCount));
        if (fit.Verdict != FitVerdict.Good && fit.File.Surface.Groups is not null && histories < Math.Pow(fit.Groups.Length, 2))
        {
            yield return "With so few patterns, elements may have switched together by chance. If so, make a new list, without a log.";
        }

        foreach (var node in fit.Nodes)
        {
            if (node.Log.HasPhase && !node.UsesPhase)
            {
                yield return $"The phases in {node.Log.Path} do not hold between patterns, so only its magnitudes were fitted.";
            }

            if (node.Verdict != FitVerdict.Good)
            {
                yield return Judgement(node);
            }
        }
    }

    private static void AddCharts(HtmlPage page, NodeFit node)
    {
        var score = node.HeldOut;
        if (score.Predictions is [])
        {
            page.Paragraph("With one pattern, none can be held out.");
            return;
        }

        var stride = ((score.Predictions.Length - 1) / MostDots) + 1;
        Prediction[] drawn = [.. score.Predictions.Chunk(stride).Select((chunk, index) => chunk[index % chunk.Length])];
        (double X, double Y)[] levels =
        [
            .. drawn.Select(point => (score.LevelDb(point.Measured), score.LevelDb(point.Predicted))),
        ];
        var (low, high) = (levels.Min(point => point.X), levels.Max(point => point.X));
        var against = new Chart("measured (dB)", "predicted (dB)")
            .Dots(levels)
            .Line(null, [(low, low), (high, high)], isDashed: true);
        var inOrder = new Chart("reading, in the log's order", "predicted less measured (dB)").Dots(
            drawn.Select(point => ((double)point.Row, score.ErrorDbOf(point)))
        );
        page.Figure("held-out", against, "Held-out patterns. A perfect fit lies on the line.")
            .Figure(
                "in-order",
                inOrder,
                "The same errors in order. A slope or a step means that the room or the instrument changed."
            );
        if (node.Log.FrequenciesHz is { Length: > 1 } frequenciesHz)
        {
            var errors = node
                .Own.Predictions.GroupBy(point => point.Frequency)
                .Select(points => (frequenciesHz[points.Key] / 1e9, new FitScore([.. points]).NmseDb));
            page.Figure(
                "by-frequency",
                new Chart("frequency (GHz)", "NMSE (dB)").Line(null, errors),
                "The fit's error on its own patterns, at every frequency. A spike is a frequency at which it failed."
            );
        }
    }

    private static void AddMaps(HtmlPage page, RoomFit fit, int node)
    {
        var channels = fit.File.Channels;
        var side = (int)Math.Sqrt(channels.ElementCount);
        if ((fit.File.IrsColumns ?? (side * side == channels.ElementCount ? side : null)) is not { } columns)
        {
            page.Paragraph("Give --rows and --columns to see the surface.");
            return;
        }

        var paths = channels.CascadeOf((node * channels.SubcarrierCount) + (channels.SubcarrierCount / 2)).ToArray();
        var strongest = paths.Max(path => path.Power()) + double.Epsilon;
        var layout = fit.File.IrsColumns is null ? ", drawn as a square" : "";
        page.Figure(
                "surface-power",
                SurfaceMap.OfLevels([.. paths.Select(path => Units.ToDb(path.Power() / strongest))], columns, floorDb: -20),
                $"Each element's path{layout}, against the strongest."
            )
            .Figure("surface-phase", SurfaceMap.OfPhases([.. paths.Select(path => path.Phase)], columns), "Its phase.");
    }
}
