using System.Numerics;
using IrsFl.Testbed.Calibration.Fitting.Logs;
using IrsFl.Testbed.Formats;
using IrsFl.Testbed.Planning;

namespace IrsFl.Testbed.Calibration.Fitting;

/// <summary>Channels fitted to logs of one board, a node for each log.</summary>
/// <param name="Nodes">Each log's fit.</param>
/// <param name="Groups">Each element's group; -1 for one that never left state 0.</param>
/// <param name="File">The channels, with their states and groups.</param>
internal sealed record RoomFit(IReadOnlyList<NodeFit> Nodes, int[] Groups, ChannelFile File)
{
    public const int MaxGroups = 2048;
    private const int MaxDesignEntries = 1 << 26;

    public FitVerdict Verdict => Nodes.Max(node => node.Verdict);

    public int PatternsNeeded => Nodes.Max(node => node.PatternsNeeded);

    /// <summary>The rms over the nodes.</summary>
    public double HeldOutErrorDb => Math.Sqrt(Nodes.Average(node => Math.Pow(node.HeldOut.ErrorDb, 2)));

    public static RoomFit Of(
        IReadOnlyList<PatternLog> logs,
        ElementProfile profile,
        long seed,
        Observer observer,
        CancellationToken cancellation,
        bool keepsOutliers = false
    )
    {
        CheckAlike(logs);
        var groups = Coverage.Groups([.. logs.SelectMany(log => log.Patterns)]);
        CheckSize(logs, groups);
        var (frequenciesHz, frequencyCount) = (logs[0].FrequenciesHz, logs[0].FrequencyCount);
        var states = States(profile, frequenciesHz);
        StateLevels[] levels = [.. Enumerable.Range(0, frequencyCount).Select(frequency => new StateLevels(states, frequency))];
        var direct = new Complex[logs.Count * frequencyCount];
        var cascade = new Complex[direct.Length * groups.Length];
        var nodes = new List<NodeFit>();
        foreach (var log in logs)
        {
            var fit = new NodeFitter(log, groups, Array.ConvertAll(levels, level => level.Levels), seed, cancellation)
                .Fit(keepsOutliers ? 0 : OutlierScreen.MostPasses);
            foreach (var (frequency, link) in fit.Links.Index())
            {
                var index = (nodes.Count * frequencyCount) + frequency;
                var paths = cascade.AsSpan(index * groups.Length, groups.Length);
                direct[index] = levels[frequency].ToLink(link.Constant, link.Paths, groups, frequency, paths);
            }

            nodes.Add(fit);
            if (logs.Count > 1)
            {
                observer.Progress("fitting", nodes.Count, logs.Count, "");
            }
        }

        var groupCount = groups.Max() + 1;
        var surface = new Surface
        {
            States = states,
            Groups =
                groupCount < groups.Count(group => group >= 0)
                    ? Array.ConvertAll(groups, group => group < 0 ? groupCount : group)
                    : null,
            DeadElements = [.. Enumerable.Range(0, groups.Length).Where(element => groups[element] < 0)],
        };
        var file = new ChannelFile(new ChannelSet(logs.Count, frequencyCount, direct, cascade), surface)
        {
            FrequenciesHz = frequenciesHz,
        };
        return new RoomFit(nodes, groups, file);
    }

    private static ElementStates States(ElementProfile profile, double[]? frequenciesHz)
    {
        if (frequenciesHz is not null)
        {
            return ElementStates.Tabulate(profile.States.Count, frequenciesHz.Length, (state, j) =>
                profile.States[state].At(frequenciesHz[j])
            );
        }

        return profile.States.All(state => state.Values.Distinct().Count() == 1)
            ? ElementStates.Tabulate(profile.States.Count, 1, (state, _) => profile.States[state].Values[0])
            : throw new InvalidInputException(
                "The profile changes with frequency, and the log names none; give --carrier in Hz."
            );
    }

    private static void CheckAlike(IReadOnlyList<PatternLog> logs)
    {
        var first = logs[0];
        foreach (var log in logs)
        {
            if (log.Patterns[0].Length != first.Patterns[0].Length)
            {
                throw new InvalidInputException(
                    Invariant(
                        $"{log.Path} has {log.Patterns[0].Length} elements, but {first.Path} has {first.Patterns[0].Length}."
                    )
                );
            }

            if (!PatternLog.AreSame(first.FrequenciesHz, log.FrequenciesHz))
            {
                throw new InvalidInputException(
                    $"{log.Path} and {first.Path} differ in their frequencies; choose one that both have with --carrier. "
                        + "If each is of one tone, give --carrier and a --bandwidth that holds both."
                );
            }
        }
    }

    private static void CheckSize(IReadOnlyList<PatternLog> logs, int[] groups)
    {
        var groupCount = groups.Max() + 1;
        if (groupCount == 0)
        {
            throw new InvalidInputException($"{logs[0].Path}: no element ever leaves state 0, so there is nothing to fit.");
        }

        var longest = logs.MaxBy(log => log.Patterns.Length)!;
        if (groupCount > MaxGroups || (long)groupCount * longest.Patterns.Length > MaxDesignEntries)
        {
            throw new InvalidInputException(
                Invariant($"{longest.Path}: {longest.Patterns.Length} patterns of {groupCount} groups are past the limits of ")
                    + Invariant($"{MaxGroups} groups and {MaxDesignEntries} patterns x groups.")
            );
        }

        if ((long)logs.Count * logs[0].FrequencyCount * groups.Length > ChannelSet.MaxCascadeEntries)
        {
            throw new InvalidInputException(
                Invariant(
                    $"Logs x frequencies x elements is past the limit of {ChannelSet.MaxCascadeEntries}; give --carrier."
                )
            );
        }
    }
}
