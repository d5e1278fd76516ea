namespace IrsFl.Testbed.Aggregation;

/// <summary>
/// Weights that catch up. Chooses shares p, which sum to 1 with p at most s / sqrt(c), and the level s to minimise
/// A * sum(delta * (p - fair - owed)²) + noise * s². A node in a fade is heard less now and more later. A is the run's
/// length L: a bias that stands adds up to L² times its square in the model, and noise to only L times its variance.
/// </summary>
internal static class CatchUp
{
    private const int Halvings = 40;

    public static ShareChoice Choose(GradientBatch batch, double[] owed, double[] costs, double noisePerEntry, int roundCount)
    {
        double[] targets = [.. batch.FairShares.Zip(owed, (fair, missed) => fair + missed)];
        double[] powers = [.. batch.Variances.Zip(batch.Means, (variance, mean) => variance + (mean * mean))];
        double[] prices = [.. powers.Select(power => roundCount * Math.Max(power, (1e-3 * powers.Average()) + 1e-290))];
        double[] reaches = [.. costs.Select(cost => 1 / Math.Sqrt(Math.Max(cost, 1e-290)))];
        double[] shares = new double[costs.Length],
            blame = new double[costs.Length];

        // The objective is convex in s: bisect between the least level that carries everything and one that caps no share.
        double low = 1 / reaches.Sum(),
            high = Math.Max(low, 1 / reaches.Where(reach => reach > 0).Min());
        for (var halving = 0; halving < Halvings; halving++)
        {
            var level = Math.Sqrt(low) * Math.Sqrt(high);
            (low, high) = Fill(level) > noisePerEntry * level * level ? (level, high) : (low, level);
        }

        Fill(high);
        var sum = shares.Sum();
        var bias = shares.Select((share, node) => prices[node] * Math.Pow(share - targets[node], 2)).Sum();
        return new ShareChoice([.. shares.Select(share => share / sum)], bias + (noisePerEntry * high * high), blame);

        // Finds the shares at a level, and returns half of what a higher level would save, per unit of its logarithm.
        double Fill(double level)
        {
            double below = double.MaxValue,
                above = double.MinValue;
            for (var node = 0; node < shares.Length; node++)
            {
                (below, above) = (
                    Math.Min(below, -prices[node] * targets[node]),
                    Math.Max(above, prices[node] * (1 - targets[node]))
                );
            }

            var saving = 0.0;
            for (var halving = 0; halving < Halvings + 12; halving++)
            {
                var (multiplier, carried) = ((below + above) / 2, 0.0);
                saving = 0;
                for (var node = 0; node < shares.Length; node++)
                {
                    var (wanted, cap) = (targets[node] + (multiplier / prices[node]), level * reaches[node]);
                    carried += shares[node] = double.MinNative(double.MaxNative(wanted, 0), cap);
                    saving += blame[node] = wanted > cap ? prices[node] * (wanted - cap) * cap : 0;
                }

                (below, above) = carried < 1 ? (multiplier, above) : (below, multiplier);
            }

            return saving;
        }
    }
}
