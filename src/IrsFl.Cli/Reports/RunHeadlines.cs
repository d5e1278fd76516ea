using IrsFl.Testbed;
using IrsFl.Testbed.Benches;
using IrsFl.Testbed.Runs;
using IrsFl.Testbed.Settings;
using static IrsFl.Cli.Reports.HtmlPage;

namespace IrsFl.Cli.Reports;

/// <summary>What the terminal and the report both say of a run.</summary>
internal static class RunHeadlines
{
    public static IEnumerable<string[]> Rows(RunSummary summary)
    {
        var isOnAir = summary.Access is not null;
        var gapDb = summary.PlanGapDb ?? double.NaN;

        // What a scheme of the caller's own tells beside the air is not known.
        var hasSideValues = summary.SideValues > 0 || double.IsFinite(summary.DownlinkValues);
        string[][] rows =
        [
            ["accuracy over the air", Show(summary.Accuracy, "F4")],
            ["accuracy of the error-free twin", Show(summary.IdealAccuracy, "F4")],
            [AddedNoiseLabel.Key, Show(summary.AddedNoiseDb, "G6", "dB above the floor")],
            ["wrong signs in the vote", Show(100 * summary.WrongVoteShare, "G3", "%")],
            ["NMSE, measured", Show(summary.NmseDb, "F1", "dB")],
            ["NMSE, as the server estimates it", Show(summary.EstimatedNmseDb, "F1", "dB")],
            ["NMSE, by the paper's formula", Show(summary.PredictedNmseDb, "F1", "dB")],
            ["receive antennas", summary.Antennas > 1 ? $"{summary.Antennas}" : "-"],
            ["IRS gain for the worst node", Show(summary.IrsGainDb, "F1", "dB")],
            ["last plan, from the best possible", Gap(gapDb, summary.Antennas)],
            ["passes", Show(isOnAir ? summary.Passes : null, "F2", "a round")],
            ["clock time, measured", Show(summary.ClockTimeS * 1e3 / summary.Rounds, "F1", "ms a round")],
            ["air time, measured", Show(summary.AirTimeS * 1e3 / summary.Rounds, "F1", "ms a round")],
            ["side information", Show(hasSideValues ? summary.SideValues : null, "F0", "numbers a node and round")],
            ["on the downlink", Show(summary.DownlinkValues, "F0", "numbers a node and round")],
            ["rounds, retries, recalibrations", $"{summary.Rounds}, {summary.Retries}, {summary.Recalibrations}"],
        ];
        return rows.Where(row => row[1] != "-");
    }

    /// <summary>How the nodes sent and why, who shared a channel, what would lower the error, and any warnings.</summary>
    public static IEnumerable<string> Sentences(RunOutcome run) =>
        new[] { AttendanceSection.Verdict(run), Access(run), Sharing(run.Summary), ErrorSection.Verdict(run), Outvoting(run) }
            .OfType<string>()
            .Concat(run.Summary.Warnings);

    public static string Access(bool tookTurns, string? reason) =>
        $"The nodes {(tookTurns ? "took turns" : "sent together")}{Because(reason)}.";

    public static string? Access(RunOutcome run)
    {
        var summary = run.Summary;
        var turnsCount = run.Rounds.Count(round => round.Access == "turns");
        var togetherCount = run.Rounds.Count(round => round.Access == "together");
        if (turnsCount == 0 || togetherCount == 0)
        {
            return turnsCount + togetherCount == 0 ? null : Access(turnsCount > 0, summary.AccessReason);
        }

        var last = summary.Access == "turns" ? "took turns" : "sent together";
        return $"Of {togetherCount + turnsCount} rounds, the nodes sent together in {togetherCount} and took turns in {turnsCount}. "
            + $"In the last they {last}{Because(summary.AccessReason)}.";
    }

    /// <summary>Null unless the built-in trainer's nodes vote, and hold unlike images.</summary>
    public static string? Outvoting(RunOutcome run) =>
        run.Summary.Data is not null
        && !run.Rounds[^1].IsCallersOwn
        && run.Bench.Training.Shards != Sharding.Iid
        && AggregatorFactory.SchemeOf(run.Bench).SentAs != Modulation.Analog
            ? "The few nodes that hold a class are outvoted on its weights, so a vote learns little. Try training.shards = \"iid\"."
            : null;

    public static string? Sharing(RunSummary summary)
    {
        if (summary.NodesByTransmitter is not { } groups || groups.All(nodes => nodes.Length == 1))
        {
            return null;
        }

        var lists = groups.Select((nodes, transmitter) => $"{string.Join(", ", nodes)} on transmitter {transmitter}");
        return $"Nodes shared transmitters, and so their channels: {string.Join("; ", lists)}.";
    }

    private static string Because(string? reason) =>
        reason switch
        {
            null => "",
            _ when reason.StartsWith("as ", StringComparison.Ordinal) => $", {reason}",
            _ => $", because {reason}",
        };

    // With several antennas, most of the gap may be the bound's own.
    private static string Gap(double gapDb, int antennaCount) =>
        double.IsFinite(gapDb) ? $"within {Math.Max(0, gapDb):F2} dB{(antennaCount > 1 ? " (loose bound)" : "")}" : "-";
}
