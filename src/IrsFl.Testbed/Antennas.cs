using System.Numerics;

namespace IrsFl.Testbed;

/// <summary>Samples, cells and channels of M antennas lie interleaved: value i of antenna m is at i M + m.</summary>
internal static class Antennas
{
    /// <summary>One antenna's values; with one antenna, the same memory.</summary>
    public static ReadOnlySpan<T> One<T>(ReadOnlySpan<T> interleaved, int antenna, int antennaCount)
    {
        if (antennaCount == 1)
        {
            return interleaved;
        }

        var values = GC.AllocateUninitializedArray<T>(interleaved.Length / antennaCount);
        for (var i = 0; i < values.Length; i++)
        {
            values[i] = interleaved[(i * antennaCount) + antenna];
        }

        return values;
    }

    /// <summary>The way back from <see cref="One"/>.</summary>
    public static void Put<T>(ReadOnlySpan<T> values, Span<T> interleaved, int antenna, int antennaCount)
    {
        if (antennaCount == 1)
        {
            values.CopyTo(interleaved);
            return;
        }

        for (var i = 0; i < values.Length; i++)
        {
            interleaved[(i * antennaCount) + antenna] = values[i];
        }
    }

    /// <summary>The same values for every antenna.</summary>
    public static Complex[] ForAll(Complex[] values, int antennaCount) =>
        antennaCount == 1 ? values : [.. values.SelectMany(value => Enumerable.Repeat(value, antennaCount))];

    public static double[] MeanPowers(ReadOnlySpan<Complex> interleaved, int antennaCount)
    {
        var powers = new double[antennaCount];
        for (var i = 0; i < interleaved.Length; i++)
        {
            powers[i % antennaCount] += interleaved[i].Power() * antennaCount / interleaved.Length;
        }

        return powers;
    }

    /// <summary>
    /// The antennas of N x M channels by falling SNR. A channel is much the same on neighbouring subcarriers, and noise is not.
    /// </summary>
    public static int[] BySnr(ReadOnlySpan<Complex> channels, int antennaCount)
    {
        if (antennaCount == 1 || channels.IsEmpty)
        {
            return [.. Enumerable.Range(0, antennaCount)];
        }

        var coherences = new double[antennaCount];
        for (var antenna = 0; antenna < antennaCount; antenna++)
        {
            var own = One(channels, antenna, antennaCount);
            coherences[antenna] = Units.InnerProduct(own[1..], own[..^1]).Magnitude / (Units.Energy(own) + double.Epsilon);
        }

        return [.. Enumerable.Range(0, antennaCount).OrderByDescending(antenna => coherences[antenna])];
    }

    public static ReadOnlySpan<Complex> Clearest(ReadOnlySpan<Complex> channels, int antennaCount) =>
        One(channels, BySnr(channels, antennaCount)[0], antennaCount);
}
