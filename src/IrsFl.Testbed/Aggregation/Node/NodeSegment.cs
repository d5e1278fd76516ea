using System.Numerics;
using IrsFl.Testbed.Aggregation.Signalling;
using IrsFl.Testbed.Modem;

namespace IrsFl.Testbed.Aggregation.Node;

/// <summary>
/// One node's side of a segment of its gradient. It holds what the node still owes the server, cell by cell: at first its share
/// of the entries, and after each pass what did not arrive of that.
/// </summary>
internal sealed class NodeSegment
{
    private readonly OfdmGrid _grid;
    private readonly DataBlock _block;
    private readonly Complex[] _owed;
    private int[] _subcarriers = [];
    private Complex[] _precoder = [];

    /// <summary>Takes the offsets off the segment's entries, and interleaves them with the node's pilots.</summary>
    public NodeSegment(int node, LocalGradient gradient, SegmentLayout layout, OfdmGrid grid)
    {
        _grid = grid;
        _block = layout.Block;
        var interleaver = _block.Interleaver;
        var entries = gradient.Entries.Slice(layout.FirstEntry, interleaver.ValueCount);
        var offsets = new double[interleaver.ColumnCount];
        for (var group = 0; group < offsets.Length; group++)
        {
            offsets[group] = gradient.OffsetOf(entries[interleaver.Group(group)], layout.RemovesGroupMeans);
        }

        _owed = _block.Pack(entries, offsets);
        double[] columnPowers = [.. ColumnEnergies().Select(energy => energy / interleaver.SymbolCount)];
        Groups = new GroupReport(
            interleaver.KeepsGroups ? columnPowers : [columnPowers.Average()],
            gradient.HasOwnOffset(interleaver.GroupLength, layout.RemovesGroupMeans) ? offsets : null
        );
        foreach (var (cell, pilot) in _block.PilotCells.Zip(_block.PilotsOf(node, Groups.Powers)))
        {
            _owed[cell] = pilot;
        }
    }

    public GroupReport Groups { get; }

    public void Accept(PlacementGrant grant)
    {
        _subcarriers = grant.Subcarriers ?? [.. Enumerable.Range(0, _block.ColumnCount)];
        _precoder = [.. _subcarriers.Select(_ => Complex.One)];
        foreach (ref var cell in _owed.AsSpan())
        {
            cell *= grant.Share;
        }
    }

    /// <summary>From now on the node inverts its channel, as it must to send together with others.</summary>
    public void Accept(CsiGrant grant) => _precoder = [.. _subcarriers.Select(subcarrier => 1 / grant.Csi[subcarrier])];

    /// <summary>Takes off what the last pass delivered.</summary>
    public void Accept(ArrivalGrant grant)
    {
        var (ofSymbols, ofSubcarriers) = (grant.Gain.OverSymbols(_block.SymbolCount), grant.Gain.OverSubcarriers(_grid));
        for (var symbol = 0; symbol < ofSymbols.Length; symbol++)
        {
            var row = _owed.AsSpan(symbol * _subcarriers.Length, _subcarriers.Length);
            for (var column = 0; column < row.Length; column++)
            {
                row[column] *= 1 - (ofSymbols[symbol] * ofSubcarriers[_subcarriers[column]]);
            }
        }
    }

    public OwedReport Report()
    {
        var energies = ColumnEnergies();
        var sentEnergy = energies.Zip(_precoder, (energy, precoder) => energy * precoder.Power()).Sum();
        // Unused subcarriers carry no power, which leaves more for the others.
        return new OwedReport(energies.Sum() / _block.CellCount, sentEnergy / (_block.SymbolCount * _grid.SubcarrierCount));
    }

    /// <summary>Symbols x N: what is owed, each column on its subcarrier, through the precoder b = 1 / (m h).</summary>
    public Complex[] Precode(PassGrant grant)
    {
        var cells = new Complex[_block.SymbolCount * _grid.SubcarrierCount];
        Complex[] precoder = [.. _precoder.Select(value => value / grant.ReceiveFactor)];
        for (var symbol = 0; symbol < _block.SymbolCount; symbol++)
        {
            var row = _owed.AsSpan(symbol * precoder.Length, precoder.Length);
            for (var column = 0; column < row.Length; column++)
            {
                cells[(symbol * _grid.SubcarrierCount) + _subcarriers[column]] = row[column] * precoder[column];
            }
        }

        return cells;
    }

    private double[] ColumnEnergies()
    {
        var energies = new double[_block.ColumnCount];
        for (var first = 0; first < _owed.Length; first += energies.Length)
        {
            for (var column = 0; column < energies.Length; column++)
            {
                energies[column] += _owed[first + column].Power();
            }
        }

        return energies;
    }
}
