using IrsFl.Testbed.Aggregation;
using IrsFl.Testbed.Learning;
using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Experiments;

/// <summary>The built-in model, and if wanted its error-free twin, trained round by round.</summary>
internal sealed class Trainer
{
    private readonly double _learningRate;
    private readonly double[] _shardSizes;

    public Trainer(BenchSettings bench, Dataset data, bool withTwin, int maxThreads)
    {
        var (training, nodeCount) = (bench.Training, bench.Nodes.Count);
        var labels = data.Training.Labels[..Math.Min(training.Images ?? int.MaxValue, data.Training.Count)];
        var shards = labels.Length < nodeCount
            ? throw new InvalidInputException(Invariant($"{data.Name}: {labels.Length} training images are too few for {nodeCount} nodes."))
            : training.Shards switch
            {
                Sharding.Iid => Shards.Iid(labels, nodeCount, bench.Seed),
                Sharding.Dirichlet => Shards.Dirichlet(labels, nodeCount, training.DirichletAlpha, bench.Seed),
                _ => Shards.SortedByLabel(labels, nodeCount),
            };
        (_learningRate, _shardSizes) = (training.LearningRate, [.. shards.Select(shard => (double)shard.Length)]);
        Model = new SoftmaxModel(data, shards, training.PixelScale, maxThreads);
        // The exact weighted mean is the gradient over all images, whoever holds them.
        Twin = withTwin ? new SoftmaxModel(data, [[.. Enumerable.Range(0, labels.Length)]], training.PixelScale, maxThreads) : null;
        var random = new SeededRandom(bench.Seed, "initial weights");
        foreach (ref var weight in training.InitialWeightStd > 0 ? Model.Parameters.AsSpan() : [])
        {
            weight = training.InitialWeightStd * random.NextGaussian();
        }

        Model.Parameters.CopyTo(Twin?.Parameters ?? Model.Parameters, 0);
    }

    public SoftmaxModel Model { get; }

    public SoftmaxModel? Twin { get; }

    /// <summary>One round. If the aggregator throws, neither model has changed.</summary>
    public (RoundRecord Record, double[] Mean) Step(Aggregator aggregator, CancellationToken cancellation)
    {
        var gradients = Model.ComputeGradients();
        InvalidInputException.At(Invariant($"Training diverged in round {aggregator.RoundsDone + 1}; lower training.learning_rate"), () => GradientBatch.Check(gradients));
        var result = aggregator.Aggregate(gradients, _shardSizes, cancellation);
        Model.Step(result.Mean, _learningRate);
        Twin?.Step(Twin.ComputeGradients()[0], _learningRate);
        return (RoundRecord.Of(aggregator.RoundsDone, result) with { Accuracy = Model.MeasureAccuracy(), IdealAccuracy = Twin?.MeasureAccuracy() ?? double.NaN }, result.Mean);
    }
}
