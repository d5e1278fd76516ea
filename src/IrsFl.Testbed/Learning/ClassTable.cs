using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using System.Runtime.Intrinsics;

namespace IrsFl.Testbed.Learning;

/// <summary>A dense matrix of columns x nine classes, laid out for <see cref="SparseRows.Multiply"/> and aligned to a cache line.</summary>
internal sealed unsafe class ClassTable
{
    /// <summary>The tenth class follows from the others: softmax ignores a common shift, and its errors sum to zero.</summary>
    public const int Width = ImageSet.ClassCount - 1;

    /// <summary>With room for the tenth, so that every chunk begins a cache line.</summary>
    public const int ChunkFloats = SparseRows.Chunk * ImageSet.ClassCount;
    private const int LineBytes = 64;
    private readonly float[] _values;
    private readonly int _start;

    public ClassTable(int columnCount)
    {
        ColumnCount = columnCount;
        _values = GC.AllocateArray<float>(
            (SparseRows.ChunksIn(columnCount) * ChunkFloats) + (LineBytes / sizeof(float)),
            pinned: true
        );
        _start = (int)(-(nint)Unsafe.AsPointer(ref _values[0]) & (LineBytes - 1)) / sizeof(float);
    }

    public int ColumnCount { get; }

    public ref float First => ref _values[_start];

    /// <summary>In the table's own order.</summary>
    public Span<float> Values => _values.AsSpan(_start, SparseRows.ChunksIn(ColumnCount) * ChunkFloats);

    /// <summary>Eight columns, as a vector for each class.</summary>
    public Span<Vector256<float>> Vectors(int chunk) =>
        MemoryMarshal.Cast<float, Vector256<float>>(_values.AsSpan(_start + (chunk * ChunkFloats), SparseRows.Chunk * Width));

    /// <summary>Copies one column's nine values.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void Get(int column, Span<float> ofClasses)
    {
        var cells = From(column);
        for (var label = 0; label < Width; label++)
        {
            ofClasses[label] = cells[label * SparseRows.Chunk];
        }
    }

    /// <summary>Sets one column's nine values.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void Set(int column, ReadOnlySpan<float> ofClasses)
    {
        var cells = From(column);
        for (var label = 0; label < Width; label++)
        {
            cells[label * SparseRows.Chunk] = ofClasses[label];
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private Span<float> From(int column) =>
        _values.AsSpan(_start + (column / SparseRows.Chunk * ChunkFloats) + (column % SparseRows.Chunk));
}
