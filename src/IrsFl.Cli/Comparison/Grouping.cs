namespace IrsFl.Cli.Comparison;

/// <summary>Sorts runs into groups of the same conditions.</summary>
internal static class Grouping
{
    // A run's bench file holds what its receiver made of these keys, and a sweep's what was asked for.
    private static readonly (string Key, Func<double, double> Tolerance)[] ReadBack =
    [
        ("radio.sample_rate_hz", rateHz => 1e-3 * rateHz),
        ("receiver.gain_db", _ => 0.5),
    ];

    /// <summary>In the order of their conditions, whatever that of the runs. The twins come last.</summary>
    public static List<RunGroup> Of(IReadOnlyList<ComparedRun> found, List<Remark> remarks)
    {
        var groups = new List<RunGroup>();
        var runs = ReadBack.Aggregate(found, (sofar, key) => Level(sofar, key.Key, key.Tolerance, remarks));
        foreach (var alike in runs.GroupBy(Identity))
        {
            var blank = alike.Any(run => run.HasAccuracy) ? alike.Where(run => !run.HasAccuracy).ToArray() : [];
            remarks.AddRange(
                blank.Select(run => new Remark($"A run of seed {run.Seed} has no accuracy, and is left out.", run.Place))
            );
            groups.Add(new RunGroup(alike.Except(blank)));
        }

        groups.Sort((first, second) => Compare(first.Conditions, second.Conditions));
        // The scheme ideal is the twin, under another name.
        var ideal = runs.Where(run => run[Conditions.SchemeKey]!.Value == "ideal").Select(Twin).Select(Identity).ToHashSet();
        var twins = runs.Select(Twin).Where(twin => twin.HasAccuracy && !ideal.Contains(Identity(twin)));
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

    // A value that was read back takes the nearest that a sweep asked for, or else that of an earlier run.
    private static ComparedRun[] Level(
        IReadOnlyList<ComparedRun> runs,
        string key,
        Func<double, double> tolerance,
        List<Remark> remarks
    )
    {
        static double Number(Condition condition) =>
            double.Parse(condition.Value, System.Globalization.CultureInfo.InvariantCulture);
        var known = runs.Where(run => !run.IsReadBack).Select(run => run[key]).OfType<Condition>().Distinct().ToList();
        var taken = new Dictionary<string, Condition>();
        // Round values are the likeliest to be what was asked for.
        foreach (
            var read in runs.Select(run => run[key])
                .OfType<Condition>()
                .DistinctBy(read => read.Value)
                .OrderBy(read => read.Value.Length)
        )
        {
            double Distance(Condition other) => Math.Abs(Number(other) - Number(read));
            if (known.MinBy(Distance) is not { } nearest || Distance(nearest) >= tolerance(Number(read)))
            {
                known.Add(read);
            }
            else if (nearest.Value != read.Value)
            {
                taken[read.Value] = nearest;
                var places = runs.Where(run => run[key]?.Value == read.Value).Select(run => run.Place);
                remarks.Add(
                    new($"{key} was read back as {read.Value}, which is taken for {nearest.Value}.", [.. places])
                    {
                        IsForCaptions = false,
                    }
                );
            }
        }

        Condition Levelled(Condition condition) =>
            condition.Key == key ? taken.GetValueOrDefault(condition.Value, condition) : condition;
        return [.. runs.Select(run => run with { Conditions = [.. run.Conditions.Select(Levelled)] })];
    }
}
