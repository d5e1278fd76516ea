using IrsFl.Testbed.Modem;
using MathNet.Numerics;
using MathNet.Numerics.Statistics;
using NWaves.Transforms;

namespace IrsFl.Testbed.Link;

/// <summary>Finds a burst by its preamble in a long capture: first where the energy is, and only if that fails everywhere.</summary>
internal static class BurstFinder
{
    public const int BlockSamples = 256;
    private const double QuietShare = 0.1;

    /// <summary>The mean power of each block of samples.</summary>
    public static double[] BlockPowers(ReadOnlySpan<Complex32> samples)
    {
        var powers = new double[samples.Length / BlockSamples];
        for (var block = 0; block < powers.Length; block++)
        {
            powers[block] = Samples.Energy(samples.Slice(block * BlockSamples, BlockSamples)) / BlockSamples;
        }

        return powers;
    }

    /// <summary>The power between the bursts of a capture that is mostly silence.</summary>
    public static double QuietPower(ReadOnlySpan<Complex32> samples) => BlockPowers(samples).Quantile(QuietShare);

    /// <summary>
    /// The same without tones, such as the LO of an idle transmitter: from the median of a quiet block's spectrum.
    /// </summary>
    public static double NoisePower(ReadOnlySpan<Complex32> samples)
    {
        var powers = BlockPowers(samples);
        var quiet = powers.Index().OrderBy(block => block.Item).ElementAt((int)(QuietShare * powers.Length)).Index;
        var (window, real, imaginary) = (Window.Hann(BlockSamples), new double[BlockSamples], new double[BlockSamples]);
        for (var n = 0; n < BlockSamples; n++)
        {
            var sample = samples[(quiet * BlockSamples) + n];
            (real[n], imaginary[n]) = (window[n] * sample.Real, window[n] * sample.Imaginary);
        }

        new Fft64(BlockSamples).Direct(real, imaginary);
        // Noise gives exponential powers, whose median is ln 2 of their mean.
        return real.Zip(imaginary, (x, y) => (x * x) + (y * y)).Median() / Math.Log(2) / window.Sum(weight => weight * weight);
    }

    /// <summary>Where the preamble starts, or null.</summary>
    /// <param name="preamble">What to look for.</param>
    /// <param name="capture">Where.</param>
    /// <param name="burstSamples">The length of the burst that it begins.</param>
    /// <param name="loudest">Where the energy says that it starts.</param>
    public static int? Find(Chirp preamble, ReadOnlySpan<Complex32> capture, int burstSamples, int loudest)
    {
        var first = Math.Max(0, loudest - burstSamples);
        var end = Math.Min(capture.Length, loudest + (burstSamples / 2) + (2 * preamble.Samples.Length));
        return first + preamble.Find(capture[first..end]) ?? preamble.Find(capture);
    }

    /// <summary>The antennas by how far a burst of this length stands out on them, the clearest first.</summary>
    public static IEnumerable<int> AntennasByClarity(ReadOnlySpan<Complex32> interleaved, int antennaCount, int burstSamples)
    {
        if (antennaCount == 1)
        {
            return [0];
        }

        // As BlockPowers, but in place: a window may hold 0.1 s of samples, and a copy for each antenna slows every burst.
        var blockCount = interleaved.Length / antennaCount / BlockSamples;
        double[][] powers = [.. Enumerable.Range(0, antennaCount).Select(_ => new double[blockCount])];
        for (var block = 0; block < blockCount; block++)
        {
            var samples = interleaved.Slice(block * BlockSamples * antennaCount, BlockSamples * antennaCount);
            for (var antenna = 0; antenna < antennaCount; antenna++)
            {
                var energy = 0f;
                for (var i = antenna; i < samples.Length; i += antennaCount)
                {
                    energy += samples[i].MagnitudeSquared;
                }

                powers[antenna][block] = energy;
            }
        }

        double Clarity(double[] own) =>
            own.Skip(LoudestStart(own, burstSamples) / BlockSamples).Take(burstSamples / BlockSamples).Sum()
            / (own.Quantile(QuietShare) + Demodulated.LeastNoisePower);
        return Enumerable.Range(0, antennaCount).OrderByDescending(antenna => Clarity(powers[antenna]));
    }

    /// <summary>Where the loudest stretch of this length starts, to a few blocks.</summary>
    public static int LoudestStart(ReadOnlySpan<Complex32> capture, int burstSamples) =>
        LoudestStart(BlockPowers(capture), burstSamples);

    private static int LoudestStart(double[] powers, int burstSamples)
    {
        var length = burstSamples / BlockSamples;
        var (sum, most, loudest) = (0.0, 0.0, 0);
        for (var block = 0; block < powers.Length; block++)
        {
            // Amplitudes, so that a short, strong packet does not outweigh the burst.
            sum += Math.Sqrt(powers[block]) - (block >= length ? Math.Sqrt(powers[block - length]) : 0);
            if (sum > most)
            {
                (most, loudest) = (sum, block + 1 - length);
            }
        }

        return Math.Max(0, loudest) * BlockSamples;
    }
}
