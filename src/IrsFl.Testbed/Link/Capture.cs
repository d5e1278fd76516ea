using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Modem;
using MathNet.Numerics;
using Complex = System.Numerics.Complex;

namespace IrsFl.Testbed.Link;

/// <summary>
/// One received burst, with its antennas' samples interleaved. The level is the share of their nominal amplitude at which the
/// nodes sent.
/// </summary>
internal sealed record Capture(long StartTicks, Complex32[] Samples, double Level, int AntennaCount = 1)
{
    private const float ClipLevel = 0.98f;

    /// <summary>In ticks.</summary>
    public int Length => Samples.Length / AntennaCount;

    public float Peak => Modem.Samples.Peak(Samples);

    public bool IsClipped => !(Peak < ClipLevel);

    public static DeviceFaultException Failed(string cause, int? node = null) =>
        new(DeviceFault.CheckFailed, cause) { Node = node };

    /// <summary>What the mean power of so many noise cells stays below, given that the noise power is itself an estimate.</summary>
    public static double NoiseCeiling(double noisePower, int cellCount, int subcarrierCount) =>
        noisePower * Math.Exp(5 * Math.Sqrt((1.0 / cellCount) + (1.0 / (Framing.QuietSymbols * subcarrierCount))));

    public ReadOnlySpan<Complex32> OfAntenna(int antenna) => Antennas.One<Complex32>(Samples, antenna, AntennaCount);

    /// <summary>All antennas' samples from so many ticks after the start.</summary>
    public ReadOnlySpan<Complex32> Slice(int first, int length) => Samples.AsSpan(first * AntennaCount, length * AntennaCount);

    public Demodulated Demodulate(OfdmGrid grid)
    {
        // Every bin but DC and the highest, so that the guard band beside the subcarriers comes with them.
        var wholeBand = grid with { SubcarrierCount = grid.FftSize - 2 };
        var modem = new OfdmModem(wholeBand);
        var (width, firstUsed) = (grid.SubcarrierCount, grid.Bin(0) - wholeBand.Bin(0) - (grid.Bin(0) > 0 ? 1 : 0));
        var symbolCount = (Length / grid.SymbolSamples) - (2 * Framing.GuardSymbols);
        var cells = GC.AllocateUninitializedArray<Complex>((symbolCount - Framing.QuietSymbols) * width * AntennaCount);
        var quietCells = new Complex[Framing.QuietSymbols * width * AntennaCount];
        var (inBand, guardBand) = (new double[symbolCount], new double[symbolCount]);
        var row = new Complex[wholeBand.SubcarrierCount];
        // The wider grid's modem would scale the cells by its own width.
        var gain = Math.Sqrt((double)width / row.Length) / Level;
        for (var antenna = 0; antenna < AntennaCount; antenna++)
        {
            var samples = OfAntenna(antenna);
            for (var symbol = 0; symbol < symbolCount; symbol++)
            {
                modem.Demodulate(
                    samples.Slice((Framing.GuardSymbols + symbol) * grid.SymbolSamples, grid.SymbolSamples),
                    row,
                    gain
                );
                var used = row.AsSpan(firstUsed, width);
                var guardEnergy = Units.Energy(row.AsSpan(0, firstUsed)) + Units.Energy(row.AsSpan(firstUsed + width));
                inBand[symbol] += Units.Energy(used) / width / AntennaCount;
                guardBand[symbol] += guardEnergy / Math.Max(1, row.Length - width) / AntennaCount;
                var (target, place) = symbol < Framing.QuietSymbols ? (quietCells, symbol) : (cells, symbol - Framing.QuietSymbols);
                Antennas.Put(used, target.AsSpan(place * width * AntennaCount), antenna, AntennaCount);
            }
        }

        return new Demodulated(cells, inBand, guardBand) { QuietCells = quietCells };
    }
}

/// <summary>A burst's cells, as if sent at the nominal amplitude. Powers are means over the antennas.</summary>
/// <param name="Cells">Payload symbols x N x M.</param>
/// <param name="InBandPowers">The mean power of a subcarrier in each symbol, the quiet ones first.</param>
/// <param name="GuardBandPowers">The same of the unused bins beside them.</param>
internal sealed record Demodulated(Complex[] Cells, double[] InBandPowers, double[] GuardBandPowers)
{
    /// <summary>It keeps ratios finite behind a receiver that delivers only zeros.</summary>
    public const double LeastNoisePower = 1e-30;

    /// <summary>The noise in one cell.</summary>
    public double NoisePower { get; } = Math.Max(LeastNoisePower, InBandPowers.Take(Framing.QuietSymbols).Average());

    /// <summary>Quiet symbols x N x M.</summary>
    public Complex[] QuietCells { get; init; } = [];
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
