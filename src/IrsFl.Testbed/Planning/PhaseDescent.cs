using System.Numerics;
using System.Numerics.Tensors;
using System.Runtime.CompilerServices;

namespace IrsFl.Testbed.Planning;

/// <summary>
/// Local descent on a point: the P continuous phases, and after them, for several antennas, the combiner's variables. One
/// instance serves one thread.
/// </summary>
internal sealed class PhaseDescent : ISmoothFunction
{
    private readonly PlanProblem _problem;
    private readonly PackedCombiner? _combiner;
    private readonly CostEvaluator _evaluator;
    private readonly QuasiNewton _minimiser;
    private readonly float[] _sines;
    private readonly float[] _cosines;
    private double _sharpness;

    public PhaseDescent(PlanProblem problem)
    {
        _problem = problem;
        _combiner = problem.Channels.AntennaCount > 1 ? new PackedCombiner(problem.Channels) : null;
        _evaluator = new CostEvaluator(problem, 1, _combiner);
        _minimiser = new QuasiNewton(VariableCount);
        (_sines, _cosines) = (new float[PhaseCount], new float[PhaseCount]);
    }

    public int PhaseCount => _problem.Channels.ElementCount;

    public int VariableCount => PhaseCount + (_combiner?.VariableCount ?? 0);

    public bool ShouldStop => _problem.IsOutOfTime;

    // A phase moves 1/P of the signal, and a row of the combiner 1/N of the cost. At this length both bend the objective alike.
    private float RowLength => MathF.Sqrt(Math.Max(1, PhaseCount / (float)_problem.Channels.SubcarrierCount));

    public static float[] PointOf(IEnumerable<double> phases, Combiner combiner) =>
        [.. phases.Concat(Units.PartsOf(combiner.Weights)).Select(variable => (float)variable)];

    public static Combiner CombinerIn(float[] point, PackedChannels channels) =>
        Combiner.Along(
            [.. point[channels.ElementCount..].Chunk(2).Select(parts => new Complex(parts[0], parts[1]))],
            channels.AntennaCount
        );

    /// <summary>Descends on the smoothed objective, whose sharpness is a power of two, and returns its logarithm.</summary>
    public double Descend(Span<float> point, double sharpness, int maxIterations, double tolerance)
    {
        _sharpness = sharpness;
        _combiner?.Load(point[PhaseCount..]);
        _combiner?.Store(point[PhaseCount..], RowLength);
        return _minimiser.Minimise(this, point, maxIterations, tolerance);
    }

    /// <summary>The exact objective, in the problem's own scale.</summary>
    public double Objective(ReadOnlySpan<float> point)
    {
        Forward(point);
        return _problem.Rule.Choose(_evaluator.Costs, _evaluator.LogCostSlopes);
    }

    /// <summary>A copy of the point, with each row of the other's combiner that lowers its objective to first order.</summary>
    public float[] BetterRows(float[] point, float[] other)
    {
        Forward(point);
        _problem.Rule.Smooth(_evaluator.Costs, _sharpness, _evaluator.LogCostSlopes);
        double[] costSlopes = [.. _evaluator.LogCostSlopes.Zip(_evaluator.Costs, (slope, cost) => slope / cost)];
        var own = _evaluator.BySubcarrier(costSlopes);
        Forward(other);
        var others = _evaluator.BySubcarrier(costSlopes);
        bool IsBetter(int variable) => variable / (2 * _problem.Channels.AntennaCount) is var row && others[row] < own[row];
        return [.. point.Select((value, i) => i >= PhaseCount && IsBetter(i - PhaseCount) ? other[i] : value)];
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public double Evaluate(ReadOnlySpan<float> point, Span<float> gradient)
    {
        Forward(point);
        var value = _problem.Rule.Smooth(_evaluator.Costs, _sharpness, _evaluator.LogCostSlopes);
        _evaluator.Backward();
        var slopes = _evaluator.CoefficientSlopes;
        for (var element = 0; element < _sines.Length; element++)
        {
            gradient[element] = (slopes[(2 * element) + 1] * _cosines[element]) - (slopes[2 * element] * _sines[element]);
        }

        _combiner?.Slopes.CopyTo(gradient[_sines.Length..]);
        return value;
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Forward(ReadOnlySpan<float> point)
    {
        var phases = point[.._sines.Length];
        TensorPrimitives.Sin(phases, _sines);
        TensorPrimitives.Cos(phases, _cosines);
        var coefficients = _evaluator.Coefficients;
        for (var element = 0; element < phases.Length; element++)
        {
            coefficients[2 * element] = _cosines[element];
            coefficients[(2 * element) + 1] = _sines[element];
        }

        _combiner?.Load(point[_sines.Length..]);
        _evaluator.Forward();
    }
}
