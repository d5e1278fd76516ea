using System.Numerics.Tensors;

namespace IrsFl.Testbed.Calibration.Fitting;

/// <summary>
/// Limited-memory BFGS with backtracking, for costs whose curvature is about 1. It ends quietly where rounding stops the descent,
/// which a cost summed in single precision needs.
/// </summary>
internal static class Lbfgs
{
    private const int Memory = 8;
    private const int MaxHalvings = 12;
    private const int StepsPerCheck = 10;
    private const double LeastDecrease = 1e-4;

    /// <summary>Returns the cost at a point and fills in its gradient.</summary>
    public delegate double Cost(double[] point, double[] gradient);

    /// <summary>Moves the point downhill until ten steps gain less than this share of the cost, and returns the cost.</summary>
    public static double Minimise(Cost cost, double[] point, double tolerance, int maxSteps, CancellationToken cancellation)
    {
        var (gradient, trialGradient) = (new double[point.Length], new double[point.Length]);
        var (direction, trial) = (new double[point.Length], new double[point.Length]);
        var history = new List<Secant>();
        var value = cost(point, gradient);
        var valueAtCheck = value;
        for (var step = 1; step <= maxSteps; step++)
        {
            cancellation.ThrowIfCancellationRequested();
            Direction(history, gradient, direction);
            var slope = TensorPrimitives.Dot<double>(gradient, direction);
            var trialValue = double.NaN;
            for (var halving = 0; halving < MaxHalvings; halving++)
            {
                var length = Math.ScaleB(1, -halving);
                TensorPrimitives.MultiplyAdd<double>(direction, length, point, trial);
                trialValue = cost(trial, trialGradient);
                if (trialValue <= value + (LeastDecrease * length * slope))
                {
                    break;
                }
            }

            if (!(trialValue < value))
            {
                break;
            }

            Remember(history, point, trial, gradient, trialGradient);
            trial.CopyTo(point, 0);
            trialGradient.CopyTo(gradient, 0);
            value = trialValue;
            if (step % StepsPerCheck == 0)
            {
                if (valueAtCheck - value < tolerance * value)
                {
                    break;
                }

                valueAtCheck = value;
            }
        }

        return value;
    }

    private static void Remember(List<Secant> history, double[] from, double[] to, double[] fromGradient, double[] toGradient)
    {
        var secant = new Secant(new double[from.Length], new double[from.Length]);
        if (history.Count == Memory)
        {
            secant = history[0];
            history.RemoveAt(0);
        }

        TensorPrimitives.Subtract<double>(to, from, secant.Step);
        TensorPrimitives.Subtract<double>(toGradient, fromGradient, secant.Change);
        secant.Curvature = TensorPrimitives.Dot<double>(secant.Step, secant.Change);
        if (secant.Curvature > 0)
        {
            history.Add(secant);
        }
    }

    private static void Direction(List<Secant> history, double[] gradient, double[] direction)
    {
        TensorPrimitives.Negate<double>(gradient, direction);
        Span<double> shares = stackalloc double[Memory];
        for (var i = history.Count - 1; i >= 0; i--)
        {
            shares[i] = TensorPrimitives.Dot<double>(history[i].Step, direction) / history[i].Curvature;
            TensorPrimitives.MultiplyAdd<double>(history[i].Change, -shares[i], direction, direction);
        }

        var scale = history is [.., var last] ? last.Curvature / TensorPrimitives.SumOfSquares<double>(last.Change) : 0.5;
        TensorPrimitives.Multiply<double>(direction, scale, direction);
        for (var i = 0; i < history.Count; i++)
        {
            var share = TensorPrimitives.Dot<double>(history[i].Change, direction) / history[i].Curvature;
            TensorPrimitives.MultiplyAdd<double>(history[i].Step, shares[i] - share, direction, direction);
        }
    }

    private sealed record Secant(double[] Step, double[] Change)
    {
        public double Curvature { get; set; }
    }
}
