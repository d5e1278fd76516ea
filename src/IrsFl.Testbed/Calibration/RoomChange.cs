using System.Numerics;
using IrsFl.Testbed.Link;

namespace IrsFl.Testbed.Calibration;

/// <summary>How much a room has changed between soundings of one pattern. It shows in the magnitudes, which oscillators leave alone.</summary>
internal static class RoomChange
{
    // The radios' own gains are no steadier than this, 0.03 dB.
    private const double LeastShare = 1e-5;

    /// <summary>The rms change as a share of the typical magnitude; 0 if the error in each of the two channels explains it.</summary>
    public static double Between(double[] before, double[] after, double errorPower, double typicalPower)
    {
        var change = before.Zip(after, (first, second) => Math.Pow(first - second, 2)).Average();
        return change > (Sounding.CrosstalkScatter * errorPower) + (LeastShare * typicalPower)
            ? Math.Sqrt(change / typicalPower)
            : 0;
    }

    /// <summary>That change per second, from the first third of a sweep's references to the last, for the node with the most.</summary>
    public static double PerSecond(IReadOnlyList<Sounding> references, double sampleRateHz)
    {
        var count = Math.Max(1, references.Count / 3);
        Sounding[] early = [.. references.Take(count)];
        Sounding[] late = [.. references.TakeLast(count)];
        var seconds = (late.Average(sounding => sounding.Ticks) - early.Average(sounding => sounding.Ticks)) / sampleRateHz;
        double OfTransmitter(int transmitter)
        {
            var errorPower = references.Average(sounding => sounding.Transmitters[transmitter].ErrorPower);
            var power = references.Average(sounding => sounding.Transmitters[transmitter].MeanPower);
            return Between(MeanMagnitudes(early, transmitter), MeanMagnitudes(late, transmitter), errorPower / count, power);
        }

        return Enumerable.Range(0, references[0].Transmitters.Length).Max(OfTransmitter) / seconds;
    }

    private static double[] MeanMagnitudes(Sounding[] soundings, int transmitter)
    {
        Complex[][] channels = [.. soundings.Select(sounding => sounding.Transmitters[transmitter].Channel)];
        return [.. channels[0].Select((_, j) => channels.Average(channel => channel[j].Magnitude))];
    }
}
