using MathNet.Numerics.Distributions;

namespace IrsFl.Testbed.Learning;

/// <summary>Ways to deal the training images out to nodes. Each gives every node at least one image, by index.</summary>
internal static class Shards
{
    public static int[][] SortedByLabel(byte[] labels, int nodeCount) =>
        Cut([.. ByClass(labels).SelectMany(images => images)], nodeCount);

    public static int[][] Iid(byte[] labels, int nodeCount, long seed)
    {
        int[] images = [.. Enumerable.Range(0, labels.Length)];
        new SeededRandom(seed, "iid shards").Shuffle(images.AsSpan());
        return [.. Cut(images, nodeCount).Select(shard => shard.Order().ToArray())];
    }

    /// <summary>Each class is split in proportions drawn from a Dirichlet distribution; a small alpha makes them uneven.</summary>
    public static int[][] Dirichlet(byte[] labels, int nodeCount, double alpha, long seed)
    {
        var random = new SeededRandom(seed, "dirichlet shards");
        var source = new RandomAdapter(random);
        var shards = Enumerable.Range(0, nodeCount).Select(_ => new List<int>()).ToArray();
        foreach (var images in ByClass(labels))
        {
            random.Shuffle(images.AsSpan());
            double[] shares = [.. shards.Select(_ => Gamma.Sample(source, alpha, 1) + 1e-300)];
            var total = shares.Sum();
            var start = 0;
            var cumulative = 0.0;
            for (var node = 0; node < nodeCount; node++)
            {
                cumulative += shares[node];
                var end = (int)Math.Round(images.Length * cumulative / total);
                shards[node].AddRange(images[start..end]);
                start = end;
            }
        }

        foreach (var empty in shards.Where(shard => shard is []))
        {
            var largest = shards.MaxBy(shard => shard.Count)!;
            empty.Add(largest[^1]);
            largest.RemoveAt(largest.Count - 1);
        }

        return [.. shards.Select(shard => shard.Order().ToArray())];
    }

    private static IEnumerable<int[]> ByClass(byte[] labels) =>
        Enumerable
            .Range(0, labels.Length)
            .GroupBy(image => (int)labels[image])
            .OrderBy(group => group.Key)
            .Select(group => group.ToArray());

    private static int[][] Cut(int[] images, int nodeCount)
    {
        int Edge(int node) => (int)((long)images.Length * node / nodeCount);
        return [.. Enumerable.Range(0, nodeCount).Select(node => images[Edge(node)..Edge(node + 1)])];
    }

    private sealed class RandomAdapter(SeededRandom random) : Random(0)
    {
        public override double NextDouble() => random.NextDouble();

        protected override double Sample() => random.NextDouble();
    }
}
