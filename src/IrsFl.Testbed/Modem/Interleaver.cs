using System.Numerics;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace IrsFl.Testbed.Modem;

/// <summary>
/// Scatters real values, with scrambled signs, over the I and Q of a block of cells (symbols x columns). All nodes use the same
/// one, so their sum comes out whole, and no symbol gathers a gradient's large entries into one peak. It is part of the
/// recording format: a change of the shuffle would break the replay of stored runs.
/// </summary>
internal sealed class Interleaver
{
    private readonly sbyte[] _signs;
    private int[] _slots;

    /// <summary>
    /// With groups kept, each run of 2 x symbols values stays in one column, so that columns can be placed by content.
    /// </summary>
    public Interleaver(int valueCount, int columnCount, bool keepsGroups)
    {
        (ValueCount, ColumnCount, KeepsGroups) = (valueCount, columnCount, keepsGroups);
        SymbolCount = (valueCount + (2 * columnCount) - 1) / (2 * columnCount);
        var perColumn = 2 * SymbolCount;
        _slots =
        [
            .. Enumerable
                .Range(0, perColumn * columnCount)
                .Select(i => (2 * ((i % perColumn / 2 * columnCount) + (i / perColumn))) + (i % 2)),
        ];
        var random = new SeededRandom(0, "interleaver");
        var shuffled = keepsGroups ? perColumn : _slots.Length;
        for (var start = 0; start < _slots.Length; start += shuffled)
        {
            random.Shuffle(_slots.AsSpan(start, shuffled));
        }

        _signs = [.. Enumerable.Range(0, valueCount).Select(_ => (sbyte)(1 - (2 * random.NextIndex(2))))];
    }

    public int ValueCount { get; }

    public int ColumnCount { get; }

    public bool KeepsGroups { get; }

    public int SymbolCount { get; }

    public int CellCount => SymbolCount * ColumnCount;

    /// <summary>The values in a group: as many as fill one column. The last groups may be short or empty.</summary>
    public int GroupLength => 2 * SymbolCount;

    public Range Group(int group) => Math.Min(group * GroupLength, ValueCount)..Math.Min((group + 1) * GroupLength, ValueCount);

    /// <summary>The same interleaver for a larger block, given the place there of each of its cells.</summary>
    public Interleaver MovedTo(int[] places)
    {
        var moved = (Interleaver)MemberwiseClone();
        moved._slots = Array.ConvertAll(_slots, slot => (2 * places[slot / 2]) + (slot % 2));
        return moved;
    }

    /// <summary>Packs the values, each less its group's offset. Cells left over are zero.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Pack(ReadOnlySpan<double> values, double[] offsets, Span<Complex> cells)
    {
        var parts = MemoryMarshal.Cast<Complex, double>(cells);
        parts.Clear();
        for (int group = 0, i = 0; group < ColumnCount; group++)
        {
            for (var end = Group(group).End.Value; i < end; i++)
            {
                parts[_slots[i]] = _signs[i] * (values[i] - offsets[group]);
            }
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Unpack(ReadOnlySpan<Complex> cells, double scale, double[] offsets, Span<double> values)
    {
        var parts = MemoryMarshal.Cast<Complex, double>(cells);
        for (int group = 0, i = 0; group < ColumnCount; group++)
        {
            for (var end = Group(group).End.Value; i < end; i++)
            {
                values[i] = (_signs[i] * scale * parts[_slots[i]]) + offsets[group];
            }
        }
    }
}
