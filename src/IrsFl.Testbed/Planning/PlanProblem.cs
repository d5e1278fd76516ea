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

    private const double PriceRange = 1e18;
    private readonly long _startedTimestamp = Stopwatch.GetTimestamp();
    private readonly CancellationToken _cancellation;

    public PlanProblem(PackedChannels channels, PlanOptions options, CancellationToken cancellation)
    {
        (Channels, Options, _cancellation) = (channels, options, cancellation);
        var (nodeCount, subcarrierCount) = (channels.Source.NodeCount, channels.SubcarrierCount);
        Beta = options.Beta ?? [.. Enumerable.Repeat(1.0, nodeCount * subcarrierCount)];
        if (Beta.Count != nodeCount * subcarrierCount || !Beta.All(value => value is >= 0 and < 1e250))
        {
            throw new InvalidInputException("beta needs one finite value, 0 or more, for each node and subcarrier.");
        }

        Rule = WeightRule.For(options.Scheme, options.Total, nodeCount);
        var unreachable = Enumerable
            .Range(0, Beta.Count)
            .Where(link => Beta[link] > 0 && channels.LinkPowers[link] == 0)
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

        Prices = new Vector<float>[channels.RowLength];
        PackPrices();
    }

    public PackedChannels Channels { get; }

    public PlanOptions Options { get; }

    public WeightRule Rule { get; }

    public IReadOnlyList<double> Beta { get; }

    /// <summary>The nodes that can be reached. Costs, weights and slopes are indexed like this list.</summary>
    public int[] Nodes { get; }

    /// <summary>beta / N in the packed layout and scale; 0 in lanes that hold no reachable node.</summary>
    public Vector<float>[] Prices { get; }

    public bool IsOutOfTime
    {
        get
        {
            _cancellation.ThrowIfCancellationRequested();
            return Options.TimeBudget is { } budget && Stopwatch.GetElapsedTime(_startedTimestamp) >= budget;
        }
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

    private void PackPrices()
    {
        var (subcarrierCount, lanes) = (Channels.SubcarrierCount, PackedChannels.Lanes);
        double Price(int node, int subcarrier) =>
            Beta[(node * subcarrierCount) + subcarrier] is > 0 and var beta ? beta / Channels.NodePowers[node] : 0;

        var totals = Nodes
            .Select(node => Enumerable.Range(0, subcarrierCount).Sum(subcarrier => Price(node, subcarrier)))
            .Where(total => total > 0)
            .Order()
            .DefaultIfEmpty(1)
            .ToArray();
        var packed = MemoryMarshal.Cast<Vector<float>, float>(Prices.AsSpan());
        foreach (var node in Nodes)
        {
            for (var subcarrier = 0; subcarrier < subcarrierCount; subcarrier++)
            {
                packed[(((node / lanes * subcarrierCount) + subcarrier) * lanes) + (node % lanes)] = (float)
                    Math.Min(Price(node, subcarrier) / totals[totals.Length / 2], PriceRange);
            }
        }
    }
}
