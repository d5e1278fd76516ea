using System.Numerics;
using System.Numerics.Tensors;

namespace IrsFl.Testbed.Planning;

/// <summary>
/// A proof that no plan is below some objective. The objective is convex in Phi, so it lies above its tangent at any point;
/// the tangent's least value over all Phi is bounded through one eigenvalue. The point need not be optimal, only the
/// arithmetic here must be right, so it is done in double precision on the original channels.
/// </summary>
internal sealed class LowerBound
{
    private const int MaxMatrixSize = 4200;
    private readonly PlanProblem _problem;
    private readonly ChannelSet _channels;
    private readonly double[] _slack;
    private readonly bool _isReal;

    private LowerBound(ChannelSet channels, ElementStates? states, PlanOptions options, CancellationToken cancellation)
    {
        _isReal = states?.Count == 2;
        _slack = new double[channels.Direct.Length];
        _channels =
            states is null ? channels
            : _isReal ? AsSigns(channels, states)
            : AsDisc(channels, states, _slack);
        _problem = new PlanProblem(new PackedChannels(_channels), options with { TimeBudget = null }, cancellation);
    }

    public static bool IsWithinLimit(ChannelSet channels, ElementStates? states) =>
        Math.Min(2 * channels.Direct.Length, (states?.Count == 2 ? 1 : 2) * (channels.ElementCount + 1)) <= MaxMatrixSize;

    public static double Prove(ChannelSet channels, ElementStates? states, PlanOptions options, CancellationToken cancellation)
    {
        var bound = new LowerBound(channels, states, options, cancellation);
        var relaxation = new Relaxation(bound._problem, bound._isReal);
        relaxation.Solve();
        return bound.Certify(relaxation);
    }

    // Two states are exactly their midpoint plus or minus half their difference, on each subcarrier.
    private static ChannelSet AsSigns(ChannelSet channels, ElementStates states) =>
        Transform(channels, (link, subcarrier) =>
            ((states[0, subcarrier] + states[1, subcarrier]) / 2, (states[0, subcarrier] - states[1, subcarrier]) / 2)
        );

    // More states lie within a disc at the band's centre. What they move across the band can add at most the slack to |h|.
    private static ChannelSet AsDisc(ChannelSet channels, ElementStates states, double[] slack)
    {
        var all = Enumerable.Range(0, states.Count).ToArray();
        var radius = all.Max(state => states.AtCentre(state).Magnitude);
        return Transform(channels, (link, subcarrier) =>
        {
            var moved = all.Max(state => (states[state, subcarrier] - states.AtCentre(state)).Magnitude);
            slack[link] = moved * channels.CascadeOf(link).ToArray().Sum(path => path.Magnitude);
            return (Complex.Zero, radius);
        });
    }

    private static ChannelSet Transform(ChannelSet channels, Func<int, int, (Complex Offset, Complex Scale)> reflectionOf)
    {
        Complex[] direct = [.. channels.Direct],
            cascade = [.. channels.Cascade];
        for (var link = 0; link < direct.Length; link++)
        {
            var (offset, scale) = reflectionOf(link, link % channels.SubcarrierCount);
            foreach (ref var path in cascade.AsSpan(link * channels.ElementCount, channels.ElementCount))
            {
                direct[link] += offset * path;
                path *= scale;
            }
        }

        return new ChannelSet(channels.NodeCount, channels.SubcarrierCount, direct, cascade);
    }

    private double Certify(Relaxation relaxation)
    {
        var (nodes, subcarrierCount) = (_problem.Nodes, _channels.SubcarrierCount);
        var factor = RealFactor(relaxation);
        int[] links = [.. nodes.SelectMany(node => Enumerable.Range(node * subcarrierCount, subcarrierCount))];
        var rows = links.SelectMany(RealRows).ToArray();
        var fields = rows.Select(row => factor.Select(column => TensorPrimitives.Dot<double>(row, column)).ToArray()).ToArray();
        var amplitudes = links
            .Select((_, i) => Math.Sqrt(fields[2 * i].Concat(fields[(2 * i) + 1]).Sum(part => part * part)))
            .ToArray();
        var terms = links
            .Select(
                (link, i) =>
                    _problem.Beta[link] == 0
                        ? 0
                        : _problem.Beta[link] / Math.Pow(amplitudes[i] + _slack[link], 2) / subcarrierCount
            )
            .ToArray();
        double[] costs = [.. terms.Chunk(subcarrierCount).Select(nodeTerms => nodeTerms.Sum())];
        var (value, costSlopes) = Tangent(costs, relaxation);
        if (!(value > 0 && double.IsFinite(value)))
        {
            return 0;
        }

        // The tangent is value + slope - value * |B x|², where B's rows are the links' rows scaled by the root of their slopes.
        var diagonal = new double[rows[0].Length];
        var slope = 0.0;
        for (var r = 0; r < rows.Length; r++)
        {
            var i = r / 2;
            var pull =
                terms[i] == 0
                    ? 0
                    : costSlopes[i / subcarrierCount] * terms[i] / (amplitudes[i] * (amplitudes[i] + _slack[links[i]])) / value;
            slope += pull * TensorPrimitives.SumOfSquares<double>(fields[r]);
            for (var column = 0; column < factor.Length; column++)
            {
                for (var at = 0; at < diagonal.Length; at++)
                {
                    diagonal[at] += pull * fields[r][column] * rows[r][at] * factor[column][at];
                }
            }

            TensorPrimitives.Multiply(rows[r], Math.Sqrt(pull), rows[r]);
        }

        var mostGained = MostGained(rows, diagonal);
        // Without slack the objective scales as 1 / Phi, and the best-scaled tangent gives the tighter quotient.
        return _slack.All(slack => slack == 0) ? value * slope / mostGained : Math.Max(0, value * (1 + slope - mostGained));
    }

    // A smooth convex function that is nowhere above the objective, and its slopes in the costs.
    private static (double Value, double[] CostSlopes) Tangent(double[] costs, Relaxation relaxation)
    {
        var (rule, mix) = (relaxation.Rule, new double[costs.Length]);
        if (rule.Total == costs.Length)
        {
            // A maximum is at least any fixed convex combination.
            rule.Smooth(relaxation.Costs, Relaxation.Sharpness, mix);
            TensorPrimitives.Divide<double>(mix, relaxation.Costs, mix);
            TensorPrimitives.Divide(mix, mix.Sum(), mix);
            return (TensorPrimitives.Dot<double>(mix, costs), mix);
        }

        // Likewise each weight, min(1, s / sqrt(c)), is at most any fixed mix of its two parts.
        rule.RoundedLevel(relaxation.Costs, Relaxation.Sharpness, Math.Sqrt(rule.Choose(relaxation.Costs, mix)), mix);
        double[] reaches = [.. mix.Zip(costs, (share, cost) => share > 0 ? share / Math.Sqrt(cost) : 0)];
        var reach = reaches.Sum();
        var value = Math.Pow(Math.Max(0, rule.Total - mix.Sum(share => 1 - share)) / reach, 2);
        return (value, [.. reaches.Zip(costs, (part, cost) => part > 0 ? value * part / reach / cost : 0)]);
    }

    // |B x|² is at most t * sum(d) whenever t D - B'B is positive definite, for any positive diagonal D, since |x_p| <= 1.
    private double MostGained(double[][] rows, double[] diagonal)
    {
        var size = _channels.ElementCount + 1;
        var shares = Enumerable.Range(0, size).Select(p => Math.Abs(diagonal[p] + (_isReal ? 0 : diagonal[size + p]))).ToArray();
        var floor = 1e-9 * shares.Sum() / size;
        for (var p = 0; p < size; p++)
        {
            // No valid D lies below B'B's own diagonal.
            shares[p] = Math.Max(shares[p], rows.Sum(row => row[p] * row[p])) + floor;
        }

        double[] scales = [.. diagonal.Select((_, at) => 1 / Math.Sqrt(shares[at % size]))];
        foreach (var row in rows)
        {
            TensorPrimitives.Multiply<double>(row, scales, row);
        }

        return SpectralBound.OfSquaredNorm(rows, _problem) * shares.Sum();
    }

    // Complex vectors become real ones: real parts, then imaginary parts unless the coefficients are real.
    private double[][] RealFactor(Relaxation relaxation) =>
        [
            .. Enumerable
                .Range(0, relaxation.ColumnCount)
                .Select(column =>
                    Enumerable.Range(0, _channels.ElementCount + 1).Select(row => relaxation[row, column]).ToArray()
                )
                .Select(entries => Join(entries, entry => entry.Real, entry => entry.Imaginary)),
        ];

    private double[][] RealRows(int link)
    {
        Complex[] paths = [.. _channels.CascadeOf(link), _channels.Direct[link]];
        return [Join(paths, path => path.Real, path => -path.Imaginary), Join(paths, path => path.Imaginary, path => path.Real)];
    }

    private double[] Join(Complex[] values, Func<Complex, double> first, Func<Complex, double> second) =>
        _isReal ? [.. values.Select(first)] : [.. values.Select(first), .. values.Select(second)];
}
