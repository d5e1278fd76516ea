using IrsFl.Testbed.Modem;
using MathNet.Numerics;

namespace IrsFl.Testbed.Link;

/// <summary>Finds a burst by its preamble in a long capture: first where the energy is, and only if that fails everywhere.</summary>
internal sealed class BurstFinder(OfdmGrid grid)
{
    public const int BlockSamples = 256;
    private const double WidestSweep = 0.75;
    private readonly Dictionary<(int Length, bool Rises), Chirp> _chirps = [];

    /// <summary>The share of the sample rate that preambles sweep: the subcarriers' band.</summary>
    public double Sweep { get; } = Math.Clamp(grid.Occupancy, 1.0 / 16, WidestSweep);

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

    public Chirp Preamble(int length, bool rises = true)
    {
        if (!_chirps.TryGetValue((length, rises), out var chirp))
        {
            chirp = _chirps[(length, rises)] = new Chirp(length, rises ? Sweep : -Sweep);
        }

        return chirp;
    }

    /// <summary>Where the preamble of a burst of this length starts, or null.</summary>
    public static int? Find(Chirp preamble, ReadOnlySpan<Complex32> capture, int burstSamples)
    {
        var loudest = LoudestStart(capture, burstSamples);
        var first = Math.Max(0, loudest - burstSamples);
        var end = Math.Min(capture.Length, loudest + (burstSamples / 2) + (2 * preamble.Samples.Length));
        return first + preamble.Find(capture[first..end]) ?? preamble.Find(capture);
    }

    private static int LoudestStart(ReadOnlySpan<Complex32> capture, int burstSamples)
    {
        var powers = BlockPowers(capture);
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
