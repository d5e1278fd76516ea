using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Modem;
using MathNet.Numerics;
using Complex = System.Numerics.Complex;

namespace IrsFl.Testbed.Link;

/// <summary>One received burst. The level is the share of their nominal amplitude at which the nodes sent.</summary>
internal sealed record Capture(long StartTicks, Complex32[] Samples, double Level)
{
    private const float ClipLevel = 0.98f;

    public float Peak => Modem.Samples.Peak(Samples);

    public bool IsClipped => !(Peak < ClipLevel);

    public static DeviceFaultException Failed(string cause, int? node = null) =>
        new(DeviceFault.CheckFailed, cause) { Node = node };

    /// <summary>What the mean power of so many noise cells stays below, given that the noise power is itself an estimate.</summary>
    public static double NoiseCeiling(double noisePower, int cellCount, int subcarrierCount) =>
        noisePower * Math.Exp(5 * Math.Sqrt((1.0 / cellCount) + (1.0 / (Framing.QuietSymbols * subcarrierCount))));

    public Demodulated Demodulate(OfdmGrid grid)
    {
        // Every bin but DC and the highest, so that the guard band beside the subcarriers comes with them.
        var wholeBand = grid with { SubcarrierCount = grid.FftSize - 2 };
        var modem = new OfdmModem(wholeBand);
        var (width, firstUsed) = (grid.SubcarrierCount, grid.Bin(0) - wholeBand.Bin(0) - (grid.Bin(0) > 0 ? 1 : 0));
        var symbolCount = (Samples.Length / grid.SymbolSamples) - (2 * Framing.GuardSymbols);
        var cells = GC.AllocateUninitializedArray<Complex>((symbolCount - Framing.QuietSymbols) * width);
        var (inBand, guardBand) = (new double[symbolCount], new double[symbolCount]);
        var row = new Complex[wholeBand.SubcarrierCount];
        // The wider grid's modem would scale the cells by its own width.
        var gain = Math.Sqrt((double)width / row.Length) / Level;
        for (var symbol = 0; symbol < symbolCount; symbol++)
        {
            modem.Demodulate(Samples.AsSpan((Framing.GuardSymbols + symbol) * grid.SymbolSamples, grid.SymbolSamples), row, gain);
            var used = row.AsSpan(firstUsed, width);
            var guardEnergy = Units.Energy(row.AsSpan(0, firstUsed)) + Units.Energy(row.AsSpan(firstUsed + width));
            inBand[symbol] = Units.Energy(used) / width;
            guardBand[symbol] = guardEnergy / Math.Max(1, row.Length - width);
            if (symbol >= Framing.QuietSymbols)
            {
                used.CopyTo(cells.AsSpan((symbol - Framing.QuietSymbols) * width));
            }
        }

        return new Demodulated(cells, inBand, guardBand);
    }
}

/// <summary>A burst's cells, as if sent at the nominal amplitude.</summary>
/// <param name="Cells">Payload symbols x N.</param>
/// <param name="InBandPowers">The mean power of a subcarrier in each symbol, the quiet ones first.</param>
/// <param name="GuardBandPowers">The same of the unused bins beside them.</param>
internal sealed record Demodulated(Complex[] Cells, double[] InBandPowers, double[] GuardBandPowers)
{
    /// <summary>The noise in one cell. The floor keeps ratios finite behind a receiver that delivers only zeros.</summary>
    public double NoisePower { get; } = Math.Max(1e-30, InBandPowers.Take(Framing.QuietSymbols).Average());
}

/// <summary>Where received bursts are kept.</summary>
internal interface IBurstRecorder
{
    void Add(Capture capture, string purpose, string? patternHex);

    /// <summary>Says of the last burst why it was not used.</summary>
    void Reject(DeviceFault fault);

    /// <summary>Says of all bursts so far that they were not used after all.</summary>
    void RejectAll(DeviceFault fault) { }

    /// <summary>Says of the last burst how it was used.</summary>
    void Describe(object details);
}
