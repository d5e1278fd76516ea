using System.Numerics;
using System.Numerics.Tensors;
using System.Runtime.CompilerServices;
using static IrsFl.Testbed.Planning.PackedChannels;

namespace IrsFl.Testbed.Planning;

/// <summary>
/// A combiner as a step between the sums of the paths and the costs, and the way back for gradients. Its variables are
/// [subcarrier][antenna][real, imaginary]; a row's length does not matter. One instance serves one thread.
/// </summary>
internal sealed class PackedCombiner(PackedChannels channels)
{
    private readonly int _rowSize = 2 * channels.AntennaCount;
    private readonly float[] _weights = new float[2 * channels.AntennaCount * channels.SubcarrierCount];
    private readonly float[] _inverseLengths = new float[channels.SubcarrierCount];
    private readonly ComplexLanes[] _heard = new ComplexLanes[channels.VectorsPerAntenna];

    public int VariableCount => _weights.Length;

    /// <summary>The output of <see cref="Backward"/>, laid out like the variables.</summary>
    public float[] Slopes { get; } = new float[2 * channels.AntennaCount * channels.SubcarrierCount];

    /// <summary>Takes the variables, with each row scaled to length 1.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Load(ReadOnlySpan<float> variables)
    {
        for (var subcarrier = 0; subcarrier < _inverseLengths.Length; subcarrier++)
        {
            var row = variables.Slice(subcarrier * _rowSize, _rowSize);
            var inverseLength = _inverseLengths[subcarrier] = 1 / MathF.Sqrt(Dot(row, row));
            for (var i = 0; i < row.Length; i++)
            {
                _weights[(subcarrier * _rowSize) + i] = row[i] * inverseLength;
            }
        }
    }

    /// <summary>Writes the weights as variables whose rows have this length.</summary>
    public void Store(Span<float> variables, float rowLength) => TensorPrimitives.Multiply(_weights, rowLength, variables);

    /// <summary>What the server hears of these channels at its antennas.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public ComplexLanes[] Forward(ReadOnlySpan<ComplexLanes> sums)
    {
        for (var i = 0; i < _heard.Length; i++)
        {
            var heard = default(ComplexLanes);
            for (int at = i, part = i % _inverseLengths.Length * _rowSize; at < sums.Length; at += _heard.Length, part += 2)
            {
                Vector<float> real = new(_weights[part]),
                    imaginary = new(_weights[part + 1]);
                ref readonly var sum = ref sums[at];
                heard.Real = MultiplyAdd(sum.Real, real, MultiplyAdd(sum.Imaginary, imaginary, heard.Real));
                heard.Imaginary = MultiplyAdd(sum.Imaginary, real, MultiplyAdd(sum.Real, -imaginary, heard.Imaginary));
            }

            _heard[i] = heard;
        }

        return _heard;
    }

    /// <summary>Once slopes have replaced what <see cref="Forward"/> gave: replaces the sums by their slopes, too.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Backward(Span<ComplexLanes> sums)
    {
        Correlate(sums);
        for (var subcarrier = 0; subcarrier < _inverseLengths.Length; subcarrier++)
        {
            var row = _weights.AsSpan(subcarrier * _rowSize, _rowSize);
            var slopes = Slopes.AsSpan(subcarrier * _rowSize, _rowSize);
            var radial = Dot(row, slopes);
            for (var i = 0; i < row.Length; i++)
            {
                slopes[i] = (slopes[i] - (radial * row[i])) * _inverseLengths[subcarrier];
            }
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static float Dot(ReadOnlySpan<float> left, ReadOnlySpan<float> right)
    {
        var sum = 0f;
        for (var i = 0; i < left.Length; i++)
        {
            sum += left[i] * right[i];
        }

        return sum;
    }

    // For heard = conj(f) h with the slope s, the slope in f is conj(s) h, and that in h is f s.
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Correlate(Span<ComplexLanes> sums)
    {
        for (int subcarrier = 0, part = 0; subcarrier < _inverseLengths.Length; subcarrier++)
        {
            for (var first = 0; first < sums.Length; first += _heard.Length, part += 2)
            {
                Vector<float> real = new(_weights[part]),
                    imaginary = new(_weights[part + 1]);
                var total = default(ComplexLanes);
                for (var i = subcarrier; i < _heard.Length; i += _inverseLengths.Length)
                {
                    ref var sum = ref sums[first + i];
                    var slope = _heard[i];
                    total.Real += (slope.Real * sum.Real) + (slope.Imaginary * sum.Imaginary);
                    total.Imaginary += (slope.Real * sum.Imaginary) - (slope.Imaginary * sum.Real);
                    sum.Real = (real * slope.Real) - (imaginary * slope.Imaginary);
                    sum.Imaginary = (real * slope.Imaginary) + (imaginary * slope.Real);
                }

                (Slopes[part], Slopes[part + 1]) = (Vector.Sum(total.Real), Vector.Sum(total.Imaginary));
            }
        }
    }
}
