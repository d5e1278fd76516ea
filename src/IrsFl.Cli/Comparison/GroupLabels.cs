using IrsFl.Cli.Figures;

namespace IrsFl.Cli.Comparison;

/// <summary>Names groups by what differs among them, and gives groups that have something in common a like look.</summary>
internal sealed class GroupLabels
{
    private readonly IReadOnlyList<RunGroup> _groups;
    private readonly ILookup<string, Condition> _byKey;
    private readonly List<string> _differing;

    public GroupLabels(IReadOnlyList<RunGroup> groups)
    {
        _groups = groups;
        _byKey = groups.SelectMany(group => group.Conditions).ToLookup(condition => condition.Key);
        _differing =
        [
            .. _byKey.Where(key => key.DistinctBy(one => one.Value).Count() > 1).Select(key => key.Key).OrderBy(Conditions.Rank),
        ];
        foreach (var alike in groups.GroupBy(LabelOf))
        {
            foreach (var (index, group) in alike.Index())
            {
                group.Label = alike.Count() == 1 ? alike.Key : $"{alike.Key} ({index + 1})";
            }
        }
    }

    /// <summary>The conditions on which all groups that have them agree.</summary>
    public IEnumerable<Condition> Shared => _byKey.Where(key => !_differing.Contains(key.Key)).Select(key => key.First());

    /// <summary>Colour and marker follow a label's first part, and the dashes the rest, if there are few enough of those.</summary>
    public Pen PenOf(RunGroup group)
    {
        if (group.IsTwin)
        {
            return Pen.Reference;
        }

        RunGroup[] drawn = [.. _groups.Where(other => !other.IsTwin)];
        var first = _differing.Find(key => drawn.Select(other => Join(Parts(other, [key]))).Distinct().Count() > 1) ?? "";
        string Head(RunGroup other) => Join(Parts(other, [first]));
        string Rest(RunGroup other) => Join(Parts(other, _differing.SkipWhile(key => key != first).Skip(1)));
        var (heads, rests) = (drawn.Select(Head).Distinct().ToList(), drawn.Select(Rest).Distinct().ToList());
        var index = Array.IndexOf(drawn, group);
        return
            rests.Count is > 1 and <= Pen.DashCount && drawn.DistinctBy(other => (Head(other), Rest(other))).Count() == drawn.Length
            ? new Pen(heads.IndexOf(Head(group)), rests.IndexOf(Rest(group)))
            : new Pen(index, index);
    }

    private static string Join(IEnumerable<string> parts) => string.Join(", ", parts);

    private static string? BaseOf(RunGroup group) => group.Runs[0][Conditions.BaseKey]?.Value;

    private string LabelOf(RunGroup group)
    {
        // Every group has a scheme, but beside a twin alone it may not be what differs.
        var isOneScheme = _groups.Where(other => !other.IsTwin).DistinctBy(other => other.Conditions[0].Value).Count() == 1;
        var keys = isOneScheme && !group.IsTwin ? _differing.Except([Conditions.SchemeKey]) : _differing;
        return Join(Parts(group, keys)) is not "" and var label ? label
            : Join(Parts(group, keys, namesUnset: true)) is not "" and var unset ? unset
            : group.Conditions[0].Label;
    }

    private IEnumerable<string> Parts(RunGroup group, IEnumerable<string> keys, bool namesUnset = false)
    {
        // Benches differ in many defaults, which their names stand for.
        bool GoesWithoutSaying(Condition condition) =>
            condition.IsDefault
            && _groups.All(other =>
                other.Runs[0][condition.Key] is not { IsDefault: false } || (!group.IsTwin && BaseOf(other) != BaseOf(group))
            );
        // Such as two data sets in folders of one name.
        bool IsAmbiguous(Condition condition) =>
            _byKey[condition.Key].Any(other => other.Label == condition.Label && other.Value != condition.Value);
        return keys.Select(key => group.Runs[0][key])
            .OfType<Condition>()
            .Where(condition => (namesUnset || condition.Value != "") && !GoesWithoutSaying(condition))
            .Select(condition =>
                !IsAmbiguous(condition) ? condition.Label
                : condition.Value.Contains(condition.Label, StringComparison.Ordinal) ? condition.Value
                : $"{condition.Label} ({condition.Value.Split('/')[^1]})"
            );
    }
}
