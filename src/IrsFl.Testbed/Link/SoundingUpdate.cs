using System.Numerics;
using IrsFl.Testbed.Modem;

namespace IrsFl.Testbed.Link;

/// <summary>Splits a sounded channel into what the oscillators did, which goes to the filters, and the CSI that is left.</summary>
internal static class SoundingUpdate
{
    /// <summary>A channel that changed by more than this share of its power says nothing of the phase before.</summary>
    private const double UnrelatedChange = 0.25;

    // How far the strongest path of one channel lies from that of an unrelated one in the same room, in samples squared.
    private const double UnrelatedDelayVariance = 0.25;
    private const double MostOffCentreSamples = 0.75;

    /// <param name="track">The track before.</param>
    /// <param name="sounded">The new channel.</param>
    /// <param name="durationS">The pilots' length.</param>
    /// <param name="expectedChange">
    /// The share of the channel's power that a new pattern may have changed since the last update.
    /// </param>
    /// <param name="link">The link that it was sounded on.</param>
    public static TransmitterTrack Apply(
        TransmitterTrack track,
        SoundedChannel sounded,
        double durationS,
        double expectedChange,
        RadioLink link
    )
    {
        var grid = link.Grid;
        Complex[] csi = [.. sounded.Channel];
        var before = track.Ageing;
        track = track with { Ageing = new CsiAgeing(sounded.Alignment.Ticks, sounded.ErrorPower, before.PowerPerS) };
        if (!sounded.IsHeard)
        {
            return WithCsi(track.Disturbed(double.MaxValue, UnrelatedDelayVariance), csi, sounded.ErrorPower);
        }

        var (fit, change) = CompareWithLast(track, sounded, grid);
        if (expectedChange == 0 && track.CsiParts is not [])
        {
            var ageS = Math.Max(durationS, (sounded.Alignment.Ticks - before.CsiTicks) / link.SampleRateHz);
            track = track with
            {
                Ageing = track.Ageing with
                {
                    PowerPerS = change > UnrelatedChange ? before.PowerPerS : AgeingPerS(track, sounded, fit, ageS, grid),
                },
                FadedTicks = HasFaded(track, sounded) ? sounded.Alignment.Ticks : track.FadedTicks,
            };
        }

        change = Math.Max(change, expectedChange);
        if (change > UnrelatedChange || !link.Radios.IsTimed)
        {
            fit = DelayFit.OfChannel(csi, grid, grid.PrefixSamples / 2.0);
            track = track.Disturbed(double.MaxValue, UnrelatedDelayVariance);
        }
        else
        {
            track = track.Disturbed(change / 2, change * UnrelatedDelayVariance);
        }

        // With the measured phase and delay taken out, the CSI stays in the frame that the filters follow.
        DelayFit.Delay(csi, grid, -fit.DelaySamples, Units.Phasor(-fit.Sum.Phase));
        var noiseShare = sounded.ErrorPower / Math.Max(sounded.MeanPower - sounded.ErrorPower, sounded.ErrorPower / 10);
        var crosstalkShare = noiseShare * sounded.CrosstalkPower / sounded.ErrorPower;
        var phaseVariance = (noiseShare * (1 + noiseShare) / (2 * grid.SubcarrierCount)) + (crosstalkShare / 2);
        var sent = sounded.Alignment;
        PhaseLook Half(int side)
        {
            var ticks = sent.Ticks + (long)(side * durationS / 4 * link.SampleRateHz);
            var radians = sent.RadiansAt(ticks) + fit.Sum.Phase + (side * sounded.TurnRadians / 2);
            return new PhaseLook(ticks, radians, 2 * phaseVariance, durationS / 2);
        }

        if (link.Radios.IsTimed)
        {
            var delayVariance = phaseVariance / grid.DelayCurvature;
            track = track.AfterDelay(sent.Ticks, sent.DelaySamples + fit.DelaySamples, delayVariance, link.Radios.MaySlip);
        }

        return Centred(track.AfterPhases(Half(-1), Half(1)), csi, sounded.ErrorPower, grid);
    }

    /// <summary>The track with a channel that says nothing of the one before, as it was at this moment.</summary>
    public static TransmitterTrack Replace(TransmitterTrack track, Complex[] csi, double errorPower, long ticks)
    {
        var ageing = new CsiAgeing(ticks, track.Ageing.SoundedErrorPower, track.Ageing.PowerPerS);
        return WithCsi(track.Disturbed(double.MaxValue, UnrelatedDelayVariance), csi, errorPower) with
        {
            Ageing = ageing,
            FadedTicks = ticks,
        };
    }

    // What phase and delay do not explain of the change, if it stands out. Otherwise the rate can only fall.
    private static double AgeingPerS(TransmitterTrack track, SoundedChannel sounded, DelayFit fit, double ageS, OfdmGrid grid)
    {
        var found = sounded.MeanPower + track.CsiPower - (2 * fit.Sum.Magnitude / sounded.Channel.Length);
        var errorPower = sounded.ErrorPower + track.CsiErrorPower;
        var visible = CsiAgeing.Ceiling(errorPower, grid.SubcarrierCount) + (Sounding.CrosstalkScatter * sounded.CrosstalkPower);
        var (before, now) = (track.Ageing.PowerPerS, (found - errorPower) / ageS);
        return found > visible ? now : Math.Clamp((before + now) / 2, 0, before);
    }

    // By 3 dB either way, between two channels that were both heard.
    private static bool HasFaded(TransmitterTrack track, SoundedChannel sounded) =>
        track.CsiPower > 2 * track.CsiErrorPower
        && (track.CsiPower - track.CsiErrorPower) / (sounded.MeanPower - sounded.ErrorPower) is < 0.5 or > 2;

    // The phase and delay against the last CSI, and the share of the power that these two and the noise do not explain.
    private static (DelayFit Fit, double Change) CompareWithLast(TransmitterTrack track, SoundedChannel sounded, OfdmGrid grid)
    {
        var last = track.Csi;
        var lastPower = last.Length == sounded.Channel.Length ? Units.MeanPower(last) - track.CsiErrorPower : 0;
        var power = sounded.MeanPower - sounded.ErrorPower;
        if (!(lastPower > track.CsiErrorPower / 2 && power > 0))
        {
            return (default, 1);
        }

        var products = new Complex[last.Length];
        for (var j = 0; j < products.Length; j++)
        {
            products[j] = sounded.Channel[j] * Complex.Conjugate(last[j]);
        }

        var fit = DelayFit.Of(products, grid, grid.PrefixSamples / 2.0);
        var coherence = (fit.Sum / last.Length).Power() / (lastPower * power);
        var estimateScatter =
            3 * ((track.CsiErrorPower / lastPower) + (sounded.ErrorPower / power)) / Math.Sqrt(grid.SubcarrierCount);
        return (fit, Math.Max(0, 1 - coherence - estimateScatter));
    }

    // Keeps the strongest path in the middle of the FFT window's tolerance, as small changes add up.
    private static TransmitterTrack Centred(TransmitterTrack track, Complex[] csi, double errorPower, OfdmGrid grid)
    {
        var offCentre = DelayFit.OfChannel(csi, grid, grid.PrefixSamples / 2.0).DelaySamples;
        if (Math.Abs(offCentre) > MostOffCentreSamples)
        {
            DelayFit.Delay(csi, grid, -offCentre, Complex.One);
            track = track with { Delay = track.Delay with { Value = track.Delay.Value + offCentre } };
        }

        return WithCsi(track, csi, errorPower);
    }

    private static TransmitterTrack WithCsi(TransmitterTrack track, Complex[] csi, double errorPower) =>
        track with
        {
            CsiParts = Units.PartsOf(csi),
            CsiErrorPower = errorPower,
        };
}
