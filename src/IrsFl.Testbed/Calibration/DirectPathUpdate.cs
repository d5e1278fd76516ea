using System.Numerics;
using IrsFl.Testbed.Link;
using IrsFl.Testbed.Planning;

namespace IrsFl.Testbed.Calibration;

/// <summary>
/// A model's direct paths, fitted anew to a few soundings while its elements' paths are kept. Only magnitudes are used, so it
/// needs no phase from the radios and suits a blind model too: each says how far the direct path lies from a known point.
/// </summary>
/// <param name="Direct">T x N x M.</param>
/// <param name="Misfits">For each transmitter, the share of its power that neither these paths nor the noise explain.</param>
internal sealed record DirectPathUpdate(Complex[] Direct, double[] Misfits)
{
    private const int StartCount = 6;
    private const int Iterations = 8;

    /// <param name="model">One row for each transmitter.</param>
    /// <param name="states">The elements' reflections.</param>
    /// <param name="patterns">Unlike ones, and well over two.</param>
    /// <param name="soundings">One for each.</param>
    /// <param name="gainOf">How much stronger a transmitter's soundings are than the model, for the radios' gains.</param>
    public static DirectPathUpdate Fit(
        ChannelSet model,
        ElementStates states,
        byte[][] patterns,
        Sounding[] soundings,
        Func<int, double> gainOf
    )
    {
        Complex[][] predicted = [.. patterns.Select(pattern => model.Effective(states, pattern))];
        Complex[] direct = [.. model.Direct];
        var misfits = new double[model.NodeCount];
        for (var transmitter = 0; transmitter < misfits.Length; transmitter++)
        {
            SoundedChannel[] sounded = [.. soundings.Select(sounding => sounding.Transmitters[transmitter])];
            if (!sounded.Any(each => each.IsHeard))
            {
                continue;
            }

            var (error, gain) = (0.0, gainOf(transmitter));
            for (var j = 0; j < model.LinksPerNode; j++)
            {
                var link = (transmitter * model.LinksPerNode) + j;
                Complex[] throughSurface = [.. predicted.Select(channels => channels[link] - model.Direct[link])];
                double[] magnitudes = [.. sounded.Select(each => each.Channel[j].Magnitude / gain)];
                direct[link] = Locate(model.Direct[link], throughSurface, magnitudes);
                error += SquaredError(direct[link], throughSurface, magnitudes) * gain * gain;
            }

            var errorPower = error / model.LinksPerNode / (patterns.Length - 2);
            misfits[transmitter] =
                Math.Max(0, errorPower - sounded.Average(each => each.ErrorPower)) / sounded.Average(each => each.MeanPower);
        }

        return new DirectPathUpdate(direct, misfits);
    }

    // The answer lies near the first sounding's circle, so the search starts from points around that, and from the old path.
    private static Complex Locate(Complex before, Complex[] throughSurface, double[] magnitudes) =>
        Enumerable
            .Range(0, StartCount)
            .Select(start => Complex.FromPolarCoordinates(magnitudes[0], Math.Tau * start / StartCount) - throughSurface[0])
            .Prepend(before)
            .Select(start => Descend(start, throughSurface, magnitudes))
            .Append(before)
            .MinBy(direct => SquaredError(direct, throughSurface, magnitudes));

    private static double SquaredError(Complex direct, Complex[] throughSurface, double[] magnitudes) =>
        throughSurface.Zip(magnitudes, (path, magnitude) => Math.Pow((direct + path).Magnitude - magnitude, 2)).Sum();

    // Gauss-Newton, damped a little for the case that all circles run the same way.
    private static Complex Descend(Complex direct, Complex[] throughSurface, double[] magnitudes)
    {
        var weight = magnitudes.Length * 1.001;
        for (var iteration = 0; iteration < Iterations; iteration++)
        {
            var (pull, alignment) = (Complex.Zero, Complex.Zero);
            for (var i = 0; i < magnitudes.Length; i++)
            {
                var channel = direct + throughSurface[i];
                var outward = Units.Phasor(channel.Phase);
                pull += outward * (magnitudes[i] - channel.Magnitude);
                alignment += outward * outward;
            }

            direct += 2 * ((weight * pull) - (alignment * Complex.Conjugate(pull))) / ((weight * weight) - alignment.Power());
        }

        return direct;
    }
}
