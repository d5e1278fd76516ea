using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Modem;
using MathNet.Numerics;
using Complex = System.Numerics.Complex;

namespace IrsFl.Testbed.Link;

/// <summary>
/// One received burst. It is framed by guard symbols, in which the radios settle, and its payload follows quiet symbols, in which
/// the noise is measured. The level is the share of their nominal amplitude at which the nodes sent.
/// </summary>
internal sealed record Capture(long StartTicks, Complex32[] Samples, double Level)
{
    public const int GuardSymbols = 2;
    public const int QuietSymbols = 8;
    public const int FramingSymbols = (2 * GuardSymbols) + QuietSymbols;
    private const float ClipLevel = 0.98f;

    public bool IsClipped => !(Modem.Samples.Peak(Samples) < ClipLevel);

    public static DeviceFaultException Failed(string cause) => new(DeviceFault.CheckFailed, cause);

    /// <summary>What the mean power of so many noise cells stays below, given that the noise power is itself an estimate.</summary>
    public static double NoiseCeiling(double noisePower, int cellCount, int subcarrierCount) =>
        noisePower * Math.Exp(5 * Math.Sqrt((1.0 / cellCount) + (1.0 / (QuietSymbols * subcarrierCount))));

    /// <summary>The payload's cells, as if sent at the nominal amplitude, and the noise power in one of them.</summary>
    public (Complex[] Cells, double NoisePower) Demodulate(OfdmGrid grid)
    {
        var modem = new OfdmModem(grid);
        Complex[] Read(int firstSymbol, int count)
        {
            var cells = new Complex[count * grid.SubcarrierCount];
            modem.Demodulate(Samples.AsSpan(firstSymbol * grid.SymbolSamples, count * grid.SymbolSamples), cells, 1 / Level);
            return cells;
        }

        // The floor keeps ratios finite behind a receiver that delivers only zeros.
        var noisePower = Math.Max(1e-30, Read(GuardSymbols, QuietSymbols).Average(cell => cell.Power()));
        return (Read(GuardSymbols + QuietSymbols, (Samples.Length / grid.SymbolSamples) - FramingSymbols), noisePower);
    }
}

/// <summary>A capture with what a recording says about it. The details are whatever else its receiver needs.</summary>
internal sealed record RecordedBurst(Capture Capture, string Purpose, string? Pattern, object? Details, DeviceFault? Fault);
