using System.Numerics;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using static IrsFl.Testbed.Planning.PackedChannels;

namespace IrsFl.Testbed.Planning;

/// <summary>
/// Node costs as a function of the elements' coefficients, and the way back for gradients. With several columns, |h|² is the
/// sum over them: the lifted matrix V V^H, with the direct path's row fixed to (1, 0, ...). Without a combiner it is also the
/// sum over the antennas, as if each node had a combiner of its own. One instance serves one thread.
/// </summary>
internal sealed class CostEvaluator(PlanProblem problem, int columnCount, PackedCombiner? combiner = null)
{
    private readonly PackedChannels _channels = problem.Channels;
    private readonly ComplexLanes[] _sums = new ComplexLanes[columnCount * problem.Channels.RowLength];
    private readonly Vector<float>[] _terms = new Vector<float>[problem.Channels.VectorsPerAntenna];
    private readonly Vector<float>[] _powerSlopes = new Vector<float>[problem.Channels.VectorsPerAntenna];
    private readonly Vector<float>[] _laneValues = new Vector<float>[problem.Channels.BlockCount];

    // The sums, or what the combiner makes of them.
    private ComplexLanes[] _heard = [];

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

        var heard = _heard = combiner?.Forward(_sums) ?? _sums;
        var beta = problem.PackedBeta;
        for (int block = 0, i = 0; block < _laneValues.Length; block++)
        {
            var cost = Vector<float>.Zero;
            for (var end = i + _channels.SubcarrierCount; i < end; i++)
            {
                var power = new Vector<float>(PlanProblem.PowerFloor);
                for (var at = i; at < heard.Length; at += _terms.Length)
                {
                    ref var sum = ref heard[at];
                    power = MultiplyAdd(sum.Real, sum.Real, MultiplyAdd(sum.Imaginary, sum.Imaginary, power));
                }

                var inverse = Vector<float>.One / power;
                var term = _terms[i] = beta[i] * inverse;
                cost += term;
                _powerSlopes[i] = term * inverse;
            }

            _laneValues[block] = cost;
        }

        problem.Unpack(_laneValues, Costs);
    }

    /// <summary>What each subcarrier has added to the sum of the costs under these weights, in the last forward pass.</summary>
    public float[] BySubcarrier(double[] costWeights)
    {
        var sums = new float[_channels.SubcarrierCount];
        var terms = MemoryMarshal.Cast<Vector<float>, float>(_terms.AsSpan());
        foreach (var (i, node) in problem.Nodes.Index())
        {
            for (var subcarrier = 0; subcarrier < sums.Length; subcarrier++)
            {
                sums[subcarrier] +=
                    (float)costWeights[i] * terms[(((node / Lanes * sums.Length) + subcarrier) * Lanes) + (node % Lanes)];
            }
        }

        return sums;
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

        for (var first = 0; first < _heard.Length; first += _terms.Length)
        {
            var heard = _heard.AsSpan(first, _terms.Length);
            for (int block = 0, i = 0; block < _laneValues.Length; block++)
            {
                for (var end = i + _channels.SubcarrierCount; i < end; i++)
                {
                    var slope = _laneValues[block] * _powerSlopes[i];
                    heard[i].Real *= slope;
                    heard[i].Imaginary *= slope;
                }
            }
        }

        combiner?.Backward(_sums);
        var length = _channels.RowLength;
        var stride = 2 * _channels.ElementCount;
        for (var column = 0; column < columnCount; column++)
        {
            _channels.Correlate(_sums.AsSpan(column * length, length), CoefficientSlopes.AsSpan(column * stride, stride));
        }
    }
}
