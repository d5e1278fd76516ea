using System.Numerics.Tensors;
using IrsFl.Testbed.Aggregation;
using IrsFl.Testbed.Formats;
using IrsFl.Testbed.Learning;
using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Runs;

/// <summary>The built-in model, and if wanted its error-free twin, trained round by round.</summary>
internal sealed class Trainer : IWorkload
{
    private readonly SoftmaxLearner _learner;
    private readonly double _learningRate;
    private readonly int _roundCount;
    private readonly double[] _shardSizes;
    private readonly SoftmaxLearner? _twinLearner;
    private Task<(double[] Parameters, double Accuracy)>? _twinStep;

    public Trainer(BenchSettings bench, Dataset data, bool withTwin, int maxThreads)
    {
        var (training, shards) = (bench.Training, Deal(bench, data, bench.Nodes.Count));
        _learningRate = training.LearningRate;
        _roundCount = training.Rounds;
        _shardSizes = [.. shards.Select(shard => (double)shard.Length)];
        _learner = new SoftmaxLearner(data, shards, training.PixelScale, maxThreads);
        Model = FirstModel(bench, _learner.ParameterCount);
        Twin = withTwin ? [.. Model] : null;
        _twinLearner = withTwin ? _learner.Fork() : null;
    }

    public double[] Model { get; }

    public double[]? Twin { get; }

    /// <summary>The training images of each of so many nodes.</summary>
    public static int[][] Deal(BenchSettings bench, Dataset data, int nodeCount)
    {
        var training = bench.Training;
        var labels = data.Training.Labels[..Math.Min(training.Images ?? int.MaxValue, data.Training.Count)];
        if (labels.Length < nodeCount)
        {
            throw new InvalidInputException(
                Invariant($"{data.Name}: {labels.Length} training images are too few for {nodeCount} nodes.")
            );
        }

        return training.Shards switch
        {
            Sharding.Iid => Shards.Iid(labels, nodeCount, bench.Seed),
            Sharding.Dirichlet => Shards.Dirichlet(labels, nodeCount, training.DirichletAlpha, bench.Seed),
            _ => Shards.SortedByLabel(labels, nodeCount),
        };
    }

    public static double[] FirstModel(BenchSettings bench, int parameterCount)
    {
        var (random, std) = (new SeededRandom(bench.Seed, "initial weights"), bench.Training.InitialWeightStd);
        return [.. Enumerable.Range(0, parameterCount).Select(_ => std > 0 ? std * random.NextGaussian() : 0)];
    }

    public static void Save(string path, double[] model) =>
        AtomicFile.Write(path, stream =>
            NpyWriter.Write(stream, SoftmaxLearner.AsMatrix(model), model.Length / ImageSet.ClassCount, ImageSet.ClassCount)
        );

    public GradientBatch? Gradients(int round, CancellationToken cancellation)
    {
        if (round > _roundCount)
        {
            return null;
        }

        _twinStep ??= StartTwinStep();
        var gradients = _learner.ComputeGradients(Model);
        return InvalidInputException.At(Invariant($"Training diverged in round {round}; lower training.learning_rate"), () =>
            new GradientBatch(gradients, _shardSizes, _shardSizes.Length)
        );
    }

    /// <summary>Neither model changes before this, so a round that fails leaves both as they were.</summary>
    public RoundRecord Apply(RoundRecord record, double[] mean)
    {
        TensorPrimitives.MultiplyAdd(mean, -_learningRate, Model, Model);
        var accuracy = _learner.MeasureAccuracy(Model);
        var twin = _twinStep?.GetAwaiter().GetResult();
        twin?.Parameters.CopyTo(Twin!, 0);
        _twinStep = record.Round < _roundCount ? StartTwinStep() : null;
        return record with { Accuracy = accuracy, IdealAccuracy = twin?.Accuracy ?? double.NaN };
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
