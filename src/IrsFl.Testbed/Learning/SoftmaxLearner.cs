using System.Numerics.Tensors;
using System.Runtime.CompilerServices;
using System.Runtime.Intrinsics;

namespace IrsFl.Testbed.Learning;

/// <summary>
/// Gradients and accuracy of the paper's model: one linear layer without bias, and cross-entropy. Parameters and gradients are
/// class by class, so a tenth of the vector belongs to one class. Work is cut into fixed blocks that are summed in a fixed
/// order, so the number of cores does not change a digit.
/// </summary>
internal sealed class SoftmaxLearner
{
    private const int Classes = ImageSet.ClassCount;
    private const int Last = ClassTable.Width;

    // A block's errors stay in the first-level cache.
    private const int BlockImages = 512;
    private readonly Dataset _data;
    private readonly int[][] _shards;
    private readonly Block[] _blocks;
    private readonly double _whitePixel;
    private readonly ClassTable _weights;
    private readonly double[][] _gradients;
    private readonly ParallelOptions _parallelism;

    private sealed record Block(int Node, int[] Images, SparseRows ByPixel)
    {
        public ClassTable Errors { get; } = new(Images.Length);

        public float[] Sum { get; init; } = [];
    }

    public SoftmaxLearner(Dataset data, int[][] shards, double whitePixel, int maxThreads)
        : this(
            data,
            shards,
            whitePixel,
            maxThreads,
            shards
                .SelectMany((shard, node) => shard.Chunk(BlockImages).Select(images => (Node: node, Images: images)))
                .ToArray()
                .AsParallel()
                .AsOrdered()
                .WithDegreeOfParallelism(Math.Min(maxThreads, 512))
                .Select(part => new Block(part.Node, part.Images, data.Training.Pixels.Transpose(part.Images)))
        )
    { }

    private SoftmaxLearner(Dataset data, int[][] shards, double whitePixel, int maxThreads, IEnumerable<Block> blocks)
    {
        (_data, _shards, _whitePixel, _parallelism) = (
            data,
            shards,
            whitePixel,
            new ParallelOptions { MaxDegreeOfParallelism = maxThreads }
        );
        _weights = new ClassTable(data.Training.PixelCount);
        _gradients = [.. shards.Select(_ => new double[ParameterCount])];
        _blocks =
        [
            .. blocks.Select(block => new Block(block.Node, block.Images, block.ByPixel)
            {
                Sum = new float[Last * data.Training.PixelCount],
            }),
        ];
    }

    public int ParameterCount => Classes * _data.Training.PixelCount;

    /// <summary>The parameters as the paper's matrix, pixels x classes, row by row.</summary>
    public static double[] AsMatrix(double[] parameters) =>
        [.. parameters.Select((_, i) => parameters[(i % Classes * (parameters.Length / Classes)) + (i / Classes)])];

    /// <summary>Each node's mean gradient over its whole shard. The arrays are used again by the next call.</summary>
    public double[][] ComputeGradients(double[] parameters)
    {
        Pack(parameters);
        Parallel.For(0, _blocks.Length, _parallelism, block => SumGradients(_blocks[block]));
        Parallel.For(0, _shards.Length, _parallelism, CollectGradient);
        return _gradients;
    }

    public double MeasureAccuracy(double[] parameters)
    {
        Pack(parameters);
        var correct = 0;
        Parallel.For(0, (_data.Test.Count + BlockImages - 1) / BlockImages, _parallelism, block =>
            Interlocked.Add(ref correct, CountCorrect(block * BlockImages))
        );
        return (double)correct / _data.Test.Count;
    }

    /// <summary>Another learner on the same images, for use at the same time as this one.</summary>
    public SoftmaxLearner Fork() => new(_data, _shards, _whitePixel, _parallelism.MaxDegreeOfParallelism, _blocks);

    // Scores are relative to the last class's.
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Pack(double[] parameters)
    {
        Span<float> ofClasses = stackalloc float[Last];
        var (pixelCount, scale) = (_weights.ColumnCount, _whitePixel / byte.MaxValue);
        for (var column = 0; column < pixelCount; column++)
        {
            var pixel = _data.Training.PixelOfColumn[column];
            for (var label = 0; label < Last; label++)
            {
                ofClasses[label] = (float)(
                    scale * (parameters[(label * pixelCount) + pixel] - parameters[(Last * pixelCount) + pixel])
                );
            }

            _weights.Set(column, ofClasses);
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void SumGradients(Block block)
    {
        Span<float> all = stackalloc float[block.Images.Length * Classes];
        for (var place = 0; place < block.Images.Length; place++)
        {
            var scores = all.Slice(place * Classes, Classes);
            _data.Training.Pixels.Multiply(block.Images[place], _weights, scores);
            var highest = 0f;
            foreach (var score in scores)
            {
                highest = float.MaxNative(highest, score);
            }

            foreach (ref var score in scores)
            {
                // The floor keeps slow subnormal numbers out of the sums.
                score = float.MaxNative(score - highest, -50);
            }
        }

        TensorPrimitives.Exp<float>(all, all);
        for (var place = 0; place < block.Images.Length; place++)
        {
            var errors = all.Slice(place * Classes, Classes);
            var first = Vector256.Create<float>(errors);
            var scale = 1 / (Vector256.Sum(first) + errors[8] + errors[9]);
            (first * scale).CopyTo(errors);
            errors[8] *= scale;
            errors[_data.Training.Labels[block.Images[place]]] -= 1;
            block.Errors.Set(place, errors);
        }

        for (var column = 0; column < _weights.ColumnCount; column++)
        {
            block.ByPixel.Multiply(column, block.Errors, block.Sum.AsSpan(_data.Training.PixelOfColumn[column] * Last));
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void CollectGradient(int node)
    {
        var blocks = Array.FindAll(_blocks, block => block.Node == node);
        var (sum, gradient, pixelCount, scale) = (
            blocks[0].Sum,
            _gradients[node],
            _data.Training.PixelCount,
            _whitePixel / byte.MaxValue / _shards[node].Length
        );
        foreach (var block in blocks.AsSpan(1))
        {
            TensorPrimitives.Add<float>(sum, block.Sum, sum);
        }

        for (var pixel = 0; pixel < pixelCount; pixel++)
        {
            var total = 0.0;
            for (var label = 0; label < Last; label++)
            {
                total += gradient[(label * pixelCount) + pixel] = scale * sum[(pixel * Last) + label];
            }

            gradient[(Last * pixelCount) + pixel] = -total;
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private int CountCorrect(int firstImage)
    {
        Span<float> scores = stackalloc float[Classes];
        var correct = 0;
        for (var image = firstImage; image < Math.Min(firstImage + BlockImages, _data.Test.Count); image++)
        {
            _data.Test.Pixels.Multiply(image, _weights, scores);
            var best = 0;
            for (var label = 1; label < Classes; label++)
            {
                best = scores[label] > scores[best] ? label : best;
            }

            correct += best == _data.Test.Labels[image] ? 1 : 0;
        }

        return correct;
    }
}
