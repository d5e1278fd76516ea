using System.Numerics;

namespace IrsFl.Testbed.Modem;

/// <summary>A gain over a burst's body: one amplitude, a phase that turns evenly from its start to its end, and a delay.</summary>
internal readonly record struct BurstGain(double Amplitude, double StartRadians, double EndRadians, double DelaySamples)
{
    public const int ValueCount = 4;

    public static BurstGain One => new(1, 0, 0, 0);

    /// <summary>The gain at the carrier, from 0 at the body's start to 1 at its end.</summary>
    public Complex At(double share) => Amplitude * Units.Phasor(double.Lerp(StartRadians, EndRadians, share));

    public BurstGain Times(BurstGain other) =>
        new(
            Amplitude * other.Amplitude,
            StartRadians + other.StartRadians,
            EndRadians + other.EndRadians,
            DelaySamples + other.DelaySamples
        );

    /// <summary>The gain of a cell is its symbol's entry here, times its subcarrier's in <see cref="OverSubcarriers"/>.</summary>
    public Complex[] OverSymbols(int symbolCount)
    {
        var gains = new Complex[symbolCount];
        var (gain, step) = (At(0.5 / symbolCount), Units.Phasor((EndRadians - StartRadians) / symbolCount));
        foreach (ref var entry in gains.AsSpan())
        {
            entry = gain;
            gain *= step;
        }

        return gains;
    }

    public Complex[] OverSubcarriers(OfdmGrid grid)
    {
        Complex[] gains = [.. Enumerable.Repeat(Complex.One, grid.SubcarrierCount)];
        DelayFit.Delay(gains, grid, DelaySamples, Complex.One);
        return gains;
    }
}
