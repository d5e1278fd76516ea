using System.Numerics.Tensors;

namespace IrsFl.Testbed.Aggregation.Schemes;

/// <summary>
/// Puts groups of parameters on the subcarriers where their senders are strong, the same for all nodes: a linear assignment on
/// the nodes' group powers over |h|², repeated with more weight on the nodes that limit the round.
/// </summary>
internal static class SubcarrierAssignment
{
    /// <summary>The assignment takes time cubic in the subcarriers, so wider grids keep their order.</summary>
    public const int MaxSubcarriers = 256;

    private const int Reweightings = 8;

    /// <summary>Each node's cost when group g rides on subcarrier places[g]. Both arrays are per node, then per group or subcarrier.</summary>
    public static double[] Costs(double[][] groupPowers, double[][] inverseGains, int[] places) =>
        [
            .. groupPowers.Zip(inverseGains, (powers, inverse) =>
                powers.Select((power, group) => power == 0 ? 0 : power * inverse[places[group]]).Average()
            ),
        ];

    public static int[] Choose(double[][] groupPowers, double[][] inverseGains, Func<double[], ShareChoice> judge)
    {
        var count = groupPowers[0].Length;
        int[] places = [.. Enumerable.Range(0, count)];
        var best = places;
        var bestObjective = double.PositiveInfinity;
        var nodeWeights = new double[groupPowers.Length];
        for (var turn = 0; count <= MaxSubcarriers; turn++)
        {
            var costs = Costs(groupPowers, inverseGains, places);
            var choice = judge(costs);
            if (choice.Objective < bestObjective)
            {
                best = places;
                bestObjective = choice.Objective;
            }

            var totalSensitivity = choice.Sensitivities.Sum();
            if (turn == Reweightings || !(totalSensitivity > 0))
            {
                break;
            }

            foreach (var (node, sensitivity) in choice.Sensitivities.Index())
            {
                nodeWeights[node] += sensitivity > 0 ? sensitivity / totalSensitivity / costs[node] : 0;
            }

            places = Solve(WeightedCosts(groupPowers, inverseGains, nodeWeights));
        }

        return best;
    }

    /// <summary>The column for each row with the least total, by shortest augmenting paths (the Hungarian method).</summary>
    public static int[] Solve(double[][] table)
    {
        var count = table.Length;
        double[] rowPrices = new double[count],
            columnPrices = new double[count + 1],
            distances = new double[count];
        int[] rowOf = [.. Enumerable.Repeat(-1, count + 1)],
            cameFrom = new int[count];
        var isReached = new bool[count + 1];
        for (var row = 0; row < count; row++)
        {
            Array.Fill(distances, double.PositiveInfinity);
            Array.Fill(cameFrom, count);
            Array.Clear(isReached);
            // The extra column holds the new row until a path to a free column is found.
            var column = count;
            for (rowOf[column] = row; rowOf[column] >= 0;)
            {
                isReached[column] = true;
                var from = rowOf[column];
                var nearest = -1;
                for (var other = 0; other < count; other++)
                {
                    if (!isReached[other])
                    {
                        var reduced = table[from][other] - rowPrices[from] - columnPrices[other];
                        if (reduced < distances[other])
                        {
                            distances[other] = reduced;
                            cameFrom[other] = column;
                        }

                        nearest = nearest < 0 || distances[other] < distances[nearest] ? other : nearest;
                    }
                }

                var step = distances[nearest];
                for (var other = 0; other <= count; other++)
                {
                    if (isReached[other])
                    {
                        rowPrices[rowOf[other]] += step;
                        columnPrices[other] -= step;
                    }
                    else
                    {
                        distances[other] -= step;
                    }
                }

                column = nearest;
            }

            for (; column != count; column = cameFrom[column])
            {
                rowOf[column] = rowOf[cameFrom[column]];
            }
        }

        return [.. Enumerable.Range(0, count).OrderBy(column => rowOf[column])];
    }

    // Groups x subcarriers: what each placement adds to the weighted sum of the nodes' costs.
    private static double[][] WeightedCosts(double[][] groupPowers, double[][] inverseGains, double[] nodeWeights)
    {
        var count = groupPowers[0].Length;
        double[][] table = [.. Enumerable.Range(0, count).Select(_ => new double[count])];
        foreach (var (node, weight) in nodeWeights.Index().Where(node => node.Item > 0))
        {
            foreach (var (group, row) in table.Index())
            {
                TensorPrimitives.MultiplyAdd(inverseGains[node], weight * groupPowers[node][group], row, row);
            }
        }

        return table;
    }
}
