using System.Collections.Concurrent;
using System.Numerics;

namespace IrsFl.Testbed.Modem;

/// <summary>All that the cells of a <see cref="DataBlock"/> depend on.</summary>
internal readonly record struct BlockLayout(int EntryCount, int ColumnCount, bool KeepsGroups, Modulation Modulation);

/// <summary>
/// The cells of a burst's body, symbols x columns: an interleaver's cells with scattered pilots between them. A cell is a pilot
/// where its symbol and its column add up to a multiple of 12. It is part of the recording format.
/// </summary>
internal sealed class DataBlock
{
    public const int PilotSpacing = 12;

    private readonly ConcurrentDictionary<int, Complex[]> _unitPilots = [];

    // The cells that are no pilots, row by row.
    private readonly int[] _dataCells;

    public DataBlock(BlockLayout layout)
    {
        Layout = layout;
        var columnCount = layout.ColumnCount;
        var dense = new Interleaver(layout.EntryCount * ValuesPerEntry(layout.Modulation), columnCount, layout.KeepsGroups);
        SymbolCount = SymbolsFor(dense.SymbolCount);
        var places = new int[dense.CellCount];
        var filled = new int[columnCount];
        var pilots = new List<int>();
        for (var cell = 0; cell < SymbolCount * columnCount; cell++)
        {
            var (symbol, column) = Math.DivRem(cell, columnCount);
            if ((symbol + column) % PilotSpacing == 0)
            {
                pilots.Add(cell);
            }
            else if (filled[column] < dense.SymbolCount)
            {
                places[(filled[column]++ * columnCount) + column] = cell;
            }
        }

        _dataCells = places;
        Interleaver = dense.MovedTo(places);
        PilotCells = [.. pilots];
        PilotSymbols = [.. pilots.Select(cell => cell / columnCount)];
        PilotColumns = [.. pilots.Select(cell => cell % columnCount)];
    }

    public BlockLayout Layout { get; }

    public Interleaver Interleaver { get; }

    public int SymbolCount { get; }

    public int ColumnCount => Interleaver.ColumnCount;

    public int CellCount => SymbolCount * ColumnCount;

    /// <summary>Rising.</summary>
    public int[] PilotCells { get; }

    public int[] PilotSymbols { get; }

    public int[] PilotColumns { get; }

    /// <summary>The symbols that so many symbols of data take, with their pilots.</summary>
    public static int SymbolsFor(int dataSymbols) => dataSymbols + ((dataSymbols + PilotSpacing - 2) / (PilotSpacing - 1));

    /// <summary>The most symbols of data in a block of so many.</summary>
    public static int DataSymbolsIn(int symbols) => Math.Max(1, symbols * (PilotSpacing - 1) / PilotSpacing);

    /// <summary>A cell holds two real values, and an FSK vote takes two cells.</summary>
    public static int ValuesPerEntry(Modulation modulation) => modulation == Modulation.Fsk ? 4 : 1;

    /// <summary>Packs entries less their groups' offsets, or votes as tones on neighbouring columns. Pilots stay zero.</summary>
    public void Pack(ReadOnlySpan<double> entries, double[] offsets, long seed, Span<Complex> cells)
    {
        if (Layout.Modulation != Modulation.Fsk)
        {
            Interleaver.Pack(entries, offsets, cells);
            return;
        }

        var random = new SeededRandom(seed, "tones");
        cells.Clear();
        for (var entry = 0; entry < entries.Length; entry++)
        {
            (cells[_dataCells[2 * entry]], cells[_dataCells[(2 * entry) + 1]]) = Votes.Tones(entries[entry], random);
        }
    }

    /// <summary>The entries that these cells carry. Votes are not decided yet: their signs are the result.</summary>
    public void Unpack(ReadOnlySpan<Complex> cells, double[] offsets, Span<double> entries)
    {
        if (Layout.Modulation != Modulation.Fsk)
        {
            Interleaver.Unpack(cells, 1, offsets, entries);
            return;
        }

        for (var entry = 0; entry < entries.Length; entry++)
        {
            entries[entry] = cells[_dataCells[2 * entry]].Power() - cells[_dataCells[(2 * entry) + 1]].Power();
        }
    }

    /// <summary>A node's pilots, as strong as its data: one value for each pilot cell.</summary>
    /// <param name="node">Each has a sequence of its own.</param>
    /// <param name="powers">The data's mean power in each column, or one for all.</param>
    public Complex[] PilotsOf(int node, double[] powers)
    {
        var units = _unitPilots.GetOrAdd(node, sender => Pilots.Scrambled(PilotCells.Length, "scattered", sender));
        var pilots = GC.AllocateUninitializedArray<Complex>(units.Length);
        double[] amplitudes = [.. Enumerable.Range(0, ColumnCount).Select(column => Math.Sqrt(powers[column % powers.Length]))];
        for (var i = 0; i < pilots.Length; i++)
        {
            pilots[i] = units[i] * amplitudes[PilotColumns[i]];
        }

        return pilots;
    }
}
