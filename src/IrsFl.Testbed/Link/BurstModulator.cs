using IrsFl.Testbed.Modem;
using MathNet.Numerics;
using Complex = System.Numerics.Complex;

namespace IrsFl.Testbed.Link;

/// <summary>Cells that one transmitter sends from this payload symbol on: symbols x N, at a mean power of up to 1.</summary>
internal sealed record BurstPart(int Transmitter, int FirstSymbol, Complex[] Cells);

/// <summary>A transmitter's side of a burst: OFDM, pre-delayed and pre-rotated so that it arrives as if on the receiver's clock.</summary>
internal sealed class BurstModulator(OfdmGrid grid)
{
    private readonly OfdmModem _modem = new(grid);
    private readonly Complex[] _row = new Complex[grid.SubcarrierCount];

    /// <summary>Writes one part into a burst of silence.</summary>
    /// <param name="part">The cells.</param>
    /// <param name="alignment">What to undo.</param>
    /// <param name="startTicks">When the burst is to arrive.</param>
    /// <param name="earlySamples">How much earlier the radio starts, which undoes the whole samples of the delay.</param>
    /// <param name="burst">The samples, from the first guard symbol on.</param>
    public void Write(BurstPart part, Alignment alignment, long startTicks, long earlySamples, Span<Complex32> burst)
    {
        var symbolCount = part.Cells.Length / _row.Length;
        var firstSample = (Capture.FirstPayloadSymbol + part.FirstSymbol) * grid.SymbolSamples;
        // A second channel of the radio may be whole samples off the first, and so may the ends of a long burst. The guard symbols
        // leave room for that.
        var middleDelay = alignment.DelayAt(startTicks + firstSample + (symbolCount * grid.SymbolSamples / 2)) - earlySamples;
        var shift = (int)Math.Clamp(Math.Round(middleDelay), -grid.SymbolSamples, grid.SymbolSamples);
        var samples = burst.Slice(firstSample - shift, symbolCount * grid.SymbolSamples);
        double LatenessAt(int sample) => alignment.DelayAt(startTicks + firstSample + sample) - earlySamples - shift;
        for (var symbol = 0; symbol < symbolCount; symbol++)
        {
            part.Cells.AsSpan(symbol * _row.Length, _row.Length).CopyTo(_row);
            DelayFit.Delay(_row, grid, -LatenessAt((symbol * grid.SymbolSamples) + (grid.SymbolSamples / 2)), Complex.One);
            _modem.Modulate(_row, samples.Slice(symbol * grid.SymbolSamples, grid.SymbolSamples));
        }

        // A sample meets the carrier phase of the moment at which it really arrives.
        var firstRadians = alignment.RadiansAt(startTicks + firstSample) + (alignment.RadiansPerSample * LatenessAt(0));
        Samples.Rotate(samples, -firstRadians, -alignment.RadiansPerSample * (1 + alignment.DelayPerSample));
    }
}
