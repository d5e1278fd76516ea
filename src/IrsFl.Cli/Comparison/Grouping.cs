namespace IrsFl.Cli.Comparison;

/// <summary>Sorts runs into groups of the same conditions.</summary>
internal static class Grouping
{
    /// <summary>In the order of their conditions, whatever that of the runs. The twins come last.</summary>
    public static List<RunGroup> Of(IReadOnlyList<ComparedRun> runs, List<Remark> remarks)
    {
        var groups = new List<RunGroup>();
        foreach (var alike in runs.GroupBy(Identity))
        {
            var blank = alike.Any(run => run.HasAccuracy) ? alike.Where(run => !run.HasAccuracy).ToArray() : [];
            remarks.AddRange(
                blank.Select(run => new Remark($"A run of seed {run.Seed} has no accuracy, and is left out.", run.Place))
            );
            groups.Add(new RunGroup(alike.Except(blank)));
        }

        groups.Sort((first, second) => Compare(first.Conditions, second.Conditions));
        var twins = runs.Select(Twin).Where(twin => twin.HasAccuracy);
        groups.AddRange(twins.GroupBy(Identity).Select(alike => new RunGroup(alike) { IsTwin = true }));
        return groups;
    }

    private static string Identity(ComparedRun run) => string.Join('\0', run.Conditions.Select(one => $"{one.Key}={one.Value}"));

    private static ComparedRun Twin(ComparedRun run) =>
        run with
        {
            Conditions =
            [
                new Condition(Conditions.SchemeKey, "twin", "error-free twin"),
                .. run.Conditions.Where(condition => Conditions.ShapesTraining(condition.Key)),
            ],
            Rounds = Array.ConvertAll(run.Rounds, at => new Standing(at.TwinAccuracy, double.NaN, double.NaN, double.NaN)),
            NmseDb = double.NaN,
        };

    private static int Compare(IReadOnlyList<Condition> first, IReadOnlyList<Condition> second)
    {
        // What the user made, and the surface at work, get the first colours and the solid lines.
        static (int, double, string) Place(Condition condition) =>
            (
                condition.Value switch
                {
                    "on" or ['o', 'w', 'n', ' ', ..] => -1,
                    "ideal" => 1,
                    _ => 0,
                },
                double.TryParse(condition.Value, out var number) ? number : double.NegativeInfinity,
                condition.Value
            );
        return first.Zip(second, (one, other) => Place(one).CompareTo(Place(other))).FirstOrDefault(order => order != 0);
    }
}
