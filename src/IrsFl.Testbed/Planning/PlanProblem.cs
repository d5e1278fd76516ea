using System.Diagnostics;
using System.Numerics;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace IrsFl.Testbed.Planning;

/// <summary>One solve: packed channels and beta, the weight rule over the nodes that can be reached, and when to stop.</summary>
internal sealed class PlanProblem
{
    /// <summary>Added to every |h|², 120 dB below a node's mean, so that an exact null costs much but not infinity.</summary>
    public const float PowerFloor = 1e-12f;

    private const double LargestBeta = 1e18;
    private readonly long _startedTimestamp = Stopwatch.GetTimestamp();
    private readonly CancellationToken _cancellation;

    public PlanProblem(PackedChannels channels, PlanOptions options, CancellationToken cancellation)
    {
        Channels = channels;
        Options = options;
        _cancellation = cancellation;
        var nodeCount = channels.Source.NodeCount;
        var subcarrierCount = channels.SubcarrierCount;
        Beta = options.Beta ?? [.. Enumerable.Repeat(1.0, nodeCount * subcarrierCount)];
        if (Beta.Count != nodeCount * subcarrierCount || !Beta.All(value => value is >= 0 and < 1e250))
        {
            throw new InvalidInputException("beta needs one finite value, 0 or more, for each node and subcarrier.");
        }

        Rule = WeightRule.For(options.Scheme, options.Total, nodeCount);
        var unreachable = Enumerable
            .Range(0, Beta.Count)
            .Where(link => Beta[link] > 0 && channels.Powers[link] == 0)
            .Select(link => link / subcarrierCount)
            .Distinct()
            .ToArray();
        Nodes = [.. Enumerable.Range(0, nodeCount).Except(unreachable)];
        if (Rule.Total > Nodes.Length)
        {
            throw new InvalidInputException(
                Invariant(
                    $"No channel reaches node {string.Join(", node ", unreachable)} (on one subcarrier or all), so the weights "
                )
                    + Invariant(
                        $"cannot sum to {Rule.Total}. Use the scheme 'weights' or 'nodes' with a total of at most {Nodes.Length}."
                    )
            );
        }

        PackedBeta = new Vector<float>[channels.VectorsPerAntenna];
        PackBeta();
    }

    public PackedChannels Channels { get; }

    public PlanOptions Options { get; }

    public WeightRule Rule { get; }

    public IReadOnlyList<double> Beta { get; }

    /// <summary>The nodes that can be reached. Costs, weights and slopes are indexed like this list.</summary>
    public int[] Nodes { get; }

    /// <summary>beta in the packed layout, scaled so that the median node's cost is near 1; 0 in lanes that hold no reachable node.</summary>
    public Vector<float>[] PackedBeta { get; }

    public bool IsOutOfTime
    {
        get
        {
            _cancellation.ThrowIfCancellationRequested();
            return Options.TimeBudget is { } budget && Stopwatch.GetElapsedTime(_startedTimestamp) >= budget;
        }
    }

    /// <summary>A part of this solve on other channels, within what is left of its time.</summary>
    public PlanProblem On(ChannelSet channels, PlanOptions options) =>
        new(
            new PackedChannels(channels),
            options with
            {
                TimeBudget = Options.TimeBudget - Stopwatch.GetElapsedTime(_startedTimestamp),
            },
            _cancellation
        );

    /// <summary>A setting with the best combiner and weights for it. The searches work in single precision; this is exact.</summary>
    /// <param name="setting">The phases or the states.</param>
    /// <param name="states">The board's, or null for free phases.</param>
    /// <param name="start">A combiner to improve.</param>
    /// <param name="newDescents">From random combiners: 0 to 2 while many settings are compared, and null for a full search.</param>
    public Plan Complete(Plan setting, ElementStates? states, Combiner? start = null, int? newDescents = null)
    {
        var (channels, weights) = (Channels.Source.Under(setting, states), new double[Channels.Source.NodeCount]);
        setting = setting with
        {
            Combiner = CombinerSearch.Run(channels, weights.Length, Channels.AntennaCount, Options, start, newDescents),
        };
        var costs = WeightRule.Costs(setting.Combine(channels), Beta, weights.Length);
        var objective = Rule.Choose(costs, weights);
        var meetsTotal = weights.Sum() >= Rule.Total * (1 - 1e-9);
        return setting with { Weights = weights, ObjectiveDb = meetsTotal ? Units.ToDb(objective) : double.PositiveInfinity };
    }

    /// <summary>Runs independent tasks over the cores, each thread with a workspace of its own.</summary>
    public void ForEach<TWorkspace>(int count, Func<TWorkspace> createWorkspace, Action<int, TWorkspace> task)
    {
        var threads = Math.Min(count, Options.MaxThreads ?? Environment.ProcessorCount);
        var next = -1;
        Parallel.For(0, threads, new ParallelOptions { CancellationToken = _cancellation }, _ =>
        {
            var workspace = createWorkspace();
            for (int index; (index = Interlocked.Increment(ref next)) < count;)
            {
                task(index, workspace);
            }
        });
    }

    /// <summary>The results of such tasks, in order. Once the time is up, only the first is still begun.</summary>
    public TResult[] Collect<TWorkspace, TResult>(int count, Func<TWorkspace> createWorkspace, Func<int, TWorkspace, TResult> task)
        where TResult : class
    {
        var found = new TResult?[count];
        ForEach(count, createWorkspace, (index, space) => found[index] = index > 0 && IsOutOfTime ? null : task(index, space));
        return [.. found.OfType<TResult>()];
    }

    /// <summary>Picks the reachable nodes' costs out of their lanes.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Unpack(ReadOnlySpan<Vector<float>> laneCosts, Span<double> costs)
    {
        var lanes = MemoryMarshal.Cast<Vector<float>, float>(laneCosts);
        for (var i = 0; i < Nodes.Length; i++)
        {
            costs[i] = Math.Max(lanes[Nodes[i]], 1e-30);
        }
    }

    private void PackBeta()
    {
        var subcarrierCount = Channels.SubcarrierCount;
        // The packed channels have unit mean power, so beta takes over each node's path loss.
        double Scaled(int node, int subcarrier) =>
            Beta[(node * subcarrierCount) + subcarrier] is > 0 and var beta ? beta / Channels.NodePowers[node] : 0;
        double SumOf(int node) => Enumerable.Range(0, subcarrierCount).Sum(subcarrier => Scaled(node, subcarrier));

        double[] sums = [.. Nodes.Select(SumOf).Where(sum => sum > 0).Order()];
        var median = sums is [] ? 1 : sums[sums.Length / 2];
        var packed = MemoryMarshal.Cast<Vector<float>, float>(PackedBeta.AsSpan());
        foreach (var node in Nodes)
        {
            var (block, lane) = Math.DivRem(node, PackedChannels.Lanes);
            for (var subcarrier = 0; subcarrier < subcarrierCount; subcarrier++)
            {
                var vector = (block * subcarrierCount) + subcarrier;
                packed[(vector * PackedChannels.Lanes) + lane] = (float)Math.Min(Scaled(node, subcarrier) / median, LargestBeta);
            }
        }
    }
}
