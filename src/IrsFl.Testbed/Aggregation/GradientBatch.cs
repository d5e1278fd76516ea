using System.Numerics.Tensors;
using IrsFl.Testbed.Modem;
using IrsFl.Testbed.Nodes;
using IrsFl.Testbed.Signalling;

namespace IrsFl.Testbed.Aggregation;

/// <summary>
/// One round's gradients, checked. It hands each to its node, and is the only thing that sees them all: to score the round.
/// </summary>
internal sealed class GradientBatch
{
    // Powers are squares, and must stay far above the smallest double.
    private const double SmallestUnscaled = 1e-100;
    private const int ScoredAtOnce = 1 << 14;

    public GradientBatch(IReadOnlyList<double[]> gradients, IReadOnlyList<double>? sampleCounts, int nodeCount)
    {
        if (
            gradients.Count != nodeCount
            || gradients[0].Length == 0
            || gradients.Any(gradient => gradient.Length != gradients[0].Length)
        )
        {
            throw new InvalidInputException(
                Invariant(
                    $"The bench has {nodeCount} nodes and needs one gradient from each, all equally long and not empty; there are {gradients.Count}."
                )
            );
        }

        sampleCounts ??= [.. Enumerable.Repeat(1.0, nodeCount)];
        if (sampleCounts.Count != nodeCount || !sampleCounts.All(GradientReport.IsSampleCount) || sampleCounts.Max() == 0)
        {
            throw new InvalidInputException("There must be one sample count for each node, each 0 or more, and not all 0.");
        }

        // A mean over no samples may well be NaN.
        Length = gradients[0].Length;
        gradients = [.. gradients.Zip(sampleCounts, (gradient, count) => count > 0 ? gradient : new double[Length])];
        var largest = InParallel(nodeCount, Length, node => Math.Abs(TensorPrimitives.MaxMagnitude<double>(gradients[node])))
            .Select((magnitude, node) => GradientReport.IsEntry(magnitude) ? magnitude : throw NotFinite(gradients[node], node))
            .Max();
        Unit = largest is > 0 and < SmallestUnscaled ? Math.ScaleB(1, Math.ILogB(largest)) : 1;
        FairShares = SharesOf(sampleCounts);
        Nodes = InParallel(nodeCount, Length, node => new LocalGradient(InUnits(gradients[node])));
        Reports = [.. Nodes.Select(node => node.Report)];
    }

    /// <summary>For gradients that are held on other computers.</summary>
    /// <param name="length">Their entries.</param>
    /// <param name="reports">What each node says of its own.</param>
    /// <param name="sampleCounts">0 for a node that takes no part, which may be all of them.</param>
    /// <param name="copies">All of them, for the score alone; or none.</param>
    public GradientBatch(int length, GradientReport[] reports, double[] sampleCounts, IEnumerable<double[]> copies) =>
        (Length, Reports, FairShares, Nodes) = (
            length,
            [.. reports.Zip(sampleCounts, (report, count) => count > 0 ? report : GradientReport.Silent)],
            SharesOf(sampleCounts),
            [.. copies.Select(copy => new LocalGradient(copy))]
        );

    /// <summary>The gradients over <see cref="Unit"/>; none if the server does not see them.</summary>
    public IReadOnlyList<LocalGradient> Nodes { get; }

    public GradientReport[] Reports { get; }

    /// <summary>What a round counts in: 1, or for very small gradients a power of two, by which dividing is exact.</summary>
    public double Unit { get; } = 1;

    public int Length { get; }

    /// <summary>Each node's share of all samples.</summary>
    public double[] FairShares { get; }

    /// <summary>Writes the exact weighted mean of these runs of the nodes' entries over zeros; or their error-free vote.</summary>
    public static void Intend(
        Func<int, ReadOnlySpan<double>> entriesOf,
        IReadOnlyList<double> shares,
        bool isVote,
        Span<double> intended
    )
    {
        foreach (var (node, share) in shares.Index())
        {
            if (isVote)
            {
                Votes.Tally(entriesOf(node), share, intended);
            }
            else
            {
                TensorPrimitives.MultiplyAdd(entriesOf(node), share, intended, intended);
            }
        }

        if (isVote)
        {
            Votes.Decide(intended);
        }
    }

    public bool IsSameAs(GradientBatch other) =>
        Unit == other.Unit
        && FairShares.SequenceEqual(other.FairShares)
        && Nodes.Zip(other.Nodes).All(pair => pair.First.Entries.SequenceEqual(pair.Second.Entries));

    /// <summary>The energy of the intended mean, and that of the received one's error. No result depends on this.</summary>
    public (double IntendedEnergy, double ErrorEnergy) Score(double[] shares, double[] received, bool isVote)
    {
        (double Intended, double Error) ScoreChunk(int index)
        {
            var start = index * ScoredAtOnce;
            var count = Math.Min(ScoredAtOnce, Length - start);
            Span<double> intended = stackalloc double[count];
            Intend(node => Nodes[node].Entries.Slice(start, count), shares, isVote, intended);
            var intendedEnergy = TensorPrimitives.SumOfSquares<double>(intended);
            if (isVote)
            {
                for (var i = 0; i < count; i++)
                {
                    // Either sign is right for a tie.
                    intended[i] -= intended[i] == 0 ? 0 : received[start + i];
                }
            }
            else
            {
                TensorPrimitives.Subtract(intended, received.AsSpan(start, count), intended);
            }

            return (intendedEnergy, TensorPrimitives.SumOfSquares<double>(intended));
        }

        var chunks = InParallel((Length + ScoredAtOnce - 1) / ScoredAtOnce, Length, ScoreChunk);
        return (chunks.Sum(chunk => chunk.Intended), chunks.Sum(chunk => chunk.Error));
    }

    private static double[] SharesOf(IReadOnlyList<double> sampleCounts)
    {
        var allSamples = sampleCounts.Sum();
        return [.. sampleCounts.Select(count => count > 0 ? count / allSamples : 0)];
    }

    // Short gradients are not worth waking another thread for.
    private static T[] InParallel<T>(int count, int gradientLength, Func<int, T> work)
    {
        var results = new T[count];
        var options = new ParallelOptions
        {
            MaxDegreeOfParallelism = gradientLength > ScoredAtOnce ? Environment.ProcessorCount : 1,
        };
        Parallel.For(0, count, options, index => results[index] = work(index));
        return results;
    }

    public static InvalidInputException NotFinite(double[] gradient, int node)
    {
        var entry = Array.FindIndex(gradient, value => !GradientReport.IsEntry(value));
        return new InvalidInputException(
            Invariant($"Entry {entry} of the gradient of node {node} is {gradient[entry]}; entries must be finite and below 1e100.")
        );
    }

    private double[] InUnits(double[] gradient) => Unit == 1 ? gradient : Array.ConvertAll(gradient, entry => entry / Unit);
}
