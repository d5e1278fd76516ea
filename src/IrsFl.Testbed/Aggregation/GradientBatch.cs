using System.Numerics.Tensors;
using System.Runtime.CompilerServices;

namespace IrsFl.Testbed.Aggregation;

/// <summary>One round's gradients, checked, with the statistics that the nodes tell the server beside the air.</summary>
internal sealed class GradientBatch
{
    /// <summary>The mean and the variance.</summary>
    public const int StatisticCount = 2;

    private const double LargestMagnitude = 1e100;

    public GradientBatch(int round, IReadOnlyList<double[]> gradients, IReadOnlyList<double>? sampleCounts, int nodeCount)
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

        Check(gradients);
        (Round, Gradients, FairShares) = (round, gradients, [.. sampleCounts.Select(count => count / sampleCounts.Sum())]);
        // Summing would round a constant away from itself.
        Means =
        [
            .. gradients.Select(gradient =>
                gradient.AsSpan().ContainsAnyExcept(gradient[0]) ? TensorPrimitives.Average<double>(gradient) : gradient[0]
            ),
        ];
        Variances = [.. gradients.Select((gradient, node) => CentredEnergy(gradient, Means[node]) / Length)];
    }

    /// <summary>Counted from 1.</summary>
    public int Round { get; }

    public IReadOnlyList<double[]> Gradients { get; }

    public int Length => Gradients[0].Length;

    /// <summary>Each node's share of all samples.</summary>
    public double[] FairShares { get; }

    public double[] Means { get; }

    /// <summary>The paper's delta.</summary>
    public double[] Variances { get; }

    public bool IsConstant => Variances.All(variance => variance == 0);

    public static void Check(IReadOnlyList<double[]> gradients)
    {
        foreach (var (node, gradient) in gradients.Index())
        {
            if (!(Math.Abs(TensorPrimitives.MaxMagnitude<double>(gradient)) < LargestMagnitude))
            {
                var entry = Array.FindIndex(gradient, value => !(Math.Abs(value) < LargestMagnitude));
                throw new InvalidInputException(
                    Invariant(
                        $"Entry {entry} of the gradient of node {node} is {gradient[entry]}; entries must be finite and below 1e100."
                    )
                );
            }
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static double CentredEnergy(ReadOnlySpan<double> values, double mean)
    {
        var energy = 0.0;
        foreach (var value in values)
        {
            energy += (value - mean) * (value - mean);
        }

        return energy;
    }

    /// <summary>K x N signal powers (beta) when each node's energy is spread evenly, with so many entries in a cell.</summary>
    public double[] EvenPowers(int subcarrierCount, int entriesPerCell) =>
        [.. Variances.SelectMany(variance => Enumerable.Repeat(entriesPerCell * variance, subcarrierCount))];

    /// <summary>The exact weighted mean of the entries from start on.</summary>
    public void Mix(double[] shares, int start, Span<double> mean)
    {
        mean.Clear();
        for (var node = 0; node < shares.Length; node++)
        {
            TensorPrimitives.MultiplyAdd(Gradients[node].AsSpan(start, mean.Length), shares[node], mean, mean);
        }
    }
}
