namespace IrsFl.Testbed.Aggregation.Schemes;

/// <summary>
/// Weights that catch up. Chooses shares p, which sum to 1 with p at most s / sqrt(c), and the level s to minimise
/// L * sum(power * (p - fair - deficit)²) + noise * s², where power is a gradient's mean square. A node in a fade is heard less
/// now and more later. L is the run's length: a bias that stands adds up to L² times its square in the model, and noise to only
/// L times its variance.
/// </summary>
internal sealed class CatchUp
{
    private const int LevelHalvings = 40;
    private const int MultiplierHalvings = 52;

    // A node with next to no gradient would otherwise take any share for free.
    private const double LeastRelativePower = 1e-3;
    private const double Tiny = 1e-290;
    private readonly double[] _targets;
    private readonly double[] _biasWeights;
    private readonly double[] _capsPerLevel;
    private readonly double[] _shares;
    private readonly double[] _sensitivities;

    private CatchUp(RoundInfo round, double[] deficits, int roundCount)
    {
        double[] powers = [.. round.Variances.Zip(round.Means, (variance, mean) => variance + (mean * mean))];
        var leastPower = (LeastRelativePower * powers.Average()) + Tiny;
        _targets = [.. round.FairShares.Zip(deficits, (fair, deficit) => fair + deficit)];
        _biasWeights = [.. powers.Select(power => roundCount * Math.Max(power, leastPower))];
        _capsPerLevel = [.. round.Costs.Zip(round.FairShares, (cost, fair) => fair > 0 ? 1 / Math.Sqrt(Math.Max(cost, Tiny)) : 0)];
        _shares = new double[powers.Length];
        _sensitivities = new double[powers.Length];
    }

    public static ShareChoice Choose(RoundInfo round, double[] deficits, int roundCount) =>
        new CatchUp(round, deficits, roundCount).Solve(round.NoisePerEntry);

    // The objective is convex in s: bisect between the least level that carries everything and one that caps no share.
    private ShareChoice Solve(double noisePerEntry)
    {
        var low = 1 / _capsPerLevel.Sum();
        var high = Math.Max(low, 1 / _capsPerLevel.Where(cap => cap > 0).Min());
        for (var halving = 0; halving < LevelHalvings; halving++)
        {
            var level = Math.Sqrt(low) * Math.Sqrt(high);
            if (Fill(level) > noisePerEntry * level * level)
            {
                low = level;
            }
            else
            {
                high = level;
            }
        }

        Fill(high);
        var sum = _shares.Sum();
        var bias = _shares.Select((share, node) => _biasWeights[node] * Math.Pow(share - _targets[node], 2)).Sum();
        return new ShareChoice([.. _shares.Select(share => share / sum)], bias + (noisePerEntry * high * high), _sensitivities);
    }

    // Water-filling: bisects the Lagrange multiplier of "shares sum to 1" at one level. Returns half of the bias that a higher
    // level would save, per unit of its logarithm.
    private double Fill(double level)
    {
        var low = double.MaxValue;
        var high = double.MinValue;
        for (var node = 0; node < _shares.Length; node++)
        {
            low = Math.Min(low, -_biasWeights[node] * _targets[node]);
            high = Math.Max(high, _biasWeights[node] * (1 - _targets[node]));
        }

        for (var halving = 0; halving < MultiplierHalvings; halving++)
        {
            var multiplier = (low + high) / 2;
            var carried = 0.0;
            for (var node = 0; node < _shares.Length; node++)
            {
                var wanted = _targets[node] + (multiplier / _biasWeights[node]);
                var cap = level * _capsPerLevel[node];
                _shares[node] = double.MinNative(double.MaxNative(wanted, 0), cap);
                _sensitivities[node] = wanted > cap ? _biasWeights[node] * (wanted - cap) * cap : 0;
                carried += _shares[node];
            }

            if (carried < 1)
            {
                low = multiplier;
            }
            else
            {
                high = multiplier;
            }
        }

        return _sensitivities.Sum();
    }
}
