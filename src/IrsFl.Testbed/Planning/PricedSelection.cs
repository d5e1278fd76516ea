namespace IrsFl.Testbed.Planning;

/// <summary>
/// The selection part of P6 for given costs: minimise xi + penalty * (|a0|² + (1 - 2 a0) . a) over a in [0, 1] that sums to the
/// total, with a² c at most xi. It is solved through the multiplier of that sum, which also gives the slopes in the costs.
/// </summary>
internal sealed class PricedSelection(double[] previous, double penalty, double total)
{
    private readonly double[] _prices = [.. previous.Select(share => penalty * (1 - (2 * share)))];
    private readonly double _offset = penalty * previous.Sum(share => share * share);
    private readonly double[] _roots = new double[previous.Length];
    private readonly int[] _dearestFirst = new int[previous.Length];
    private readonly double[] _pulls = new double[previous.Length];
    private double _level;

    public double Evaluate(ReadOnlySpan<double> costs, Span<double> logCostSlopes)
    {
        for (var node = 0; node < costs.Length; node++)
        {
            (_roots[node], _dearestFirst[node]) = (Math.Sqrt(costs[node]), node);
            logCostSlopes[node] = -costs[node];
        }

        logCostSlopes.Sort(_dearestFirst.AsSpan());
        double low = -penalty,
            step = penalty;
        while (CarriedAt(low + step) < total)
        {
            step *= 2;
        }

        for (var halving = 0; halving < 40; halving++)
        {
            step /= 2;
            low += CarriedAt(low + step) < total ? step : 0;
        }

        var multiplier = low + step;
        CarriedAt(multiplier);
        var value = _offset + (multiplier * total) + (_level * _level);
        for (var node = 0; node < costs.Length; node++)
        {
            value -= Math.Max(0, multiplier - _prices[node]) * Cap(node);
            logCostSlopes[node] = _pulls[node] * _level / 2;
        }

        return value;
    }

    /// <summary>The minimising a: the lowest-priced nodes fill up to their caps.</summary>
    public double[] Select(double[] costs)
    {
        var selection = new double[costs.Length];
        Evaluate(costs, selection);
        var left = total;
        foreach (var node in Enumerable.Range(0, costs.Length).OrderBy(node => _prices[node]))
        {
            left -= selection[node] = Math.Min(left, Cap(node));
        }

        return selection;
    }

    private double Cap(int node) => Math.Min(1, _level / _roots[node]);

    // Finds the level s = sqrt(xi) at which the capped nodes' pulls balance 2s, and returns the weight then carried.
    private double CarriedAt(double multiplier)
    {
        Array.Clear(_pulls);
        _level = 0;
        foreach (var node in _dearestFirst)
        {
            var room = 2 * (_roots[node] - _level);
            if (room <= 0)
            {
                break;
            }

            _pulls[node] = Math.Min(room, Math.Max(0, multiplier - _prices[node]) / _roots[node]);
            _level = _pulls[node] == room ? _roots[node] : _level + (_pulls[node] / 2);
        }

        var carried = 0.0;
        for (var node = 0; node < _roots.Length; node++)
        {
            carried += multiplier > _prices[node] ? Cap(node) : 0;
        }

        return carried;
    }
}
