using System.Numerics;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using static IrsFl.Testbed.Planning.PackedChannels;

namespace IrsFl.Testbed.Planning;

/// <summary>
/// Node costs as a function of the elements' coefficients, and the way back for gradients. With several columns, |h|² is the
/// sum over them: the lifted matrix V V^H, with the direct path's row fixed to (1, 0, ...). One instance serves one thread.
/// </summary>
internal sealed class CostEvaluator(PlanProblem problem, int columnCount)
{
    private readonly PackedChannels _channels = problem.Channels;
    private readonly ComplexLanes[] _sums = new ComplexLanes[columnCount * problem.Channels.RowLength];
    private readonly Vector<float>[] _powerSlopes = new Vector<float>[problem.Channels.RowLength];
    private readonly Vector<float>[] _laneValues = new Vector<float>[problem.Channels.BlockCount];

    /// <summary>[column][element][real, imaginary]: the input of <see cref="Forward"/>.</summary>
    public float[] Coefficients { get; } = new float[2 * columnCount * problem.Channels.ElementCount];

    /// <summary>The output of <see cref="Backward"/>, laid out like the coefficients.</summary>
    public float[] CoefficientSlopes { get; } = new float[2 * columnCount * problem.Channels.ElementCount];

    public double[] Costs { get; } = new double[problem.Nodes.Length];

    /// <summary>The objective's slope in each cost's logarithm: the input of <see cref="Backward"/>.</summary>
    public double[] LogCostSlopes { get; } = new double[problem.Nodes.Length];

    /// <summary>Sums the paths into h, and then beta / |h|² over each node's subcarriers into its cost.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Forward()
    {
        var length = _channels.RowLength;
        var stride = 2 * _channels.ElementCount;
        _channels.Direct.CopyTo(_sums.AsSpan());
        _sums.AsSpan(length).Clear();
        for (var column = 0; column < columnCount; column++)
        {
            _channels.AddPaths(Coefficients.AsSpan(column * stride, stride), _sums.AsSpan(column * length, length));
        }

        var beta = problem.PackedBeta;
        for (int block = 0, i = 0; block < _laneValues.Length; block++)
        {
            var cost = Vector<float>.Zero;
            for (var end = i + _channels.SubcarrierCount; i < end; i++)
            {
                var power = new Vector<float>(PlanProblem.PowerFloor);
                for (var at = i; at < _sums.Length; at += length)
                {
                    ref var sum = ref _sums[at];
                    power = MultiplyAdd(sum.Real, sum.Real, MultiplyAdd(sum.Imaginary, sum.Imaginary, power));
                }

                var inverse = Vector<float>.One / power;
                var term = beta[i] * inverse;
                cost += term;
                _powerSlopes[i] = term * inverse;
            }

            _laneValues[block] = cost;
        }

        problem.Unpack(_laneValues, Costs);
    }

    /// <summary>The chain rule, back to the coefficients. Call once after <see cref="Forward"/>, whose sums it overwrites.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Backward()
    {
        var lanes = MemoryMarshal.Cast<Vector<float>, float>(_laneValues.AsSpan());
        lanes.Clear();
        for (var i = 0; i < Costs.Length; i++)
        {
            lanes[problem.Nodes[i]] = (float)(-2 * LogCostSlopes[i] / Costs[i]);
        }

        var length = _channels.RowLength;
        var stride = 2 * _channels.ElementCount;
        for (var column = 0; column < columnCount; column++)
        {
            var sums = _sums.AsSpan(column * length, length);
            for (int block = 0, i = 0; block < _laneValues.Length; block++)
            {
                for (var end = i + _channels.SubcarrierCount; i < end; i++)
                {
                    var slope = _laneValues[block] * _powerSlopes[i];
                    sums[i].Real *= slope;
                    sums[i].Imaginary *= slope;
                }
            }

            _channels.Correlate(sums, CoefficientSlopes.AsSpan(column * stride, stride));
        }
    }
}
