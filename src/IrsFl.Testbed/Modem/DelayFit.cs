using System.Numerics;

namespace IrsFl.Testbed.Modem;

/// <summary>
/// The delay that explains a phase slope over the subcarriers best, and the values' sum once that slope is taken out.
/// </summary>
internal readonly record struct DelayFit(double DelaySamples, Complex Sum)
{
    private const int NewtonSteps = 3;
    private const int MostOnStack = 256;
    private const double SureShare = 0.95;

    /// <summary>Finds the strongest path within so many samples of 0.</summary>
    /// <param name="values">N x M: one channel times the conjugate of another. The antennas add up.</param>
    /// <param name="grid">The subcarriers.</param>
    /// <param name="rangeSamples">How far to look on each side.</param>
    public static DelayFit Of(ReadOnlySpan<Complex> values, OfdmGrid grid, double rangeSamples)
    {
        if (values.Length / grid.SubcarrierCount is > 1 and var antennaCount)
        {
            values = values.ToArray().Chunk(antennaCount).Select(row => row.Aggregate(Complex.Add)).ToArray();
        }

        // Half of the band's resolution in delay.
        var stepSamples = 0.5 * grid.FftSize / (grid.SubcarrierCount + 1);
        var best = At(values, grid, 0);
        // Mostly the delay has been predicted well, and no other could give a much larger sum.
        var isFound = best.Sum.Magnitude > SureShare * MagnitudeSum(values);
        for (var delay = stepSamples; delay <= rangeSamples && !isFound; delay += stepSamples)
        {
            best = Stronger(best, Stronger(At(values, grid, delay), At(values, grid, -delay)));
        }

        for (var step = 0; step < NewtonSteps; step++)
        {
            var change = Math.Clamp(NewtonStep(values, grid, best.DelaySamples), -stepSamples / 2, stepSamples / 2);
            best = Stronger(best, At(values, grid, best.DelaySamples + change));
        }

        return best;
    }

    /// <summary>The same for a channel itself, whose antennas are in no phase with each other: on the clearest of them.</summary>
    public static DelayFit OfChannel(ReadOnlySpan<Complex> channel, OfdmGrid grid, double rangeSamples) =>
        Of(Antennas.Clearest(channel, channel.Length / grid.SubcarrierCount), grid, rangeSamples);

    /// <summary>Whether a channel's strongest path lies where the FFT window tolerates it.</summary>
    public static bool IsInWindow(ReadOnlySpan<Complex> channel, OfdmGrid grid) =>
        Math.Abs(OfChannel(channel, grid, Math.Min(grid.FftSize / 2, 2 * grid.PrefixSamples)).DelaySamples)
        <= Math.Max(3, grid.WindowAdvance) + (0.5 / grid.Occupancy);

    /// <summary>Turns N x M values as a delay of so many samples would, and multiplies all by a gain.</summary>
    public static void Delay(Span<Complex> values, OfdmGrid grid, double delaySamples, Complex gain)
    {
        var perBin = Units.Phasor(-Math.Tau * delaySamples / grid.FftSize);
        var turn = gain * Units.Phasor(-Math.Tau * delaySamples * grid.Bin(0) / grid.FftSize);
        var antennaCount = values.Length / grid.SubcarrierCount;
        for (int j = 0, at = 0; j < grid.SubcarrierCount; j++)
        {
            for (var end = at + antennaCount; at < end; at++)
            {
                values[at] *= turn;
            }

            turn *= j + 1 == grid.SubcarrierCount / 2 ? perBin * perBin : perBin;
        }
    }

    private static double MagnitudeSum(ReadOnlySpan<Complex> values)
    {
        var sum = 0.0;
        foreach (var value in values)
        {
            sum += Math.Sqrt(value.Power());
        }

        return sum;
    }

    private static DelayFit Stronger(DelayFit first, DelayFit second) => second.Sum.Power() > first.Sum.Power() ? second : first;

    private static DelayFit At(ReadOnlySpan<Complex> values, OfdmGrid grid, double delaySamples)
    {
        var sum = Complex.Zero;
        foreach (var value in Undelayed(values, grid, delaySamples, stackalloc Complex[Math.Min(values.Length, MostOnStack)]))
        {
            sum += value;
        }

        return new DelayFit(delaySamples, sum);
    }

    private static double NewtonStep(ReadOnlySpan<Complex> values, OfdmGrid grid, double delaySamples)
    {
        // The sums weighted by the bin to the powers 0, 1 and 2.
        var (sum, first, second) = (Complex.Zero, Complex.Zero, Complex.Zero);
        var undelayed = Undelayed(values, grid, delaySamples, stackalloc Complex[Math.Min(values.Length, MostOnStack)]);
        for (var j = 0; j < undelayed.Length; j++)
        {
            double bin = grid.Bin(j);
            sum += undelayed[j];
            first += undelayed[j] * bin;
            second += undelayed[j] * (bin * bin);
        }

        var slope = -(first * Complex.Conjugate(sum)).Imaginary;
        var curvature = first.Power() - (second * Complex.Conjugate(sum)).Real;
        return curvature < 0 ? -slope / curvature * grid.FftSize / Math.Tau : 0;
    }

    private static Span<Complex> Undelayed(ReadOnlySpan<Complex> values, OfdmGrid grid, double delaySamples, Span<Complex> room)
    {
        var undelayed = room.Length == values.Length ? room : new Complex[values.Length];
        values.CopyTo(undelayed);
        Delay(undelayed, grid, -delaySamples, Complex.One);
        return undelayed;
    }
}
