using System.Numerics;

namespace IrsFl.Testbed.Modem;

/// <summary>
/// The cells of a burst's body, symbols x columns: an interleaver's cells with scattered pilots between them. A cell is a pilot
/// where its symbol and its column add up to a multiple of 12. It is part of the recording format.
/// </summary>
internal sealed class DataBlock
{
    public const int PilotSpacing = 12;

    /// <summary>For each of the interleaver's cells, its place in the block.</summary>
    private readonly int[] _places;

    public DataBlock(int entryCount, int columnCount, bool keepsGroups)
    {
        Interleaver = new Interleaver(entryCount, columnCount, keepsGroups);
        SymbolCount = SymbolsFor(Interleaver.SymbolCount);
        _places = new int[Interleaver.CellCount];
        var filled = new int[columnCount];
        var pilots = new List<int>();
        for (var cell = 0; cell < CellCount; cell++)
        {
            var (symbol, column) = Math.DivRem(cell, columnCount);
            if ((symbol + column) % PilotSpacing == 0)
            {
                pilots.Add(cell);
            }
            else if (filled[column] < Interleaver.SymbolCount)
            {
                _places[(filled[column]++ * columnCount) + column] = cell;
            }
        }

        PilotCells = [.. pilots];
    }

    public Interleaver Interleaver { get; }

    public int SymbolCount { get; }

    public int ColumnCount => Interleaver.ColumnCount;

    public int CellCount => SymbolCount * ColumnCount;

    /// <summary>Rising.</summary>
    public int[] PilotCells { get; }

    /// <summary>The symbols that so many symbols of data take, with their pilots.</summary>
    public static int SymbolsFor(int dataSymbols) => dataSymbols + ((dataSymbols + PilotSpacing - 2) / (PilotSpacing - 1));

    /// <summary>The most symbols of data in a block of so many.</summary>
    public static int DataSymbolsIn(int symbols) => Math.Max(1, symbols * (PilotSpacing - 1) / PilotSpacing);

    /// <summary>Packs the entries, each less its group's offset, into a new block whose pilot cells are zero.</summary>
    public Complex[] Pack(ReadOnlySpan<double> entries, double[] offsets)
    {
        var (data, cells) = (new Complex[_places.Length], new Complex[CellCount]);
        Interleaver.Pack(entries, offsets, data);
        for (var i = 0; i < data.Length; i++)
        {
            cells[_places[i]] = data[i];
        }

        return cells;
    }

    public void Unpack(Complex[] cells, double[] offsets, Span<double> entries)
    {
        var data = new Complex[_places.Length];
        for (var i = 0; i < data.Length; i++)
        {
            data[i] = cells[_places[i]];
        }

        Interleaver.Unpack(data, 1, offsets, entries);
    }

    /// <summary>A node's pilots, as strong as its data: one value for each pilot cell.</summary>
    /// <param name="node">Each has a sequence of its own.</param>
    /// <param name="powers">The data's mean power in each column, or one for all.</param>
    public Complex[] PilotsOf(int node, double[] powers)
    {
        var pilots = Pilots.Scrambled(PilotCells.Length, "scattered", node);
        for (var i = 0; i < pilots.Length; i++)
        {
            pilots[i] *= Math.Sqrt(powers[PilotCells[i] % ColumnCount % powers.Length]);
        }

        return pilots;
    }
}
