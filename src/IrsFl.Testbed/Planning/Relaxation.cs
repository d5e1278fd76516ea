using System.Numerics;
using System.Runtime.CompilerServices;
using MathNet.Numerics.LinearAlgebra;

namespace IrsFl.Testbed.Planning;

/// <summary>A convex function of the node costs. Returns its value, and writes its slope in each cost's logarithm.</summary>
internal delegate double CostObjective(ReadOnlySpan<double> costs, Span<double> logCostSlopes);

/// <summary>
/// The lifted problem over Phi = V V^H with unit rows. With enough columns its local minima are global (Burer and Monteiro),
/// so descent on V does the work of an interior-point solver. V's last row, the direct path's, is fixed to (1, 0, ...).
/// </summary>
internal sealed class Relaxation : ISmoothFunction
{
    /// <summary>How sharp the smoothed objective is in the end.</summary>
    public const double Sharpness = 256;

    private const int MaxColumns = 10;
    private const double IterationBudget = 4e9;
    private readonly PlanProblem _problem;
    private readonly CostEvaluator _evaluator;
    private readonly QuasiNewton _minimiser;
    private readonly float[] _point;
    private readonly float[] _inverseNorms;
    private readonly int _elementCount;
    private readonly bool _isReal;
    private CostObjective _objective = (_, _) => 0;
    private (Complex[] Lead, double Weight)? _rankPenalty;

    /// <summary>A real V relaxes coefficients of +1 and -1; a complex one, any phase.</summary>
    public Relaxation(PlanProblem problem, bool isReal)
    {
        _problem = problem;
        _isReal = isReal;
        _elementCount = problem.Channels.ElementCount;
        ColumnCount = Math.Min(MaxColumns, (int)Math.Sqrt((isReal ? 2 : 1) * (_elementCount + 1)) + 2);
        _evaluator = new CostEvaluator(problem, ColumnCount);
        var random = new SeededRandom(problem.Options.Seed, "relaxation");
        _point = [.. _evaluator.Coefficients.Select((_, i) => isReal && i % 2 == 1 ? 0 : (float)random.NextGaussian())];
        _minimiser = new QuasiNewton(_point.Length);
        _inverseNorms = new float[_elementCount];
        Normalise(_point);
    }

    public int ColumnCount { get; }

    /// <summary>The costs at V as it stands, in the problem's own scale.</summary>
    public double[] Costs => _evaluator.Costs;

    public bool ShouldStop => _problem.IsOutOfTime;

    /// <summary>V, with P + 1 rows.</summary>
    public Complex this[int row, int column] =>
        row == _elementCount
            ? new Complex(column == 0 ? 1 : 0, 0)
            : new Complex(_evaluator.Coefficients[At(row, column)], _evaluator.Coefficients[At(row, column) + 1]);

    /// <summary>Node selection relaxes to free weights.</summary>
    public WeightRule Rule => _problem.Rule with { Scheme = WeightScheme.Weights };

    /// <summary>The relaxed objective, smoothed to this sharpness.</summary>
    public CostObjective Smoothed(double sharpness) =>
        (costs, slopes) =>
        {
            var value = Math.Exp(Rule.Smooth(costs, sharpness, slopes));
            foreach (ref var slope in slopes)
            {
                slope *= value;
            }

            return value;
        };

    /// <summary>Solves the relaxation, smoothed less at each step.</summary>
    public void Solve()
    {
        foreach (var sharpness in (double[])[Sharpness / 64, Sharpness / 8, Sharpness])
        {
            Solve(Smoothed(sharpness), null);
        }
    }

    /// <summary>Minimises the objective, plus weight * Tr((I - w w^H) Phi) if a penalty is given, from V as it stands.</summary>
    public void Solve(CostObjective objective, (Complex[] Lead, double Weight)? rankPenalty)
    {
        _objective = objective;
        _rankPenalty = rankPenalty;
        _evaluator.Coefficients.CopyTo(_point.AsSpan());
        var maxIterations = (int)Math.Clamp(IterationBudget / (_problem.Channels.PassCost * ColumnCount), 60, 400);
        _minimiser.Minimise(this, _point, maxIterations, tolerance: 1e-7);
        Normalise(_point);
        _evaluator.Forward();
    }

    /// <summary>Phi's top eigenvector, and its trace less that eigenvalue.</summary>
    public (Complex[] Lead, double RankResidual) Decompose()
    {
        var factor = Matrix<Complex>.Build.Dense(_elementCount + 1, ColumnCount, (row, column) => this[row, column]);
        var gram = factor.ConjugateTransposeThisAndMultiply(factor);
        var eigen = ((gram + gram.ConjugateTranspose()) / 2).Evd(Symmetricity.Hermitian);
        var lead = (factor * eigen.EigenVectors.Column(ColumnCount - 1)).Normalize(2);
        return ([.. lead], Math.Max(0, eigen.EigenValues.SkipLast(1).Sum(value => value.Real)));
    }

    // The logarithm keeps the tolerances free of scale; the objective is positive.
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public double Evaluate(ReadOnlySpan<float> point, Span<float> gradient)
    {
        Normalise(point);
        _evaluator.Forward();
        var value = _objective(_evaluator.Costs, _evaluator.LogCostSlopes);
        _evaluator.Backward();
        value += _rankPenalty is var (lead, weight) ? AddRankPenalty(lead, weight) : 0;
        var unit = _evaluator.Coefficients;
        var slopes = _evaluator.CoefficientSlopes;
        // A row's length does not matter, so the slope along the row is taken out.
        for (var row = 0; row < _elementCount; row++)
        {
            var radial = 0f;
            for (var at = At(row, 0); at < unit.Length; at += 2 * _elementCount)
            {
                radial += (unit[at] * slopes[at]) + (unit[at + 1] * slopes[at + 1]);
            }

            var scale = (float)(_inverseNorms[row] / value);
            for (var at = At(row, 0); at < unit.Length; at += 2 * _elementCount)
            {
                gradient[at] = (slopes[at] - (radial * unit[at])) * scale;
                gradient[at + 1] = _isReal ? 0 : (slopes[at + 1] - (radial * unit[at + 1])) * scale;
            }
        }

        return Math.Log(value);
    }

    // Summed as |V - w w^H V|², which does not cancel near rank one as the trace less |w^H V|² would.
    private double AddRankPenalty(Complex[] lead, double weight)
    {
        var penalty = 0.0;
        for (var column = 0; column < ColumnCount; column++)
        {
            var along = Complex.Zero;
            for (var row = 0; row <= _elementCount; row++)
            {
                along += Complex.Conjugate(lead[row]) * this[row, column];
            }

            for (var row = 0; row <= _elementCount; row++)
            {
                var across = this[row, column] - (along * lead[row]);
                penalty += weight * across.Power();
                if (row < _elementCount)
                {
                    _evaluator.CoefficientSlopes[At(row, column)] += (float)(2 * weight * across.Real);
                    _evaluator.CoefficientSlopes[At(row, column) + 1] += (float)(2 * weight * across.Imaginary);
                }
            }
        }

        return penalty;
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Normalise(ReadOnlySpan<float> point)
    {
        var unit = _evaluator.Coefficients;
        for (var row = 0; row < _elementCount; row++)
        {
            var power = 0f;
            for (var at = At(row, 0); at < point.Length; at += 2 * _elementCount)
            {
                power += (point[at] * point[at]) + (point[at + 1] * point[at + 1]);
            }

            var inverseNorm = 1 / MathF.Sqrt(power);
            _inverseNorms[row] = inverseNorm;
            for (var at = At(row, 0); at < point.Length; at += 2 * _elementCount)
            {
                unit[at] = point[at] * inverseNorm;
                unit[at + 1] = point[at + 1] * inverseNorm;
            }
        }
    }

    private int At(int row, int column) => 2 * ((column * _elementCount) + row);
}
