using System.Buffers;
using System.Numerics;
using System.Numerics.Tensors;
using System.Runtime.InteropServices;
using IrsFl.Testbed.Modem;
using IrsFl.Testbed.Signalling;

namespace IrsFl.Testbed.Nodes;

/// <summary>
/// One node's side of a segment of its gradient. It holds the residual, cell by cell: at first the entries, and after each pass
/// what did not arrive of them.
/// </summary>
internal sealed class NodeSegment : IDisposable
{
    private readonly OfdmGrid _grid;
    private readonly DataBlock _block;

    // Symbols x columns, and once it is placed symbols x N. It is held without the node's share.
    private Complex[] _residual;
    private double[] _energies;
    private Placement? _placement;
    private Complex[] _precoder = [];

    /// <summary>Takes the offsets off the segment's entries, and interleaves them with the node's pilots.</summary>
    public NodeSegment(LocalGradient gradient, OpenGrant grant, DataBlock block, OfdmGrid grid)
    {
        _grid = grid;
        _block = block;
        var interleaver = block.Interleaver;
        var entries = gradient.Entries.Slice(grant.FirstEntry, grant.EntryCount);
        var offsets = new double[block.ColumnCount];
        Array.Fill(offsets, gradient.Report.Mean);
        if (grant.RemovesGroupMeans)
        {
            for (var group = 0; group < offsets.Length; group++)
            {
                offsets[group] = gradient.OffsetOf(entries[interleaver.Group(group)], removesGroupMeans: true);
            }
        }

        _residual = ArrayPool<Complex>.Shared.Rent(block.CellCount);
        block.Pack(entries, offsets, grant.Seed, _residual.AsSpan(0, block.CellCount));
        _energies = ColumnEnergies(block.ColumnCount);
        double[] columnPowers = [.. _energies.Select(energy => energy / interleaver.SymbolCount)];
        Groups = new GroupReport(
            interleaver.KeepsGroups ? columnPowers : [columnPowers.Average()],
            gradient.HasOwnOffset(interleaver.GroupLength, grant.RemovesGroupMeans) ? offsets : null
        );
        var pilots = block.PilotsOf(grant.Node, Groups.Powers);
        for (var i = 0; i < pilots.Length; i++)
        {
            _residual[block.PilotCells[i]] = pilots[i];
            _energies[block.PilotColumns[i]] += pilots[i].Power();
        }
    }

    public GroupReport Groups { get; }

    private int Width => _grid.SubcarrierCount;

    private double Share => _placement!.Share;

    /// <param name="grant">What is new.</param>
    /// <param name="csi">The channel as the node now knows it.</param>
    public ResidualReport Update(UpdateGrant grant, Complex[] csi)
    {
        if (grant.Placement is { } placement)
        {
            Place(placement);
        }

        if (grant.Arrival is { } arrival)
        {
            TakeOff(arrival, csi);
        }

        _precoder = new Complex[Width];
        foreach (var subcarrier in _placement!.Subcarriers ?? Enumerable.Range(0, Width))
        {
            _precoder[subcarrier] = _placement.InvertsChannel ? GainOn(subcarrier) / csi[subcarrier] : GainOn(subcarrier);
        }

        return new ResidualReport(Share * Share * _energies.Sum() / _block.CellCount, TransmitPower(Share));
    }

    /// <summary>The residual, through the precoder b = share / (m h).</summary>
    public BurstPart Body(DataContent content) =>
        new(content.HeadSymbols, _residual.AsMemory(0, _block.SymbolCount * Width))
        {
            Precoder = Array.ConvertAll(_precoder, value => value * (Share / content.ReceiveFactor)),
            MeanPower = TransmitPower(Share / content.ReceiveFactor),
        };

    public void Dispose() => ArrayPool<Complex>.Shared.Return(_residual);

    private double GainOn(int subcarrier) => _placement!.Gains is { } gains ? gains[subcarrier % gains.Length] : 1;

    // Unused subcarriers carry no power, which leaves more for the others.
    private double TransmitPower(double amplitude) =>
        _energies.Zip(_precoder, (energy, precoder) => amplitude * energy * amplitude * precoder.Power()).Sum()
        / (_block.SymbolCount * Width);

    private void Place(Placement placement)
    {
        _placement = placement;
        if (placement.Subcarriers is { } subcarriers)
        {
            MoveTo(subcarriers);
        }

        if (placement.Weights is { } weights)
        {
            for (var cell = 0; cell < _block.SymbolCount * Width; cell++)
            {
                _residual[cell] *= weights[cell % Width];
            }

            _energies = ColumnEnergies(Width);
        }
    }

    private void MoveTo(int[] subcarriers)
    {
        var placed = ArrayPool<Complex>.Shared.Rent(_block.SymbolCount * Width);
        Array.Clear(placed, 0, _block.SymbolCount * Width);
        for (var symbol = 0; symbol < _block.SymbolCount; symbol++)
        {
            for (var column = 0; column < subcarriers.Length; column++)
            {
                placed[(symbol * Width) + subcarriers[column]] = _residual[(symbol * subcarriers.Length) + column];
            }
        }

        ArrayPool<Complex>.Shared.Return(_residual);
        _residual = placed;
        _energies = ColumnEnergies(Width);
    }

    // The last pass went through the precoder of its time and the channel as it is now known, which need not cancel.
    private void TakeOff(BurstGain arrival, Complex[] csi)
    {
        var ofSubcarriers = arrival.OverSubcarriers(_grid);
        ComplexVectors.Multiply(ofSubcarriers, _precoder, ofSubcarriers);
        ComplexVectors.Multiply(ofSubcarriers, csi, ofSubcarriers);
        for (var subcarrier = 0; subcarrier < Width; subcarrier++)
        {
            ofSubcarriers[subcarrier] /= GainOn(subcarrier);
        }

        var ofSymbols = arrival.OverSymbols(_block.SymbolCount);
        for (var symbol = 0; symbol < ofSymbols.Length; symbol++)
        {
            var row = _residual.AsSpan(symbol * Width, Width);
            ComplexVectors.AddProduct(-ofSymbols[symbol], row, ofSubcarriers, row);
        }

        _energies = ColumnEnergies(Width);
    }

    private double[] ColumnEnergies(int width)
    {
        var squares = new double[2 * width];
        for (var symbol = 0; symbol < _block.SymbolCount; symbol++)
        {
            var row = MemoryMarshal.Cast<Complex, double>(_residual.AsSpan(symbol * width, width));
            TensorPrimitives.MultiplyAdd(row, row, squares, squares);
        }

        return [.. Enumerable.Range(0, width).Select(column => squares[2 * column] + squares[(2 * column) + 1])];
    }
}
