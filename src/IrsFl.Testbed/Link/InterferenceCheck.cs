using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Modem;
using MathNet.Numerics.Statistics;

namespace IrsFl.Testbed.Link;

/// <summary>
/// Watches the guard band, in which no node sends, in every symbol of a burst. It tracks the noise floor there as the lowest of
/// the last bursts, so a packet that covers whole bursts is seen, and a floor that has risen for good is soon accepted.
/// </summary>
internal sealed class InterferenceCheck(OfdmGrid grid)
{
    private const int RememberedBursts = 8;
    private const double LeastLeakage = 0.01;
    private const double MostLeakage = 0.25;

    // A node that is off its time leaks into the guard band too, but far less than it puts into the subcarriers.
    private const double WidebandShare = 0.3;
    private const int WidebandSymbols = 3;

    // Even a hard limiter leaves under a quarter of a symbol's power density beside it. A wideband packet has as much there.
    private const double MostClippingSpill = 0.5;
    private readonly int _guardBinCount = grid.FftSize - 2 - grid.SubcarrierCount;

    /// <summary>The guard band's noise in the last bursts, in the converter's full scale.</summary>
    public double[] RecentFloors { get; set; } = [];

    /// <summary>
    /// Throws if what clipped the receiver was someone else's packet, which a lower level of the nodes would not cure.
    /// </summary>
    public static void RefuseLoudPacket(Demodulated clipped)
    {
        var loudPower = clipped.InBandPowers.Max() / 2;
        var loud = clipped.InBandPowers.Zip(clipped.GuardBandPowers).Where(symbol => symbol.First >= loudPower).ToArray();
        if (loud.Sum(symbol => symbol.Second) > MostClippingSpill * loud.Sum(symbol => symbol.First))
        {
            throw new DeviceFaultException(DeviceFault.Interference, "Something else transmitted, and made the receiver clip.");
        }
    }

    /// <summary>Throws if the guard band shows a packet, or a node that is off its time.</summary>
    /// <param name="burst">What arrived.</param>
    /// <param name="level">The share of the nominal amplitude at which it was sent.</param>
    /// <param name="isLast">
    /// Whether no other follows at once. Only then is it remembered, since one packet may cover a whole row.
    /// </param>
    public void Verify(Demodulated burst, double level, bool isLast)
    {
        if (_guardBinCount == 0)
        {
            return;
        }

        var (inBand, guardBand) = (burst.InBandPowers, burst.GuardBandPowers);
        // A coarse converter may give only zeros in the quiet symbols, and show its steps only under a signal.
        var quietFloor = guardBand.Take(Framing.QuietSymbols).Median();
        var ownFloor = Math.Max(quietFloor, guardBand.Skip(Framing.QuietSymbols).Median());
        double[] floors = [.. RecentFloors.TakeLast(RememberedBursts - 1), ownFloor * level * level];
        RecentFloors = isLast ? floors : RecentFloors;
        var floor = Math.Min(ownFloor, 2 * floors.Min() / (level * level));
        var noiseCeiling = floor * (1.5 + (8 / Math.Sqrt(_guardBinCount)) + (40.0 / _guardBinCount));
        var leakage = Math.Clamp(OwnLeakage(burst, Math.Min(quietFloor, floor)), LeastLeakage, MostLeakage);
        var (hitCount, widebandCount, firstHit, lastHit) = (0, 0, inBand.Length, 0);
        for (var symbol = 0; symbol < inBand.Length; symbol++)
        {
            var nearby = Math.Max(
                inBand[symbol],
                Math.Max(inBand.ElementAtOrDefault(symbol - 1), inBand.ElementAtOrDefault(symbol + 1))
            );
            if (guardBand[symbol] > noiseCeiling + (leakage * nearby))
            {
                (hitCount, firstHit, lastHit) = (hitCount + 1, Math.Min(firstHit, symbol), symbol);
                widebandCount += guardBand[symbol] > WidebandShare * inBand[symbol] ? 1 : 0;
            }
        }

        if (hitCount > 0 && quietFloor == 0)
        {
            throw Capture.Failed("The signal is lost in the steps of the receiver's converter. Raise receiver.gain_db.");
        }

        if (widebandCount >= WidebandSymbols)
        {
            throw new DeviceFaultException(
                DeviceFault.Interference,
                Invariant($"Something else transmitted during {hitCount} symbols.")
            );
        }

        if (hitCount > 0)
        {
            // A spill in one stretch may be a short or faint packet, and gets as many tries as any.
            throw new DeviceFaultException(
                lastHit - firstHit < inBand.Length / 2 ? DeviceFault.Interference : DeviceFault.CheckFailed,
                "The burst spills beside its band: a node is off its time or lost samples, or something else is transmitting."
            );
        }
    }

    // The most that the radios' own distortion puts beside a signal, against that signal. A compressing amplifier spills most
    // in its pilots, which lie at both ends of the burst, as a packet does not.
    private static double OwnLeakage(Demodulated burst, double floor)
    {
        double[] shares =
        [
            .. burst
                .InBandPowers.Zip(burst.GuardBandPowers, (inBand, guardBand) =>
                    Math.Max(0, guardBand - floor) / Math.Max(inBand, 1e-30)
                )
                .Skip(Framing.QuietSymbols),
        ];
        var third = Math.Max(1, shares.Length / 3);
        return Math.Max(6 * shares.Median(), 5 * Math.Min(shares.Take(third).Max(), shares.TakeLast(third).Max()));
    }
}
