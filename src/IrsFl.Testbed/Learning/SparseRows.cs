using System.Buffers;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using System.Runtime.Intrinsics;
using System.Runtime.Intrinsics.X86;

namespace IrsFl.Testbed.Learning;

/// <summary>
/// A matrix of bytes in chunks of eight, without the chunks that are all zero. Four fifths of MNIST's pixels are zero, and the
/// lit ones lie together, so whole vectors waste less than the bookkeeping for single pixels would.
/// </summary>
internal sealed class SparseRows
{
    public const int Chunk = 8;
    private readonly int[] _starts;
    private readonly ushort[] _places;
    private readonly ulong[] _chunks;

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public SparseRows(ReadOnlySpan<byte> dense, int rowCount)
    {
        ColumnCount = dense.Length / rowCount;
        _starts = new int[rowCount + 1];
        var padded = new ulong[ChunksIn(ColumnCount)];
        var paddedBytes = MemoryMarshal.AsBytes(padded.AsSpan());
        for (var row = 0; row < rowCount; row++)
        {
            dense.Slice(row * ColumnCount, ColumnCount).CopyTo(paddedBytes);
            _starts[row + 1] = _starts[row] + padded.Length - padded.AsSpan().Count(0UL);
        }

        // One spare place lets the loop write without a branch.
        var places = new ushort[ChunkCount + 1];
        var chunks = new ulong[ChunkCount + 1];
        for (int row = 0, next = 0; row < rowCount; row++)
        {
            dense.Slice(row * ColumnCount, ColumnCount).CopyTo(paddedBytes);
            for (var place = 0; place < padded.Length; place++)
            {
                places[next] = (ushort)place;
                chunks[next] = padded[place];
                next += Unsafe.BitCast<bool, byte>(padded[place] != 0);
            }
        }

        _places = places;
        _chunks = chunks;
    }

    /// <summary>A copy of these rows, which then lie together in memory.</summary>
    public SparseRows(SparseRows source, int[] rows)
    {
        ColumnCount = source.ColumnCount;
        _starts = new int[rows.Length + 1];
        for (var i = 0; i < rows.Length; i++)
        {
            _starts[i + 1] = _starts[i] + source._starts[rows[i] + 1] - source._starts[rows[i]];
        }

        _places = new ushort[ChunkCount];
        _chunks = new ulong[ChunkCount];
        for (var i = 0; i < rows.Length; i++)
        {
            var count = _starts[i + 1] - _starts[i];
            Array.Copy(source._places, source._starts[rows[i]], _places, _starts[i], count);
            Array.Copy(source._chunks, source._starts[rows[i]], _chunks, _starts[i], count);
        }
    }

    public int ColumnCount { get; }

    public int ChunkCount => _starts[^1];

    public static int ChunksIn(int columnCount) => (columnCount + Chunk - 1) / Chunk;

    /// <summary>The transpose of these rows.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public SparseRows Transpose(int[] rows)
    {
        var dense = ArrayPool<byte>.Shared.Rent(ChunksIn(ColumnCount) * Chunk * rows.Length);
        Array.Clear(dense);
        for (var column = 0; column < rows.Length; column++)
        {
            for (int i = _starts[rows[column]], end = _starts[rows[column] + 1]; i < end; i++)
            {
                var chunk = _chunks[i];
                var at = (_places[i] * Chunk * rows.Length) + column;
                for (var lane = 0; lane < Chunk; lane++, chunk >>= 8, at += rows.Length)
                {
                    dense[at] = (byte)chunk;
                }
            }
        }

        var transposed = new SparseRows(dense.AsSpan(0, ColumnCount * rows.Length), ColumnCount);
        ArrayPool<byte>.Shared.Return(dense);
        return transposed;
    }

    /// <summary>One row times the table: nine sums, which stay in registers.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Multiply(int row, ClassTable table, Span<float> product)
    {
        ArgumentOutOfRangeException.ThrowIfLessThan(table.ColumnCount, ColumnCount);
        if (Vector512.IsHardwareAccelerated && Avx512F.IsSupported)
        {
            MultiplyInPairs(row, table, product);
            return;
        }

        Vector256<float> s0 = default,
            s1 = default,
            s2 = default,
            s3 = default,
            s4 = default;
        Vector256<float> s5 = default,
            s6 = default,
            s7 = default,
            s8 = default;
        var places = _places.AsSpan(_starts[row].._starts[row + 1]);
        var chunks = _chunks.AsSpan(_starts[row], places.Length);
        ref var first = ref table.First;
        for (var i = 0; i < places.Length; i++)
        {
            var levels = Widen(chunks[i]);
            ref var cells = ref Unsafe.Add(ref first, (nuint)places[i] * ClassTable.ChunkFloats);
            s0 = Vector256.MultiplyAddEstimate(levels, Vector256.LoadUnsafe(ref cells, 0 * Chunk), s0);
            s1 = Vector256.MultiplyAddEstimate(levels, Vector256.LoadUnsafe(ref cells, 1 * Chunk), s1);
            s2 = Vector256.MultiplyAddEstimate(levels, Vector256.LoadUnsafe(ref cells, 2 * Chunk), s2);
            s3 = Vector256.MultiplyAddEstimate(levels, Vector256.LoadUnsafe(ref cells, 3 * Chunk), s3);
            s4 = Vector256.MultiplyAddEstimate(levels, Vector256.LoadUnsafe(ref cells, 4 * Chunk), s4);
            s5 = Vector256.MultiplyAddEstimate(levels, Vector256.LoadUnsafe(ref cells, 5 * Chunk), s5);
            s6 = Vector256.MultiplyAddEstimate(levels, Vector256.LoadUnsafe(ref cells, 6 * Chunk), s6);
            s7 = Vector256.MultiplyAddEstimate(levels, Vector256.LoadUnsafe(ref cells, 7 * Chunk), s7);
            s8 = Vector256.MultiplyAddEstimate(levels, Vector256.LoadUnsafe(ref cells, 8 * Chunk), s8);
        }

        Totals(s0, s1, s2, s3).CopyTo(product);
        Totals(s4, s5, s6, s7).CopyTo(product[4..]);
        product[8] = Vector256.Sum(s8);
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static Vector128<float> Totals(Vector512<float> ab, Vector512<float> cd) =>
        Totals(ab.GetLower(), ab.GetUpper(), cd.GetLower(), cd.GetUpper());

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static Vector256<float> Widen(ulong chunk)
    {
        var bytes = Vector128.CreateScalarUnsafe(chunk).AsByte();
        return Vector256.ConvertToSingle(
            Avx2.IsSupported
                ? Avx2.ConvertToVector256Int32(bytes)
                : Vector256.WidenLower(Vector128.WidenLower(bytes).ToVector256Unsafe()).AsInt32()
        );
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static Vector128<float> Totals(Vector256<float> a, Vector256<float> b, Vector256<float> c, Vector256<float> d)
    {
        if (!Avx.IsSupported)
        {
            return Vector128.Create(Vector256.Sum(a), Vector256.Sum(b), Vector256.Sum(c), Vector256.Sum(d));
        }

        var halves = Avx.HorizontalAdd(Avx.HorizontalAdd(a, b), Avx.HorizontalAdd(c, d));
        return halves.GetLower() + halves.GetUpper();
    }

    // Two classes to a register. Each lane adds the same numbers in the same order as above, so no digit changes.
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private void MultiplyInPairs(int row, ClassTable table, Span<float> product)
    {
        Vector512<float> s01 = default,
            s23 = default,
            s45 = default,
            s67 = default;
        Vector256<float> s8 = default;
        var places = _places.AsSpan(_starts[row].._starts[row + 1]);
        var chunks = _chunks.AsSpan(_starts[row], places.Length);
        ref var first = ref table.First;
        for (var i = 0; i < places.Length; i++)
        {
            var levels = Vector512.ConvertToSingle(Avx512F.ConvertToVector512Int32(Vector128.Create(chunks[i]).AsByte()));
            ref var cells = ref Unsafe.Add(ref first, (nuint)places[i] * ClassTable.ChunkFloats);
            s01 = Vector512.MultiplyAddEstimate(levels, Vector512.LoadUnsafe(ref cells, 0 * Chunk), s01);
            s23 = Vector512.MultiplyAddEstimate(levels, Vector512.LoadUnsafe(ref cells, 2 * Chunk), s23);
            s45 = Vector512.MultiplyAddEstimate(levels, Vector512.LoadUnsafe(ref cells, 4 * Chunk), s45);
            s67 = Vector512.MultiplyAddEstimate(levels, Vector512.LoadUnsafe(ref cells, 6 * Chunk), s67);
            s8 = Vector256.MultiplyAddEstimate(levels.GetLower(), Vector256.LoadUnsafe(ref cells, 8 * Chunk), s8);
        }

        Totals(s01, s23).CopyTo(product);
        Totals(s45, s67).CopyTo(product[4..]);
        product[8] = Vector256.Sum(s8);
    }
}
