using System.Numerics;
using System.Runtime.InteropServices;

namespace IrsFl.Testbed.Link;

/// <summary>
/// How a transmitter's CSI keeps up with its channel between soundings. The pilots of data bursts are short, so their deviations
/// from the CSI are averaged. The average joins the CSI once it is as long as a sounding, or as soon as the channel has changed:
/// by more than noise explains, or by as much as the ageing so far leads one to expect.
/// </summary>
/// <param name="CsiTicks">The moment that the CSI is for.</param>
/// <param name="SoundedErrorPower">The error that the last sounding left.</param>
/// <param name="PowerPerS">How fast the error was last seen to grow.</param>
internal sealed record CsiAgeing(long CsiTicks, double SoundedErrorPower, double PowerPerS)
{
    private const int MostSymbols = 64;

    // Noise alone passes this once in 30,000 bursts.
    private const double ChangeSigmas = 4;

    // Beyond this share of the pilots' noise, more averaging would blur more than it gains.
    private const double MostAgeingShare = 0.25;
    private const double NewsWeight = 0.3;

    /// <summary>The pilot symbols that have been averaged since the CSI last changed.</summary>
    public int SymbolCount { get; init; }

    /// <summary>N x M, as [re, im] pairs in a row: their mean deviation from the CSI.</summary>
    public double[] DeviationParts { get; init; } = [];

    /// <summary>The noise in each entry of that.</summary>
    public double NoisePower { get; init; }

    /// <summary>Their mean time, after <see cref="CsiTicks"/>.</summary>
    public double AgeTicks { get; init; }

    public CsiTrend Trend { get; init; } = CsiTrend.None;

    /// <summary>The track after the pilots of one burst.</summary>
    /// <param name="track">The track before.</param>
    /// <param name="channel">N x M: what the pilots show, with their common phase and delay taken out.</param>
    /// <param name="noisePower">The noise in each entry of that.</param>
    /// <param name="symbolCount">The pilots' length.</param>
    /// <param name="ticks">Their middle.</param>
    /// <param name="leadS">How far ahead the CSI is needed.</param>
    /// <param name="antennaCount">M.</param>
    public static TransmitterTrack After(
        TransmitterTrack track,
        Complex[] channel,
        double noisePower,
        int symbolCount,
        long ticks,
        double leadS,
        int antennaCount = 1
    )
    {
        var before = track.Ageing;
        var weight = (double)symbolCount / (before.SymbolCount + symbolCount);
        var deviation = new Complex[channel.Length];
        MemoryMarshal.Cast<double, Complex>(before.DeviationParts).CopyTo(deviation);
        for (var j = 0; j < deviation.Length; j++)
        {
            deviation[j] += weight * (channel[j] - track.Csi[j] - deviation[j]);
        }

        var ageing = before with
        {
            SymbolCount = before.SymbolCount + symbolCount,
            DeviationParts = Units.PartsOf(deviation),
            NoisePower = (Math.Pow(1 - weight, 2) * before.NoisePower) + (weight * weight * noisePower),
            AgeTicks = double.Lerp(before.AgeTicks, ticks - before.CsiTicks, weight),
        };

        var (found, expected) = (Units.MeanPower(deviation), track.CsiErrorPower + ageing.NoisePower);
        if (found > Ceiling(expected, deviation.Length / antennaCount))
        {
            return ageing.Merged(track, deviation, found - expected, leadS);
        }

        var agedPower = ageing.PowerPerS * ageing.AgeTicks / track.Phase.SampleRateHz;
        return agedPower > MostAgeingShare * ageing.NoisePower || ageing.SymbolCount >= MostSymbols
            ? ageing.Merged(track, deviation, Math.Max(0, double.Lerp(agedPower, found - expected, NewsWeight)), leadS)
            : track with
            {
                Ageing = ageing,
            };
    }

    /// <summary>
    /// What a power that is only error stays below. It and its expectation are means over N subcarriers, so the logarithm of their
    /// ratio has a variance of about 2 / N. More antennas do not lower that, since a sender's distortion is alike on all.
    /// </summary>
    public static double Ceiling(double expectedPower, int subcarrierCount) =>
        expectedPower * Math.Exp(ChangeSigmas * Math.Sqrt(2.0 / subcarrierCount));

    // A Kalman step, in which the change counts as error of the old CSI.
    private TransmitterTrack Merged(TransmitterTrack track, Complex[] deviation, double changePower, double leadS)
    {
        var gain = (track.CsiErrorPower + changePower) / (track.CsiErrorPower + changePower + NoisePower);
        var ageS = Math.Max(AgeTicks, 1) / track.Phase.SampleRateHz;
        var step = Array.ConvertAll(deviation, value => gain * value);
        return track with
        {
            CsiParts = Units.PartsOf([.. track.Csi.ToArray().Zip(step, Complex.Add)]),
            CsiErrorPower = gain * NoisePower,
            Ageing = new CsiAgeing(CsiTicks + (long)AgeTicks, SoundedErrorPower, changePower / ageS)
            {
                Trend = Trend.After(step, ageS, leadS),
            },
        };
    }
}
