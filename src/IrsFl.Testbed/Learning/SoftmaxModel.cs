using System.Numerics.Tensors;
using System.Runtime.CompilerServices;
using System.Runtime.Intrinsics;

namespace IrsFl.Testbed.Learning;

/// <summary>
/// The paper's model: one linear layer without bias, cross-entropy.
/// Parameters and gradients are class by class, so a tenth of the vector belongs to one class. Work is cut into fixed blocks
/// that are summed in a fixed order, so the number of cores does not change a digit.
/// </summary>
internal sealed class SoftmaxModel
{
    private const int Classes = ImageSet.ClassCount;

    // Ten classes fill an eight-lane and a four-lane vector.
    private const int Stride = 12;
    private const int BlockImages = 2048;
    private readonly float[] _brightness;
    private readonly Dataset _data;
    private readonly int[][] _shards;
    private readonly (int[] Images, float[] Sum)[][] _blocks;
    private readonly int[][] _testBlocks;
    private readonly float[] _byPixel;
    private readonly double[][] _gradients;
    private readonly ParallelOptions _parallelism;

    public SoftmaxModel(Dataset data, int[][] shards, double whitePixel, int maxThreads)
    {
        _brightness = [.. Enumerable.Range(0, 256).Select(level => (float)(whitePixel * level / 255))];
        (_data, _shards, _parallelism) = (data, shards, new ParallelOptions { MaxDegreeOfParallelism = maxThreads });
        Parameters = new double[Classes * data.Training.PixelCount];
        _byPixel = new float[Stride * data.Training.PixelCount];
        _gradients = [.. shards.Select(_ => new double[Parameters.Length])];
        _blocks = [.. shards.Select(shard => shard.Chunk(BlockImages).Select(images => (images, new float[_byPixel.Length])).ToArray())];
        _testBlocks = [.. Enumerable.Range(0, data.Test.Count).Chunk(BlockImages / 2)];
    }

    public double[] Parameters { get; }

    /// <summary>The parameters as the paper's matrix, pixels x classes, row by row.</summary>
    public static double[] AsMatrix(double[] parameters) =>
        [.. parameters.Select((_, i) => parameters[(i % Classes * (parameters.Length / Classes)) + (i / Classes)])];

    /// <summary>Each node's mean gradient over its whole shard. The arrays are used again by the next call.</summary>
    public double[][] ComputeGradients()
    {
        PackParameters();
        var blocks = _blocks.SelectMany(ofNode => ofNode).ToArray();
        Parallel.For(0, blocks.Length, _parallelism, block => SumGradients(blocks[block].Images, blocks[block].Sum));
        Parallel.For(0, _shards.Length, _parallelism, CollectGradient);
        return _gradients;
    }

    public void Step(ReadOnlySpan<double> gradient, double learningRate) =>
        TensorPrimitives.MultiplyAdd(gradient, -learningRate, Parameters, Parameters);

    public double MeasureAccuracy()
    {
        PackParameters();
        var correct = 0;
        Parallel.For(0, _testBlocks.Length, _parallelism, block => Interlocked.Add(ref correct, CountCorrect(_testBlocks[block])));
        return (double)correct / _data.Test.Count;
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void PackParameters()
    {
        var pixelCount = _data.Training.PixelCount;
        for (var label = 0; label < Classes; label++)
        {
            for (var pixel = 0; pixel < pixelCount; pixel++)
            {
                _byPixel[(pixel * Stride) + label] = (float)Parameters[(label * pixelCount) + pixel];
            }
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void CollectGradient(int node)
    {
        var (gradient, pixelCount, scale) = (_gradients[node], _data.Training.PixelCount, 1.0 / _shards[node].Length);
        Array.Clear(gradient);
        foreach (var (_, sum) in _blocks[node])
        {
            for (var label = 0; label < Classes; label++)
            {
                for (var pixel = 0; pixel < pixelCount; pixel++)
                {
                    gradient[(label * pixelCount) + pixel] += scale * sum[(pixel * Stride) + label];
                }
            }
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private int CountCorrect(int[] images)
    {
        Span<float> scores = stackalloc float[Stride];
        var correct = 0;
        foreach (var image in images)
        {
            Score(_data.Test, image, scores);
            var best = 0;
            for (var label = 1; label < Classes; label++)
            {
                best = scores[label] > scores[best] ? label : best;
            }

            correct += best == _data.Test.Labels[image] ? 1 : 0;
        }

        return correct;
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private unsafe void SumGradients(int[] images, float[] sum)
    {
        var set = _data.Training;
        Array.Clear(sum);
        Span<float> errors = stackalloc float[Stride];
        fixed (float* sums = sum, brightness = _brightness)
        fixed (ushort* positions = set.Positions)
        fixed (byte* levels = set.Levels)
        {
            foreach (var image in images)
            {
                Score(set, image, errors);
                ToProbabilities(errors);
                errors[set.Labels[image]] -= 1;
                var (low, high) = (Vector256.Create<float>(errors), Vector128.Create<float>(errors[8..]));
                for (nint i = set.Starts[image], end = set.Starts[image + 1]; i < end; i++)
                {
                    var row = sums + ((nint)positions[i] * Stride);
                    var level = Vector256.Create(brightness[levels[i]]);
                    Vector256.MultiplyAddEstimate(level, low, Vector256.Load(row)).Store(row);
                    Vector128.MultiplyAddEstimate(level.GetLower(), high, Vector128.Load(row + 8)).Store(row + 8);
                }
            }
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static void ToProbabilities(Span<float> scores)
    {
        var highest = scores[0];
        foreach (var score in scores[..Classes])
        {
            highest = float.MaxNative(highest, score);
        }

        // The floor keeps slow subnormal numbers out of the sums.
        var (shift, floor) = (Vector256.Create(highest), Vector256.Create(-50f));
        var low = Vector256.Exp(Vector256.MaxNative(Vector256.Create<float>(scores) - shift, floor));
        var high = Vector128.Exp(Vector128.MaxNative(Vector128.Create(scores[8], scores[9], highest, highest) - shift.GetLower(), floor.GetLower()));
        var scale = 1 / (Vector256.Sum(low) + high[0] + high[1]);
        (low * scale).CopyTo(scores);
        (high * scale).CopyTo(scores[8..]);
    }

    // Four sums at a time hide the latency of the multiply-add.
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private unsafe void Score(ImageSet set, int image, Span<float> scores)
    {
        Vector256<float> low0 = default, low1 = default, low2 = default, low3 = default;
        Vector128<float> high0 = default, high1 = default, high2 = default, high3 = default;
        fixed (float* weights = _byPixel, brightness = _brightness)
        fixed (ushort* positions = set.Positions)
        fixed (byte* levels = set.Levels)
        {
            nint i = set.Starts[image], end = set.Starts[image + 1];
            for (; i + 4 <= end; i += 4)
            {
                Add(weights + ((nint)positions[i] * Stride), brightness[levels[i]], ref low0, ref high0);
                Add(weights + ((nint)positions[i + 1] * Stride), brightness[levels[i + 1]], ref low1, ref high1);
                Add(weights + ((nint)positions[i + 2] * Stride), brightness[levels[i + 2]], ref low2, ref high2);
                Add(weights + ((nint)positions[i + 3] * Stride), brightness[levels[i + 3]], ref low3, ref high3);
            }

            for (; i < end; i++)
            {
                Add(weights + ((nint)positions[i] * Stride), brightness[levels[i]], ref low0, ref high0);
            }
        }

        (low0 + low1 + low2 + low3).CopyTo(scores);
        (high0 + high1 + high2 + high3).CopyTo(scores[8..]);

        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        static void Add(float* row, float brightness, ref Vector256<float> low, ref Vector128<float> high)
        {
            var level = Vector256.Create(brightness);
            low = Vector256.MultiplyAddEstimate(level, Vector256.Load(row), low);
            high = Vector128.MultiplyAddEstimate(level.GetLower(), Vector128.Load(row + 8), high);
        }
    }
}
