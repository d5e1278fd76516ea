using IrsFl.Cli.Reports;

namespace IrsFl.Cli.Comparison;

/// <summary>Runs in their groups, and the words for what they were run on.</summary>
internal sealed class RunComparison
{
    private const int MostSettingsInCaption = 12;

    public RunComparison(RunFinder found)
    {
        Remarks = [.. found.Remarks];
        Groups = Grouping.Of(found.Runs, Remarks);
        Labels = new GroupLabels(Groups);
        Runs = [.. Groups.Where(group => !group.IsTwin).SelectMany(group => group.Runs)];
        Remarks.AddRange(
            from grouped in Groups
            from remark in grouped.Remarks()
            group (grouped.Label, Remark: remark) by remark.Text into alike
            select alike.First().Remark with
            {
                Text = $"{alike.Key} ({string.Join("; ", alike.Select(one => one.Label))}).",
                Places = [.. alike.SelectMany(one => one.Remark.Places)],
            }
        );
    }

    public List<RunGroup> Groups { get; }

    public GroupLabels Labels { get; }

    public List<Remark> Remarks { get; }

    public ComparedRun[] Runs { get; }

    /// <summary>For a caption of these groups: simulated or measured, on what, and over how many seeds.</summary>
    public string Describe(IReadOnlyList<RunGroup> groups)
    {
        ComparedRun[] runs = [.. groups.SelectMany(group => group.Runs)];
        static string Either(IEnumerable<string?> names) => string.Join(" or ", names.OfType<string>().Distinct());
        var benches = Either(runs.Where(run => run.IsSimulated).Select(run => run[Conditions.BaseKey]?.Value));
        var origins = runs.Select(run => SimulatedLabel.Origin(run.IsSimulated, run.SimulatedOn)).Distinct().ToArray();
        string[] setup =
        [
            benches == "" ? "" : $"bench {benches}",
            Either(runs.Select(run => run.Data.Name is { } name ? $"data {name}" : "the trainer's own data")),
            .. SharedSettings(groups),
        ];
        string[] sentences =
        [
            Either(origins.Select((origin, i) => i == 0 ? origin : origin.ToLowerInvariant()))
                + $"{(origins is [_] ? "" : ", as labelled")}: {string.Join(", ", setup.Where(part => part != ""))}.",
            Seeds(groups),
            groups.Any(group => group.IsTwin) ? "The twin trains on the exact mean." : "",
            runs.Any(run => run.IsSimulated && run[Conditions.SurfaceKey]?.Value == Conditions.IdleSurface)
                ? SettingLabel.IdleSurface
                : "",
            AddedNoiseLabel.Notice(runs.Select(run => run.AddedNoiseDb)),
            runs.Any(run => run.Data.IsSynthetic) ? RunReport.SyntheticNotice : "",
            .. Remarks.Where(remark => remark.IsForCaptions).Select(remark => remark.Text).Distinct(),
        ];
        return string.Join(' ', sentences.Where(sentence => sentence != ""));
    }

    private static string Seeds(IReadOnlyList<RunGroup> groups)
    {
        var (least, most) = (groups.Min(group => group.Seeds.Length), groups.Max(group => group.Seeds.Length));
        var count = least == most ? $"{most}" : $"{least} to {most}";
        return most == 1 ? "One seed." : $"Means of {count} seeds, with 95 % confidence intervals by Student's t.";
    }

    private string[] SharedSettings(IReadOnlyList<RunGroup> groups)
    {
        // The first four have sentences of their own, and the devices' addresses are in the report.
        bool IsWorthSaying(Condition condition) =>
            condition.Key is not (Conditions.BaseKey or Conditions.DataKey or Conditions.OriginKey or AddedNoiseLabel.Key)
            && condition.Key is not ("nodes.devices" or "receiver.device")
            && groups.Any(group => group.Runs[0][condition.Key] is not null)
            && !condition.IsDefault;
        var schemes = Runs.Select(run => run.Conditions[0]).DistinctBy(scheme => scheme.Value).ToArray();
        string[] settings =
        [
            .. schemes is [var only] ? [$"scheme {only.Label}"] : Array.Empty<string>(),
            .. Labels.Shared.Where(one => one.Key != Conditions.SchemeKey && IsWorthSaying(one)).Select(one => one.Label),
        ];
        return settings.Length <= MostSettingsInCaption + 1
            ? settings
            : [.. settings[..MostSettingsInCaption], $"and {settings.Length - MostSettingsInCaption} more changes"];
    }
}
