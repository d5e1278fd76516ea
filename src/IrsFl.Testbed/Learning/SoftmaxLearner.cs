using System.Numerics.Tensors;
using System.Runtime.CompilerServices;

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
    private readonly Block[][] _blocksOfNode;
    private readonly BlockWork[][] _workOfNode;
    private readonly double _whitePixel;
    private readonly ClassTable _weights;
    private readonly double[][] _gradients;
    private readonly ParallelOptions _parallelism;

    public SoftmaxLearner(Dataset data, int[][] shards, double whitePixel, int maxThreads)
        : this(data, CutIntoBlocks(data.Training, shards, maxThreads), whitePixel, maxThreads) { }

    private SoftmaxLearner(Dataset data, Block[][] blocksOfNode, double whitePixel, int maxThreads)
    {
        _data = data;
        _blocksOfNode = blocksOfNode;
        _whitePixel = whitePixel;
        _parallelism = new ParallelOptions { MaxDegreeOfParallelism = maxThreads };
        _weights = new ClassTable(data.Training.PixelCount);
        _gradients = [.. blocksOfNode.Select(_ => new double[ParameterCount])];
        _workOfNode = Array.ConvertAll(blocksOfNode, WorkOn);
    }

    public int ParameterCount => Classes * _data.Training.PixelCount;

    /// <summary>The parameters as the paper's matrix, pixels x classes, row by row.</summary>
    public static double[] AsMatrix(double[] parameters) =>
        [.. parameters.Select((_, i) => parameters[(i % Classes * (parameters.Length / Classes)) + (i / Classes)])];

    /// <summary>
    /// For each node, the sum of the mean gradients of its local steps, which is how far they moved it over the learning rate. The
    /// arrays are used again by the next call.
    /// </summary>
    /// <param name="parameters">Where every node starts.</param>
    /// <param name="batchesOf">The images of each of a node's steps, or null for its whole shard. Without steps it gets zeros.</param>
    /// <param name="learningRate">The size of a step.</param>
    public double[][] ComputeGradients(double[] parameters, Func<int, IEnumerable<int[]?>> batchesOf, double learningRate)
    {
        Pack(parameters, _weights);
        Parallel.For(0, _gradients.Length, _parallelism, node =>
        {
            var (sum, weights) = (_gradients[node], _weights);
            Array.Clear(sum);
            foreach (var (step, batch) in batchesOf(node).Index())
            {
                if (step > 0)
                {
                    var moved = new double[sum.Length];
                    TensorPrimitives.MultiplyAdd(sum, -learningRate, parameters, moved);
                    weights = step == 1 ? new ClassTable(_weights.ColumnCount) : weights;
                    Pack(moved, weights);
                }

                AddGradient(batch is null ? _workOfNode[node] : WorkOn(BlocksOf(_data.Training, batch)), weights, sum);
            }
        });
        return _gradients;
    }

    public double MeasureAccuracy(double[] parameters)
    {
        Pack(parameters, _weights);
        var correct = 0;
        Parallel.For(0, (_data.Test.Count + BlockImages - 1) / BlockImages, _parallelism, block =>
            Interlocked.Add(ref correct, CountCorrect(block * BlockImages))
        );
        return (double)correct / _data.Test.Count;
    }

    /// <summary>Another learner on the same images, for use at the same time as this one.</summary>
    public SoftmaxLearner Fork() => new(_data, _blocksOfNode, _whitePixel, _parallelism.MaxDegreeOfParallelism);

    private static Block[][] CutIntoBlocks(ImageSet images, int[][] shards, int maxThreads)
    {
        var blocksOfNode = new Block[shards.Length][];
        Parallel.For(0, shards.Length, new ParallelOptions { MaxDegreeOfParallelism = maxThreads }, node =>
            blocksOfNode[node] = BlocksOf(images, shards[node])
        );
        return blocksOfNode;
    }

    private static Block[] BlocksOf(ImageSet images, int[] members) =>
        [
            .. members
                .Chunk(BlockImages)
                .Select(some => new Block(
                    Array.ConvertAll(some, image => images.Labels[image]),
                    new SparseRows(images.Pixels, some)
                )),
        ];

    private BlockWork[] WorkOn(Block[] blocks) =>
        Array.ConvertAll(blocks, block => new BlockWork(block, _data.Training.PixelCount));

    // Scores are relative to the last class's.
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Pack(double[] parameters, ClassTable weights)
    {
        Span<float> ofClasses = stackalloc float[Last];
        var pixelCount = weights.ColumnCount;
        var scale = _whitePixel / byte.MaxValue;
        for (var column = 0; column < pixelCount; column++)
        {
            var pixel = _data.Training.PixelOfColumn[column];
            for (var label = 0; label < Last; label++)
            {
                ofClasses[label] = (float)(
                    scale * (parameters[(label * pixelCount) + pixel] - parameters[(Last * pixelCount) + pixel])
                );
            }

            weights.Set(column, ofClasses);
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static void SumGradients(BlockWork work, ClassTable weights)
    {
        var (labels, pixels) = work.Block;
        var errors = work.Errors;
        Span<float> scores = stackalloc float[Last];
        for (var image = 0; image < labels.Length; image++)
        {
            pixels.Multiply(image, weights, scores);
            errors.Set(image, scores);
        }

        // The cross-entropy's slope in a score is the class's probability, less 1 for the right class.
        Softmax.Apply(errors);
        work.Sum.Values.Clear();
        for (var image = 0; image < labels.Length; image++)
        {
            errors.Get(image, scores);
            if (labels[image] < Last)
            {
                scores[labels[image]] -= 1;
            }

            pixels.AddTo(work.Sum, image, scores);
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void AddGradient(BlockWork[] blocks, ClassTable weights, double[] gradient)
    {
        Parallel.For(0, blocks.Length, _parallelism, block => SumGradients(blocks[block], weights));
        var sum = blocks[0].Sum;
        foreach (var block in blocks.AsSpan(1))
        {
            TensorPrimitives.Add<float>(sum.Values, block.Sum.Values, sum.Values);
        }

        var pixelCount = _data.Training.PixelCount;
        var scale = _whitePixel / byte.MaxValue / blocks.Sum(work => work.Block.Labels.Length);
        Span<float> ofClasses = stackalloc float[Last];
        for (var column = 0; column < pixelCount; column++)
        {
            var (pixel, total) = (_data.Training.PixelOfColumn[column], 0.0);
            sum.Get(column, ofClasses);
            for (var label = 0; label < Last; label++)
            {
                var slope = scale * ofClasses[label];
                gradient[(label * pixelCount) + pixel] += slope;
                total += slope;
            }

            gradient[(Last * pixelCount) + pixel] -= total;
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

    /// <summary>Some of a node's images.</summary>
    private sealed record Block(byte[] Labels, SparseRows Pixels);

    /// <summary>What one learner computes for a block.</summary>
    private sealed record BlockWork(Block Block, int PixelCount)
    {
        public ClassTable Errors { get; } = new(Block.Labels.Length);

        public ClassTable Sum { get; } = new(PixelCount);
    }
}
