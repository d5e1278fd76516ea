using System.Buffers;
using System.Numerics;
using System.Runtime.CompilerServices;
using IrsFl.Testbed.Aggregation.Signalling;
using IrsFl.Testbed.Modem;
using Complex32 = MathNet.Numerics.Complex32;

namespace IrsFl.Testbed.Aggregation.Node;

/// <summary>One node's side of a data burst, in three steps, each on a grant: pack, precode and modulate, back off.</summary>
/// <param name="grid">The OFDM grid.</param>
/// <param name="headroomOf">The factor, at most 1, that keeps samples within the node's converter.</param>
internal sealed class NodeModulator(OfdmGrid grid, Func<ReadOnlySpan<Complex32>, double> headroomOf)
{
    private readonly OfdmModem _modem = new(grid);
    private Complex[] _packed = [];
    private int _cellCount;
    private Range _dataSamples;

    /// <summary>Takes the offsets off the burst's entries, and interleaves them into cells (symbols x columns).</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public GroupReport Pack(LocalGradient gradient, BurstLayout layout)
    {
        var interleaver = layout.Interleaver;
        var entries = gradient.Entries.Slice(layout.FirstEntry, interleaver.ValueCount);
        var offsets = new double[interleaver.ColumnCount];
        for (var group = 0; group < offsets.Length; group++)
        {
            offsets[group] = gradient.OffsetOf(entries[interleaver.Group(group)], layout.RemovesGroupMeans);
        }

        _cellCount = interleaver.CellCount;
        _packed = _packed.Length < _cellCount ? new Complex[_cellCount] : _packed;
        interleaver.Pack(entries, offsets, _packed);

        var powers = new double[interleaver.ColumnCount];
        var perSymbol = 1.0 / interleaver.SymbolCount;
        for (var symbol = 0; symbol < interleaver.SymbolCount; symbol++)
        {
            var row = _packed.AsSpan(symbol * powers.Length, powers.Length);
            for (var column = 0; column < row.Length; column++)
            {
                powers[column] += row[column].Power() * perSymbol;
            }
        }

        return new GroupReport(powers, gradient.HasOwnOffset(interleaver.GroupLength, layout.RemovesGroupMeans) ? offsets : null);
    }

    /// <summary>Writes the node's pilots, what it has packed, and the pilots again into its transmitter's payload.</summary>
    public PeakReport Modulate(Grant grant, PilotGrant pilots, Span<Complex32> payload)
    {
        var pilotSamples = pilots.SymbolsOfAll * grid.SymbolSamples;
        _dataSamples = pilotSamples..^pilotSamples;

        var slotStart = pilots.FirstSymbol * grid.SymbolSamples;
        var head = payload.Slice(slotStart, pilots.Repeats * grid.SymbolSamples);
        var pilot = Pilots.Symbol(grid);
        Complex[] pilotCells = [.. Enumerable.Range(0, pilots.Repeats).SelectMany(_ => grant.Subcarriers.Select(j => pilot[j]))];
        Precode(pilotCells, pilots.Amplitude, grant, head);
        var pilotHeadroom = headroomOf(head);
        Samples.Scale(head, pilotHeadroom);
        head.CopyTo(payload[^pilotSamples..][slotStart..]);

        var data = payload[_dataSamples];
        Precode(_packed.AsSpan(0, _cellCount), grant.ReceiveFactor > 0 ? grant.Share / grant.ReceiveFactor : 0, grant, data);
        return new PeakReport(headroomOf(data), pilotHeadroom);
    }

    public void BackOff(BackoffGrant backoff, Span<Complex32> payload) => Samples.Scale(payload[_dataSamples], backoff.Factor);

    // Puts each column on its subcarrier, times gain / h.
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Precode(ReadOnlySpan<Complex> columns, double gain, Grant grant, Span<Complex32> samples)
    {
        var subcarriers = grant.Subcarriers;
        var precoder = new Complex[subcarriers.Length];
        for (var column = 0; column < subcarriers.Length; column++)
        {
            precoder[column] = gain / grant.Csi[subcarriers[column]];
        }

        var width = grid.SubcarrierCount;
        var symbolCount = columns.Length / subcarriers.Length;
        var rented = ArrayPool<Complex>.Shared.Rent(symbolCount * width);
        var cells = rented.AsSpan(0, symbolCount * width);
        cells.Clear();
        for (var symbol = 0; symbol < symbolCount; symbol++)
        {
            for (var column = 0; column < subcarriers.Length; column++)
            {
                cells[(symbol * width) + subcarriers[column]] = columns[(symbol * subcarriers.Length) + column] * precoder[column];
            }
        }

        _modem.Modulate(cells, samples);
        ArrayPool<Complex>.Shared.Return(rented);
    }
}
