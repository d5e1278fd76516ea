using IrsFl.Cli.Figures;

namespace IrsFl.Cli.Comparison;

/// <summary>Names groups by what differs among them, and gives groups that have something in common a like look.</summary>
internal sealed class GroupLabels
{
    // What fills a legend's line at a column's width.
    private const int LongestLabel = 52;
    private readonly IReadOnlyList<RunGroup> _groups;
    private readonly ILookup<string, Condition> _byKey;
    private readonly List<string> _differing;
    private readonly List<string> _named;

    public GroupLabels(IReadOnlyList<RunGroup> groups)
    {
        _groups = groups;
        _byKey = groups.SelectMany(group => group.Conditions).ToLookup(condition => condition.Key);
        _differing =
        [
            .. _byKey.Where(key => key.DistinctBy(one => one.Value).Count() > 1).Select(key => key.Key).OrderBy(Conditions.Rank),
        ];
        _named = [.. _differing];
        // A key that only goes along with others gives way, and is left to the caption.
        foreach (var key in Enumerable.Reverse(_differing).Where(key => key is not (Conditions.SchemeKey or Conditions.OriginKey)))
        {
            int DistinctCount(IEnumerable<string> keys) => groups.Select(group => Join(Parts(group, keys))).Distinct().Count();
            if (
                groups.Any(group => Join(Parts(group, _named)).Length > LongestLabel)
                && DistinctCount(_named.Except([key])) == DistinctCount(_named)
            )
            {
                _named.Remove(key);
            }
        }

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

    /// <summary>What else sets this group apart; empty if its label says it all.</summary>
    public string Unnamed(RunGroup group) => Join(Parts(group, _differing.Except(_named)));

    /// <summary>Colour and marker follow a label's first part, and the dashes the rest, if there are few enough of those.</summary>
    public Pen PenOf(RunGroup group)
    {
        if (group.IsTwin)
        {
            return Pen.Reference;
        }

        RunGroup[] drawn = [.. _groups.Where(other => !other.IsTwin)];
        var first = _named.Find(key => drawn.Select(other => Join(Parts(other, [key]))).Distinct().Count() > 1) ?? "";
        string Head(RunGroup other) => Join(Parts(other, [first]));
        string Rest(RunGroup other) => Join(Parts(other, _named.SkipWhile(key => key != first).Skip(1)));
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
        var keys = isOneScheme && !group.IsTwin ? _named.Except([Conditions.SchemeKey]) : _named;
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
