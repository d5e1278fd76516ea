using System.Numerics.Tensors;
using System.Runtime.CompilerServices;

namespace IrsFl.Testbed.Planning;

/// <summary>Local descent on continuous phases. One instance serves one thread.</summary>
internal sealed class PhaseDescent(PlanProblem problem) : ISmoothFunction
{
    private readonly CostEvaluator _evaluator = new(problem, 1);
    private readonly QuasiNewton _minimiser = new(problem.Channels.ElementCount);
    private readonly float[] _sines = new float[problem.Channels.ElementCount];
    private readonly float[] _cosines = new float[problem.Channels.ElementCount];
    private double _sharpness;

    public bool ShouldStop => problem.IsOutOfTime;

    /// <summary>Descends on the smoothed objective, whose sharpness is a power of two, and returns its logarithm.</summary>
    public double Descend(Span<float> phases, double sharpness, int maxIterations, double tolerance)
    {
        _sharpness = sharpness;
        return _minimiser.Minimise(this, phases, maxIterations, tolerance);
    }

    /// <summary>The exact objective, in the problem's own scale.</summary>
    public double Objective(ReadOnlySpan<float> phases)
    {
        Forward(phases);
        return problem.Rule.Choose(_evaluator.Costs, _evaluator.LogCostSlopes);
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public double Evaluate(ReadOnlySpan<float> point, Span<float> gradient)
    {
        Forward(point);
        var value = problem.Rule.Smooth(_evaluator.Costs, _sharpness, _evaluator.LogCostSlopes);
        _evaluator.Backward();
        var slopes = _evaluator.CoefficientSlopes;
        for (var element = 0; element < gradient.Length; element++)
        {
            gradient[element] = (slopes[(2 * element) + 1] * _cosines[element]) - (slopes[2 * element] * _sines[element]);
        }

        return value;
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Forward(ReadOnlySpan<float> phases)
    {
        TensorPrimitives.Sin(phases, _sines);
        TensorPrimitives.Cos(phases, _cosines);
        var coefficients = _evaluator.Coefficients;
        for (var element = 0; element < phases.Length; element++)
        {
            coefficients[2 * element] = _cosines[element];
            coefficients[(2 * element) + 1] = _sines[element];
        }

        _evaluator.Forward();
    }
}
