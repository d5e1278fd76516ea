namespace IrsFl.Testbed.Planning;

/// <summary>
/// The node selection of the paper's P6 for given costs: minimise xi + penalty * (|a0|² + (1 - 2 a0) . a) over a in [0, 1] that
/// sums to the total, with a² c at most xi. With the level s = sqrt(xi), each a is capped at min(1, s / sqrt(c)). That corner is
/// rounded, since descent stalls at a sharp one. It is solved through the multiplier of the sum, which also gives the slopes.
/// </summary>
internal sealed class PenalisedSelection(double[] previous, double penalty, double total)
{
    private const double Sharpness = Relaxation.Sharpness;
    private const int MultiplierHalvings = 32;
    private const int MostLevelSteps = 60;

    // What the linearised penalty charges for each node's a.
    private readonly double[] _prices = [.. previous.Select(share => penalty * (1 - (2 * share)))];
    private readonly double _offset = penalty * previous.Sum(share => share * share);
    private readonly double[] _inverseRootCosts = new double[previous.Length];
    private double _level = 1;

    public double Evaluate(ReadOnlySpan<double> costs, Span<double> logCostSlopes)
    {
        for (var node = 0; node < costs.Length; node++)
        {
            _inverseRootCosts[node] = 1 / Math.Sqrt(costs[node]);
        }

        var multiplier = FindMultiplier();
        FindLevel(multiplier);
        var value = _offset + (multiplier * total) + (_level * _level);
        for (var node = 0; node < costs.Length; node++)
        {
            var worth = Math.Max(0, multiplier - _prices[node]);
            var uncapped = _level * _inverseRootCosts[node];
            value -= worth * Cap(node);
            logCostSlopes[node] = worth * RoundedMinimum.Slope(uncapped, Sharpness) * uncapped / 2;
        }

        return value;
    }

    /// <summary>The minimising a: the lowest-priced nodes fill up to their caps.</summary>
    public double[] Select(double[] costs)
    {
        Evaluate(costs, new double[costs.Length]);
        var selection = new double[costs.Length];
        var left = total;
        foreach (var node in Enumerable.Range(0, costs.Length).OrderBy(node => _prices[node]))
        {
            selection[node] = Math.Min(left, Cap(node));
            left -= selection[node];
        }

        return selection;
    }

    private double Cap(int node) => RoundedMinimum.Value(_level * _inverseRootCosts[node], Sharpness);

    // The least multiplier at which the nodes that are worth taking reach the total.
    private double FindMultiplier()
    {
        var low = -penalty;
        var step = penalty;
        while (WeightTakenAt(low + step) < total)
        {
            step *= 2;
        }

        for (var halving = 0; halving < MultiplierHalvings; halving++)
        {
            step /= 2;
            low += WeightTakenAt(low + step) < total ? step : 0;
        }

        return low + step;
    }

    private double WeightTakenAt(double multiplier)
    {
        FindLevel(multiplier);
        var weight = 0.0;
        for (var node = 0; node < _prices.Length; node++)
        {
            weight += multiplier > _prices[node] ? Cap(node) : 0;
        }

        return weight;
    }

    // The level at which raising it costs as much as the higher caps gain. Newton's method from the last one, within a bracket.
    private void FindLevel(double multiplier)
    {
        var low = 0.0;
        var high = double.PositiveInfinity;
        for (var step = 0; step < MostLevelSteps; step++)
        {
            var slope = 2 * _level;
            var curvature = 2.0;
            for (var node = 0; node < _prices.Length; node++)
            {
                var gain = Math.Max(0, multiplier - _prices[node]) * _inverseRootCosts[node];
                var capSlope = RoundedMinimum.Slope(_level * _inverseRootCosts[node], Sharpness);
                slope -= gain * capSlope;
                curvature += capSlope is > 0 and < 1 ? gain * Sharpness * _inverseRootCosts[node] : 0;
            }

            if (Math.Abs(slope) <= 1e-12 * curvature * _level)
            {
                return;
            }

            low = slope < 0 ? _level : low;
            high = slope > 0 ? _level : high;
            var next = _level - (slope / curvature);
            _level = next >= low && next < high && (next > low || low == 0) ? next : (low + high) / 2;
        }
    }
}
