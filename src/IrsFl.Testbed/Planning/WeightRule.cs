using System.Numerics;

namespace IrsFl.Testbed.Planning;

/// <summary>The best weights for given node costs (c), in closed form.</summary>
internal readonly record struct WeightRule(WeightScheme Scheme, double Total)
{
    private const double DefaultShare = 0.8;

    public static WeightRule For(WeightScheme scheme, double? total, int nodeCount)
    {
        var sum = total ?? (scheme == WeightScheme.All ? nodeCount : Math.Max(1, Math.Round(DefaultShare * nodeCount)));
        var need = scheme switch
        {
            WeightScheme.All when sum != nodeCount => "exactly",
            WeightScheme.Nodes when !(sum >= 1 && sum <= nodeCount && double.IsInteger(sum)) => "a whole number from 1 to",
            WeightScheme.Weights when !(sum >= 1e-6 && sum <= nodeCount) => "above 0 and at most",
            _ => null,
        };
        return need is null
            ? new WeightRule(scheme, sum)
            : throw new InvalidInputException(
                Invariant(
                    $"A total of {sum} is impossible: under '{scheme.ToString().ToLowerInvariant()}' it must be {need} {nodeCount}, the number of nodes."
                )
            );
    }

    /// <summary>
    /// The rule for a round without the A of K nodes whose fair share is 0: total = A + total (K - A) / K. The absent ones cost
    /// nothing, so each takes a weight of 1, and the others keep their part of the total.
    /// </summary>
    public WeightRule Among(IReadOnlyList<double> fairShares)
    {
        var absentCount = fairShares.Count(share => share == 0);
        var kept = Total * (fairShares.Count - absentCount) / fairShares.Count;
        return absentCount == 0
            ? this
            : this with
            {
                Total = absentCount + (Scheme == WeightScheme.Weights ? kept : Math.Max(1, Math.Round(kept))),
            };
    }

    /// <summary>Each node's mean of beta / |h|² over K x N links; infinite where a link in use has no channel.</summary>
    public static double[] Costs(ReadOnlySpan<Complex> channels, IReadOnlyList<double>? beta, int nodeCount)
    {
        var costs = new double[nodeCount];
        var subcarrierCount = channels.Length / nodeCount;
        for (var link = 0; link < channels.Length; link++)
        {
            var power = beta?[link] ?? 1;
            costs[link / subcarrierCount] += power == 0 ? 0 : power / channels[link].Power() / subcarrierCount;
        }

        return costs;
    }

    /// <summary>Writes the weights, and returns the objective: the largest q² c.</summary>
    public double Choose(ReadOnlySpan<double> costs, Span<double> weights) =>
        Scheme == WeightScheme.Weights && Total < costs.Length ? WaterFill(costs, weights) : TakeCheapest(costs, weights);

    /// <summary>
    /// The logarithm of a smooth stand-in for the objective, and its slope in each cost's logarithm. A maximum becomes a
    /// p-norm with p = sharpness, a power of two; free weights get the corner of min(1, x) rounded.
    /// </summary>
    public double Smooth(ReadOnlySpan<double> costs, double sharpness, Span<double> slopes)
    {
        // The slopes start out as the weights.
        var objective = Choose(costs, slopes);
        var sum = 0.0;
        if (Scheme == WeightScheme.Weights && Total < costs.Length)
        {
            var level = RoundedLevel(costs, sharpness, Math.Sqrt(objective), slopes);
            objective = level * level;
            for (var node = 0; node < costs.Length; node++)
            {
                slopes[node] /= Math.Sqrt(costs[node]);
                sum += slopes[node];
            }
        }
        else
        {
            for (var node = 0; node < costs.Length; node++)
            {
                var isSelected = slopes[node] > 0;
                slopes[node] = isSelected ? RaiseToPowerOfTwo(costs[node] / objective, sharpness) : 0;
                sum += slopes[node];
            }

            objective *= Math.Pow(sum, 1 / sharpness);
        }

        foreach (ref var slope in slopes)
        {
            slope /= sum;
        }

        return Math.Log(objective);
    }

    /// <summary>
    /// The level s at which the rounded min(1, s / sqrt(c)) sum to the total, by Newton's method from a level below it.
    /// Also writes each rounded minimum's slope: 1 for a node that its power limits, 0 for one at full weight.
    /// </summary>
    public double RoundedLevel(ReadOnlySpan<double> costs, double sharpness, double level, Span<double> capSlopes)
    {
        while (true)
        {
            var missing = Total;
            var rate = 0.0;
            for (var node = 0; node < costs.Length; node++)
            {
                var uncapped = level / Math.Sqrt(costs[node]);
                capSlopes[node] = RoundedMinimum.Slope(uncapped, sharpness);
                missing -= RoundedMinimum.Value(uncapped, sharpness);
                rate += capSlopes[node] * uncapped;
            }

            if (!(missing > 1e-8 * rate))
            {
                return level;
            }

            level *= 1 + (missing / rate);
        }
    }

    // Squaring is several times quicker than Math.Pow; the cut-off keeps subnormal numbers out.
    private static double RaiseToPowerOfTwo(double value, double exponent)
    {
        for (; exponent > 1; exponent /= 2)
        {
            value = value < 1e-9 ? 0 : value * value;
        }

        return value;
    }

    // Water-filling: q = min(1, level / sqrt(c)). The level only rises as nodes reach 1, so a few passes replace a sort.
    private double WaterFill(ReadOnlySpan<double> costs, Span<double> weights)
    {
        for (var node = 0; node < costs.Length; node++)
        {
            weights[node] = 1 / Math.Sqrt(Math.Max(costs[node], 1e-300));
        }

        var level = 0.0;
        while (true)
        {
            // The nodes below full weight share what the others leave of the total.
            var left = Total;
            var inverseRootSum = 0.0;
            foreach (var inverseRoot in weights)
            {
                var isFull = level * inverseRoot >= 1;
                left -= isFull ? 1 : 0;
                inverseRootSum += isFull ? 0 : inverseRoot;
            }

            if (!(inverseRootSum > 0 && left / inverseRootSum > level))
            {
                break;
            }

            level = left / inverseRootSum;
        }

        var objective = 0.0;
        for (var node = 0; node < costs.Length; node++)
        {
            var weight = Math.Min(1, level * weights[node]);
            weights[node] = weight;
            objective = weight > 0 ? Math.Max(objective, weight * weight * costs[node]) : objective;
        }

        return objective;
    }

    private double TakeCheapest(ReadOnlySpan<double> costs, Span<double> weights)
    {
        weights.Fill(1);
        for (var kept = costs.Length; ; kept--)
        {
            var costliest = 0;
            var highest = -1.0;
            for (var node = 0; node < costs.Length; node++)
            {
                if (costs[node] >= highest && weights[node] > 0)
                {
                    costliest = node;
                    highest = costs[node];
                }
            }

            if (kept <= Total)
            {
                return highest;
            }

            weights[costliest] = 0;
        }
    }
}
