namespace IrsFl.Testbed.Learning;

/// <summary>
/// Who trains in a round, and on which images. Every draw follows from the seed, the round and the node, so the twin, a resumed run
/// and a node on another computer all make the same.
/// </summary>
/// <param name="LocalSteps">A node's steps of gradient descent between two rounds.</param>
/// <param name="BatchSize">The images in each; null for the whole shard.</param>
/// <param name="Participation">The share of the nodes that is drawn.</param>
/// <param name="LearningRate">The size of a step.</param>
/// <param name="Seed">The run's.</param>
internal sealed record FedAvg(int LocalSteps, int? BatchSize, double Participation, double LearningRate, long Seed)
{
    /// <summary>For each node, whether it takes part. Their number is the nearest to the share, and at least one.</summary>
    public bool[] DrawNodes(int round, int nodeCount)
    {
        var isDrawn = new bool[nodeCount];
        isDrawn.AsSpan(0, Math.Max(1, (int)Math.Round(Participation * nodeCount, MidpointRounding.AwayFromZero))).Fill(true);
        new SeededRandom(Seed, "participants", round).Shuffle(isDrawn.AsSpan());
        return isDrawn;
    }

    /// <summary>
    /// The images of each local step; null stands for the whole shard. The node walks through its shard in a random order, and
    /// shuffles it again when too few are left for a batch.
    /// </summary>
    public IEnumerable<int[]?> DrawBatches(int round, int node, int[] shard)
    {
        if (BatchSize is not { } size || size >= shard.Length)
        {
            return Enumerable.Repeat<int[]?>(null, LocalSteps);
        }

        var random = new SeededRandom(Seed, "batches", round, node);
        IEnumerable<int[]> Epoch()
        {
            int[] order = [.. shard];
            random.Shuffle(order.AsSpan());
            return order.Chunk(size).Take(shard.Length / size);
        }

        return Enumerable.Range(0, LocalSteps).SelectMany(_ => Epoch()).Take(LocalSteps);
    }
}
