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
    private readonly FedAvg _fedAvg;
    private readonly int _roundCount;
    private readonly int[][] _shards;
    private readonly SoftmaxLearner? _twinLearner;
    private Task<(double[] Parameters, double Accuracy)>? _twinStep;
    private Task<double[][]>? _nextGradients;

    public Trainer(BenchSettings bench, Dataset data, bool withTwin, int maxThreads)
    {
        _fedAvg = FedAvgOf(bench);
        _roundCount = bench.Training.Rounds;
        _shards = Deal(bench, data, bench.Nodes.Count);
        _learner = new SoftmaxLearner(data, _shards, bench.Training.PixelScale, maxThreads);
        Model = FirstModel(bench, _learner.ParameterCount);
        Twin = withTwin ? [.. Model] : [];
        _twinLearner = withTwin ? _learner.Fork() : null;
    }

    public double[] Model { get; }

    /// <summary>Empty if none is trained.</summary>
    public double[] Twin { get; }

    public static FedAvg FedAvgOf(BenchSettings bench) =>
        new(
            bench.Training.LocalSteps,
            bench.Training.BatchSize,
            bench.Training.Participation,
            bench.Training.LearningRate,
            bench.Seed
        );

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

    /// <summary>Each node's images in this round: 0 for a node that is not drawn.</summary>
    public double[] SampleCounts(int round) =>
        [.. _fedAvg.DrawNodes(round, _shards.Length).Zip(_shards, (isDrawn, shard) => isDrawn ? shard.Length : 0.0)];

    public GradientBatch? Gradients(int round, CancellationToken cancellation)
    {
        if (round > _roundCount)
        {
            return null;
        }

        _twinStep ??= StartTwinStep(round);
        var sampleCounts = SampleCounts(round);
        var gradients = _nextGradients?.GetAwaiter().GetResult() ?? GradientsAt(Model, _learner, round, sampleCounts);
        return InvalidInputException.At(Invariant($"Training diverged in round {round}; lower training.learning_rate"), () =>
            new GradientBatch(gradients, sampleCounts, _shards.Length)
        );
    }

    /// <summary>Neither model changes before this, so a round that fails leaves both as they were.</summary>
    public RoundRecord Apply(RoundRecord record, double[] mean)
    {
        TensorPrimitives.MultiplyAdd(mean, -_fedAvg.LearningRate, Model, Model);
        var accuracy = _learner.MeasureAccuracy(Model);
        var twin = _twinStep?.GetAwaiter().GetResult();
        twin?.Parameters.CopyTo(Twin, 0);

        // The next round's work begins while this one is written to the disk.
        var next = record.Round + 1;
        _nextGradients = next <= _roundCount ? Task.Run(() => GradientsAt(Model, _learner, next, SampleCounts(next))) : null;
        _twinStep = next <= _roundCount ? StartTwinStep(next) : null;
        return record with { Accuracy = accuracy, IdealAccuracy = twin?.Accuracy ?? double.NaN };
    }

    private double[][] GradientsAt(double[] parameters, SoftmaxLearner learner, int round, double[] sampleCounts) =>
        learner.ComputeGradients(
            parameters,
            node => sampleCounts[node] > 0 ? _fedAvg.DrawBatches(round, node, _shards[node]) : [],
            _fedAvg.LearningRate
        );

    // The twin needs nothing from the air, so it runs a step ahead on the cores that planning, radios and the disk leave idle.
    private Task<(double[] Parameters, double Accuracy)>? StartTwinStep(int round) =>
        _twinLearner is null
            ? null
            : Task.Run(() =>
            {
                double[] parameters = [.. Twin];
                var sampleCounts = SampleCounts(round);
                foreach (var (gradient, count) in GradientsAt(parameters, _twinLearner, round, sampleCounts).Zip(sampleCounts))
                {
                    TensorPrimitives.MultiplyAdd(
                        gradient,
                        -_fedAvg.LearningRate * count / sampleCounts.Sum(),
                        parameters,
                        parameters
                    );
                }

                return (parameters, _twinLearner.MeasureAccuracy(parameters));
            });
}
