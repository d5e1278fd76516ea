using System.Runtime.CompilerServices;
using IrsFl.Testbed.Modem;
using IrsFl.Testbed.Signalling;
using MathNet.Numerics;
using Complex = System.Numerics.Complex;

namespace IrsFl.Testbed.Nodes;

/// <summary>Symbols x N cells, which are sent from this payload symbol on.</summary>
internal sealed record BurstPart(int FirstSymbol, ReadOnlyMemory<Complex> Cells)
{
    /// <summary>What each subcarrier's cells are multiplied by; null for 1.</summary>
    public Complex[]? Precoder { get; init; }

    /// <summary>Of a cell, once it is precoded. The limit is 1.</summary>
    public double MeanPower { get; init; } = 1;
}

/// <summary>OFDM, pre-delayed and pre-rotated so that it arrives as if on the receiver's clock.</summary>
internal sealed class BurstModulator(OfdmGrid grid)
{
    private readonly OfdmModem _modem = new(grid);
    private readonly Complex[] _row = new Complex[grid.SubcarrierCount];
    private readonly Complex[] _precoder = new Complex[grid.SubcarrierCount];
    private readonly Complex[] _turnPerSymbol = new Complex[grid.SubcarrierCount];

    /// <summary>Writes one part into a burst of silence.</summary>
    /// <param name="part">The cells.</param>
    /// <param name="alignment">What to undo.</param>
    /// <param name="startTicks">When the burst is to arrive.</param>
    /// <param name="earlySamples">How much earlier the radio starts, which undoes the whole samples of the delay.</param>
    /// <param name="burst">The samples, from the first guard symbol on.</param>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Write(BurstPart part, Alignment alignment, long startTicks, long earlySamples, Span<Complex32> burst)
    {
        var symbolCount = part.Cells.Length / _row.Length;
        var firstSample = (Framing.FirstPayloadSymbol + part.FirstSymbol) * grid.SymbolSamples;
        var firstTicks = startTicks + firstSample;
        // A second channel of the radio may be whole samples off the first, and so may the ends of a long burst. The guard symbols
        // leave room for that.
        var middleDelay = alignment.DelayAt(firstTicks + (symbolCount * grid.SymbolSamples / 2)) - earlySamples;
        var shift = (int)Math.Clamp(Math.Round(middleDelay), -grid.SymbolSamples, grid.SymbolSamples);
        var samples = burst.Slice(firstSample - shift, symbolCount * grid.SymbolSamples);
        var lateSamples = alignment.DelayAt(firstTicks) - earlySamples - shift;

        // The rest of the delay is a phase slope over the subcarriers, which grows evenly from symbol to symbol.
        var slipPerSymbol = alignment.DelayPerSample * grid.SymbolSamples;
        Array.Fill(_precoder, Complex.One);
        part.Precoder?.CopyTo(_precoder, 0);
        DelayFit.Delay(_precoder, grid, -lateSamples - (slipPerSymbol / 2), Complex.One);
        Array.Fill(_turnPerSymbol, Complex.One);
        DelayFit.Delay(_turnPerSymbol, grid, -slipPerSymbol, Complex.One);
        var cells = part.Cells.Span;
        for (var symbol = 0; symbol < symbolCount; symbol++)
        {
            ComplexVectors.Multiply(cells.Slice(symbol * _row.Length, _row.Length), _precoder, _row);
            ComplexVectors.Multiply(_precoder, _turnPerSymbol, _precoder);
            _modem.Modulate(_row, samples.Slice(symbol * grid.SymbolSamples, grid.SymbolSamples));
        }

        // A sample meets the carrier phase of the moment at which it really arrives.
        var firstRadians = alignment.RadiansAt(firstTicks) + (alignment.RadiansPerSample * lateSamples);
        Samples.Rotate(samples, -firstRadians, -alignment.RadiansPerSample * (1 + alignment.DelayPerSample));
    }
}
