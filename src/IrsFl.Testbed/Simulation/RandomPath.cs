namespace IrsFl.Testbed.Simulation;

/// <summary>
/// A random process at evenly spaced knots, drawn by halving a Brownian bridge: any moment is reached without stepping through
/// the earlier ones, and is the same in whatever order it is asked for. Safe from any thread.
/// </summary>
internal sealed class RandomPath<T>
{
    public const int KnotTicks = 1 << 12;
    public const long KnotCount = 1L << Depth;
    private const int Depth = 40;
    private readonly Midpoint _midpoint;
    private readonly Lock _gate = new();

    // The nested stretches around the last moment asked for. The next is usually close, and shares most of them.
    private readonly Stack<Stretch> _stretches = new();

    /// <summary>Takes the values at the first and the last knot.</summary>
    public RandomPath(T first, T last, Midpoint midpoint)
    {
        _midpoint = midpoint;
        _stretches.Push(new Stretch(0, KnotCount, first, last));
    }

    /// <summary>Draws the value at a knot halfway between two known ones, which are <paramref name="span"/> knots apart.</summary>
    public delegate T Midpoint(T before, T after, long knot, long span);

    /// <summary>The knots around a moment, and how far it lies between them. Before 0 the path stands still.</summary>
    public (T Before, T After, double Fraction) Around(double ticks)
    {
        var position = Math.Clamp(ticks / KnotTicks, 0, KnotCount - 1);
        var knot = (long)position;
        lock (_gate)
        {
            while (!_stretches.Peek().Holds(knot))
            {
                _stretches.Pop();
            }

            while (_stretches.Peek().Span > 1)
            {
                _stretches.Push(HalfWith(knot, _stretches.Peek()));
            }

            var stretch = _stretches.Peek();
            return (stretch.Before, stretch.After, position - knot);
        }
    }

    private Stretch HalfWith(long knot, Stretch whole)
    {
        var half = whole.Span / 2;
        var middleKnot = whole.FirstKnot + half;
        var middle = _midpoint(whole.Before, whole.After, middleKnot, whole.Span);
        return knot < middleKnot
            ? new Stretch(whole.FirstKnot, half, whole.Before, middle)
            : new Stretch(middleKnot, half, middle, whole.After);
    }

    private readonly record struct Stretch(long FirstKnot, long Span, T Before, T After)
    {
        public bool Holds(long knot) => knot >= FirstKnot && knot < FirstKnot + Span;
    }
}
