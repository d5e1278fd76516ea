using System.Numerics;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace IrsFl.Testbed.Planning;

internal interface ISmoothFunction
{
    /// <summary>Whether the descent should end with what it has.</summary>
    bool ShouldStop { get; }

    double Evaluate(ReadOnlySpan<float> point, Span<float> gradient);
}

/// <summary>Limited-memory BFGS that allocates nothing after construction, which MathNet's does at every step.</summary>
internal sealed class QuasiNewton
{
    private const int Memory = 8;
    private const int MaxBacktracks = 12;
    private const int MaxStalls = 3;
    private const double FirstStepRms = 0.3;
    private readonly int _size;
    private readonly Vector<float>[][] _steps;
    private readonly Vector<float>[][] _gradientChanges;
    private readonly float[] _curvatures = new float[Memory];
    private readonly float[] _projections = new float[Memory];
    private readonly Vector<float>[] _direction;
    private Vector<float>[] _point;
    private Vector<float>[] _trial;
    private Vector<float>[] _gradient;
    private Vector<float>[] _trialGradient;

    public QuasiNewton(int size)
    {
        _size = size;
        Vector<float>[] Buffer() => new Vector<float>[(size + Vector<float>.Count - 1) / Vector<float>.Count];
        _steps = [.. Enumerable.Range(0, Memory).Select(_ => Buffer())];
        _gradientChanges = [.. Enumerable.Range(0, Memory).Select(_ => Buffer())];
        _direction = Buffer();
        _point = Buffer();
        _trial = Buffer();
        _gradient = Buffer();
        _trialGradient = Buffer();
    }

    /// <summary>Moves the point downhill until three steps in a row gain less than the tolerance. Returns the value.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public double Minimise(ISmoothFunction function, Span<float> point, int maxIterations, double tolerance)
    {
        point.CopyTo(Floats(_point));
        var value = function.Evaluate(point, Floats(_gradient));
        var stored = 0;
        var stalls = 0;
        for (var iteration = 0; iteration < maxIterations && stalls < MaxStalls && !function.ShouldStop; iteration++)
        {
            var trialValue = SearchLine(function, value, FindDirection(stored));
            if (!(trialValue < value))
            {
                // The remembered curvature misled; plain descent gets one try.
                stalls = stored == 0 ? MaxStalls : stalls + 1;
                stored = 0;
                continue;
            }

            var slot = stored % Memory;
            AddScaled(_trial, -1, _point, _steps[slot]);
            AddScaled(_trialGradient, -1, _gradient, _gradientChanges[slot]);
            _curvatures[slot] = Dot(_steps[slot], _gradientChanges[slot]);
            stored = _curvatures[slot] > 1e-20 ? stored + 1 : 0;
            stalls = value - trialValue < tolerance ? stalls + 1 : 0;
            value = trialValue;
            (_point, _trial) = (_trial, _point);
            (_gradient, _trialGradient) = (_trialGradient, _gradient);
        }

        Floats(_point).CopyTo(point);
        return value;
    }

    // The two-loop recursion. Returns the slope along the direction.
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private float FindDirection(int stored)
    {
        // g - 2g: steepest descent.
        AddScaled(_gradient, -2, _gradient, _direction);
        var oldest = Math.Max(0, stored - Memory);
        for (var age = stored - 1; age >= oldest; age--)
        {
            var slot = age % Memory;
            _projections[slot] = Dot(_steps[slot], _direction) / _curvatures[slot];
            AddScaled(_direction, -_projections[slot], _gradientChanges[slot], _direction);
        }

        var newest = (stored + Memory - 1) % Memory;
        var scale =
            stored > 0
                ? _curvatures[newest] / Dot(_gradientChanges[newest], _gradientChanges[newest])
                : (float)(FirstStepRms * Math.Sqrt(_size / (double)Dot(_gradient, _gradient)));
        foreach (ref var entry in _direction.AsSpan())
        {
            entry *= scale;
        }

        for (var age = oldest; age < stored; age++)
        {
            var slot = age % Memory;
            var correction = _projections[slot] - (Dot(_gradientChanges[slot], _direction) / _curvatures[slot]);
            AddScaled(_direction, correction, _steps[slot], _direction);
        }

        return Dot(_direction, _gradient);
    }

    // Backtracks along a parabola until Armijo's condition holds; NaN if it never does.
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private double SearchLine(ISmoothFunction function, double value, double slope)
    {
        var length = Math.Min(1, Math.Sqrt(_size / (double)Dot(_direction, _direction)));
        for (var attempt = 0; attempt < MaxBacktracks && slope * length < -1e-9; attempt++)
        {
            AddScaled(_point, (float)length, _direction, _trial);
            var trialValue = function.Evaluate(Floats(_trial), Floats(_trialGradient));
            if (trialValue <= value + (1e-4 * length * slope))
            {
                return trialValue;
            }

            var shrink = -slope * length / (2 * (trialValue - value - (slope * length)));
            length *= shrink > 0.1 ? Math.Min(shrink, 0.5) : 0.1;
        }

        return double.NaN;
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private Span<float> Floats(Vector<float>[] vectors) => MemoryMarshal.Cast<Vector<float>, float>(vectors.AsSpan())[.._size];

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static float Dot(Vector<float>[] left, Vector<float>[] right)
    {
        var sum = Vector<float>.Zero;
        for (var i = 0; i < left.Length; i++)
        {
            sum = Vector.MultiplyAddEstimate(left[i], right[i], sum);
        }

        return Vector.Sum(sum);
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static void AddScaled(Vector<float>[] start, float scale, Vector<float>[] step, Vector<float>[] result)
    {
        for (var i = 0; i < start.Length; i++)
        {
            result[i] = Vector.MultiplyAddEstimate(new Vector<float>(scale), step[i], start[i]);
        }
    }
}
