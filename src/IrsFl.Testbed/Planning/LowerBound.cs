using System.Numerics;
using System.Numerics.Tensors;

namespace IrsFl.Testbed.Planning;

/// <summary>
/// A proof that no plan is below some objective. The objective is convex in Phi, so it lies above its tangent at any point;
/// the tangent's least value over all Phi is bounded through one eigenvalue. The point need not be optimal, only the
/// arithmetic here must be right, so it is done in double precision on the original channels. With several antennas,
/// |h|² is the sum over them: what a node would get from a combiner of its own, and so no less than from a common one.
/// </summary>
internal sealed class LowerBound
{
    private const int MaxMatrixSize = 4200;
    private readonly PlanProblem _problem;
    private readonly ChannelSet _channels;
    private readonly double[] _amplitudeMargins;
    private readonly bool _isReal;

    private LowerBound(ChannelSet channels, ElementStates? states, PlanOptions options, CancellationToken cancellation)
    {
        _isReal = states?.Count == 2;
        var margins = new double[channels.Direct.Length];
        _channels =
            states is null ? channels
            : _isReal ? AsSigns(channels, states)
            : AsDisc(channels, states, margins);
        _amplitudeMargins = [.. margins.Chunk(channels.AntennaCount).Select(ofAntennas => ofAntennas.Aggregate(double.Hypot))];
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

    // More states lie within a disc at the band's centre. What they move across the band can add at most the margin to |h|.
    private static ChannelSet AsDisc(ChannelSet channels, ElementStates states, double[] margin)
    {
        var all = Enumerable.Range(0, states.Count).ToArray();
        var radius = all.Max(state => states.AtCentre(state).Magnitude);
        return Transform(channels, (link, subcarrier) =>
        {
            var moved = all.Max(state => (states[state, subcarrier] - states.AtCentre(state)).Magnitude);
            margin[link] = moved * channels.CascadeOf(link).ToArray().Sum(path => path.Magnitude);
            return (Complex.Zero, radius);
        });
    }

    private static ChannelSet Transform(ChannelSet channels, Func<int, int, (Complex Offset, Complex Scale)> reflectionOf)
    {
        Complex[] direct = [.. channels.Direct],
            cascade = [.. channels.Cascade];
        for (var link = 0; link < direct.Length; link++)
        {
            var (offset, scale) = reflectionOf(link, channels.SubcarrierOf(link));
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
        var subcarrierCount = _channels.SubcarrierCount;
        var factor = RealFactor(relaxation);
        int[] links = [.. _problem.Nodes.SelectMany(node => Enumerable.Range(node * subcarrierCount, subcarrierCount))];

        // Each antenna gives two rows, for the real and the imaginary part of its h, and each row a sum for each column of V.
        var (antennaCount, rowsPerLink) = (_channels.AntennaCount, 2 * _channels.AntennaCount);
        var rows = links.SelectMany(link => Enumerable.Range(link * antennaCount, antennaCount)).SelectMany(RealRows).ToArray();
        var linkSums = rows.Select(row => factor.Select(column => TensorPrimitives.Dot<double>(row, column)).ToArray()).ToArray();
        var amplitudes = new double[links.Length];
        var terms = new double[links.Length];
        foreach (var (i, link) in links.Index())
        {
            amplitudes[i] = Math.Sqrt(
                linkSums.Skip(i * rowsPerLink).Take(rowsPerLink).SelectMany(sums => sums).Sum(sum => sum * sum)
            );
            var beta = _problem.Beta[link];
            terms[i] = beta == 0 ? 0 : beta / Math.Pow(amplitudes[i] + _amplitudeMargins[link], 2) / subcarrierCount;
        }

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
            var i = r / rowsPerLink;
            var power = amplitudes[i] * (amplitudes[i] + _amplitudeMargins[links[i]]);
            var rowWeight = terms[i] == 0 ? 0 : costSlopes[i / subcarrierCount] * terms[i] / power / value;
            slope += rowWeight * TensorPrimitives.SumOfSquares<double>(linkSums[r]);
            for (var column = 0; column < factor.Length; column++)
            {
                for (var at = 0; at < diagonal.Length; at++)
                {
                    diagonal[at] += rowWeight * linkSums[r][column] * rows[r][at] * factor[column][at];
                }
            }

            TensorPrimitives.Multiply(rows[r], Math.Sqrt(rowWeight), rows[r]);
        }

        var formBound = BoundQuadraticForm(rows, diagonal);
        // Without margins the objective scales as 1 / Phi, and the best-scaled tangent gives the tighter quotient.
        var hasNoMargin = _amplitudeMargins.All(margin => margin == 0);
        return hasNoMargin ? value * slope / formBound : Math.Max(0, value * (1 + slope - formBound));
    }

    // A smooth convex function that is nowhere above the objective, and its slopes in the costs.
    private static (double Value, double[] CostSlopes) Tangent(double[] costs, Relaxation relaxation)
    {
        var rule = relaxation.Rule;
        var mix = new double[costs.Length];
        if (rule.Total == costs.Length)
        {
            // A maximum is at least any fixed convex combination.
            rule.Smooth(relaxation.Costs, Relaxation.Sharpness, mix);
            TensorPrimitives.Divide<double>(mix, relaxation.Costs, mix);
            TensorPrimitives.Divide(mix, mix.Sum(), mix);
            return (TensorPrimitives.Dot<double>(mix, costs), mix);
        }

        // Likewise each weight, min(1, s / sqrt(c)), is at most any fixed mix of its two parts.
        var exactLevel = Math.Sqrt(rule.Choose(relaxation.Costs, mix));
        rule.RoundedLevel(relaxation.Costs, Relaxation.Sharpness, exactLevel, mix);
        double[] limitedParts = [.. mix.Zip(costs, (share, cost) => share > 0 ? share / Math.Sqrt(cost) : 0)];
        var limitedSum = limitedParts.Sum();
        var value = Math.Pow(Math.Max(0, rule.Total - mix.Sum(share => 1 - share)) / limitedSum, 2);
        return (value, [.. limitedParts.Zip(costs, (part, cost) => part > 0 ? value * part / limitedSum / cost : 0)]);
    }

    // |B x|² is at most t * sum(d) whenever t D - B'B is positive definite, for any positive diagonal D, since |x_p| <= 1.
    private double BoundQuadraticForm(double[][] rows, double[] diagonal)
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
    private double[][] RealFactor(Relaxation relaxation)
    {
        var factor = new double[relaxation.ColumnCount][];
        for (var column = 0; column < factor.Length; column++)
        {
            Complex[] entries = [.. Enumerable.Range(0, _channels.ElementCount + 1).Select(row => relaxation[row, column])];
            factor[column] = Join(entries, entry => entry.Real, entry => entry.Imaginary);
        }

        return factor;
    }

    private double[][] RealRows(int link)
    {
        Complex[] paths = [.. _channels.CascadeOf(link), _channels.Direct[link]];
        return [Join(paths, path => path.Real, path => -path.Imaginary), Join(paths, path => path.Imaginary, path => path.Real)];
    }

    private double[] Join(Complex[] values, Func<Complex, double> first, Func<Complex, double> second) =>
        _isReal ? [.. values.Select(first)] : [.. values.Select(first), .. values.Select(second)];
}
