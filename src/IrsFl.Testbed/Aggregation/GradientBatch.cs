using System.Numerics.Tensors;
using IrsFl.Testbed.Nodes;

namespace IrsFl.Testbed.Aggregation;

/// <summary>One round's gradients, checked. It hands each to its node, and is the only thing that sees them all: to score the round.</summary>
internal sealed class GradientBatch
{
    private const double LargestMagnitude = 1e100;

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
        if (sampleCounts.Count != nodeCount || !sampleCounts.All(count => count is > 0 and < LargestMagnitude))
        {
            throw new InvalidInputException("There must be one sample count, above 0, for each node.");
        }

        var largest = gradients.Select(CheckedLargest).Max();
        Unit = largest is > 0 and < SmallestUnscaled ? Math.ScaleB(1, Math.ILogB(largest)) : 1;
        var allSamples = sampleCounts.Sum();
        FairShares = [.. sampleCounts.Select(count => count / allSamples)];
        var nodes = new LocalGradient[nodeCount];
        var options = new ParallelOptions
        {
            MaxDegreeOfParallelism = gradients[0].Length > ScoredAtOnce ? Environment.ProcessorCount : 1,
        };
        Parallel.For(0, nodeCount, options, node => nodes[node] = new LocalGradient(InUnits(gradients[node])));
        Nodes = nodes;
    }

    /// <summary>The gradients over <see cref="Unit"/>.</summary>
    public IReadOnlyList<LocalGradient> Nodes { get; }

    /// <summary>What a round counts in: 1, or for very small gradients a power of two, by which dividing is exact.</summary>
    public double Unit { get; }

    public int Length => Nodes[0].Entries.Length;

    /// <summary>Each node's share of all samples.</summary>
    public double[] FairShares { get; }

    /// <summary>The energy of the exact weighted mean, and that of the received one's error. No result depends on this.</summary>
    public (double IntendedEnergy, double ErrorEnergy) Score(double[] shares, double[] received)
    {
        var intendedEnergy = 0.0;
        var errorEnergy = 0.0;
        var chunk = new double[Math.Min(Length, ScoredAtOnce)];
        for (var start = 0; start < Length; start += chunk.Length)
        {
            var intended = chunk.AsSpan(0, Math.Min(chunk.Length, Length - start));
            intended.Clear();
            foreach (var (node, gradient) in Nodes.Index())
            {
                TensorPrimitives.MultiplyAdd(gradient.Entries.Slice(start, intended.Length), shares[node], intended, intended);
            }

            intendedEnergy += TensorPrimitives.SumOfSquares<double>(intended);
            TensorPrimitives.Subtract(intended, received.AsSpan(start, intended.Length), intended);
            errorEnergy += TensorPrimitives.SumOfSquares<double>(intended);
        }

        return (intendedEnergy, errorEnergy);
    }

    private static double CheckedLargest(double[] gradient, int node)
    {
        var largest = Math.Abs(TensorPrimitives.MaxMagnitude<double>(gradient));
        if (largest < LargestMagnitude)
        {
            return largest;
        }

        var entry = Array.FindIndex(gradient, value => !(Math.Abs(value) < LargestMagnitude));
        throw new InvalidInputException(
            Invariant($"Entry {entry} of the gradient of node {node} is {gradient[entry]}; entries must be finite and below 1e100.")
        );
    }

    private double[] InUnits(double[] gradient) => Unit == 1 ? gradient : Array.ConvertAll(gradient, entry => entry / Unit);
}
