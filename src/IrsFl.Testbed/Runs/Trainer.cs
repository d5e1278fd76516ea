using System.Numerics.Tensors;
using IrsFl.Testbed.Aggregation;
using IrsFl.Testbed.Learning;
using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Runs;

/// <summary>The built-in model, and if wanted its error-free twin, trained round by round.</summary>
internal sealed class Trainer
{
    private readonly SoftmaxLearner _learner;
    private readonly double _learningRate;
    private readonly double[] _shardSizes;
    private readonly SoftmaxLearner? _twinLearner;
    private Task<(double[] Parameters, double Accuracy)>? _twinStep;

    public Trainer(BenchSettings bench, Dataset data, bool withTwin, int maxThreads)
    {
        var (training, nodeCount) = (bench.Training, bench.Nodes.Count);
        var labels = data.Training.Labels[..Math.Min(training.Images ?? int.MaxValue, data.Training.Count)];
        var shards =
            labels.Length < nodeCount
                ? throw new InvalidInputException(
                    Invariant($"{data.Name}: {labels.Length} training images are too few for {nodeCount} nodes.")
                )
                : training.Shards switch
                {
                    Sharding.Iid => Shards.Iid(labels, nodeCount, bench.Seed),
                    Sharding.Dirichlet => Shards.Dirichlet(labels, nodeCount, training.DirichletAlpha, bench.Seed),
                    _ => Shards.SortedByLabel(labels, nodeCount),
                };
        (_learningRate, _shardSizes) = (training.LearningRate, [.. shards.Select(shard => (double)shard.Length)]);
        _learner = new SoftmaxLearner(data, shards, training.PixelScale, maxThreads);
        var random = new SeededRandom(bench.Seed, "initial weights");
        Model =
        [
            .. Enumerable
                .Range(0, _learner.ParameterCount)
                .Select(_ => training.InitialWeightStd > 0 ? training.InitialWeightStd * random.NextGaussian() : 0),
        ];
        (Twin, _twinLearner) = withTwin ? (Model.ToArray(), _learner.Fork()) : (null, null);
    }

    public double[] Model { get; }

    public double[]? Twin { get; }

    /// <summary>One round. If the aggregator throws, neither model has changed.</summary>
    public (RoundRecord Record, double[] Mean) Step(Aggregator aggregator, CancellationToken cancellation)
    {
        _twinStep ??= StartTwinStep();
        var gradients = _learner.ComputeGradients(Model);
        InvalidInputException.At(
            Invariant($"Training diverged in round {aggregator.RoundsDone + 1}; lower training.learning_rate"),
            () => GradientBatch.Check(gradients)
        );
        var result = aggregator.Aggregate(gradients, _shardSizes, cancellation);
        TensorPrimitives.MultiplyAdd(result.Mean, -_learningRate, Model, Model);
        var (record, twin) = (
            RoundRecord.Of(aggregator.RoundsDone, result) with
            {
                Accuracy = _learner.MeasureAccuracy(Model),
            },
            _twinStep?.GetAwaiter().GetResult()
        );
        twin?.Parameters.CopyTo(Twin!, 0);
        _twinStep = StartTwinStep();
        return (record with { IdealAccuracy = twin?.Accuracy ?? double.NaN }, result.Mean);
    }

    // The twin needs nothing from the air, so it runs a step ahead on the cores that planning, radios and the disk leave idle.
    private Task<(double[] Parameters, double Accuracy)>? StartTwinStep() =>
        _twinLearner is null
            ? null
            : Task.Run(() =>
            {
                double[] parameters = [.. Twin!];
                foreach (var (gradient, size) in _twinLearner.ComputeGradients(parameters).Zip(_shardSizes))
                {
                    TensorPrimitives.MultiplyAdd(gradient, -_learningRate * size / _shardSizes.Sum(), parameters, parameters);
                }

                return (parameters, _twinLearner.MeasureAccuracy(parameters));
            });
}
