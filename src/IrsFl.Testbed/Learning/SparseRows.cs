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

    // Whether a register holds two classes. Each lane then adds the same numbers in the same order, so no digit changes.
    private static bool HasPairs => Vector512.IsHardwareAccelerated && Avx512F.IsSupported;

    public static int ChunksIn(int columnCount) => (columnCount + Chunk - 1) / Chunk;

    /// <summary>One row times the table: nine sums, which stay in registers.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Multiply(int row, ClassTable table, Span<float> product)
    {
        ArgumentOutOfRangeException.ThrowIfLessThan(table.ColumnCount, ColumnCount);
        if (HasPairs)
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

    /// <summary>Adds one row, times each of nine factors, to the table.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void AddTo(ClassTable table, int row, ReadOnlySpan<float> factors)
    {
        ArgumentOutOfRangeException.ThrowIfLessThan(table.ColumnCount, ColumnCount);
        var places = _places.AsSpan(_starts[row].._starts[row + 1]);
        var chunks = _chunks.AsSpan(_starts[row], places.Length);
        ref var first = ref table.First;
        if (HasPairs)
        {
            var (f01, f23, f45, f67) = (Pair(factors), Pair(factors[2..]), Pair(factors[4..]), Pair(factors[6..]));
            var last = factors[8];
            for (var i = 0; i < places.Length; i++)
            {
                var levels = WidenTwice(chunks[i]);
                ref var cells = ref Unsafe.Add(ref first, (nuint)places[i] * ClassTable.ChunkFloats);
                AddProduct(levels, f01, ref cells, 0);
                AddProduct(levels, f23, ref cells, 2);
                AddProduct(levels, f45, ref cells, 4);
                AddProduct(levels, f67, ref cells, 6);
                AddProduct(levels.GetLower(), last, ref cells, 8);
            }

            return;
        }

        var (f0, f1, f2, f3, f4) = (factors[0], factors[1], factors[2], factors[3], factors[4]);
        var (f5, f6, f7, f8) = (factors[5], factors[6], factors[7], factors[8]);
        for (var i = 0; i < places.Length; i++)
        {
            var levels = Widen(chunks[i]);
            ref var cells = ref Unsafe.Add(ref first, (nuint)places[i] * ClassTable.ChunkFloats);
            AddProduct(levels, f0, ref cells, 0);
            AddProduct(levels, f1, ref cells, 1);
            AddProduct(levels, f2, ref cells, 2);
            AddProduct(levels, f3, ref cells, 3);
            AddProduct(levels, f4, ref cells, 4);
            AddProduct(levels, f5, ref cells, 5);
            AddProduct(levels, f6, ref cells, 6);
            AddProduct(levels, f7, ref cells, 7);
            AddProduct(levels, f8, ref cells, 8);
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static void AddProduct(Vector256<float> levels, float factor, ref float cells, nuint label) =>
        Vector256
            .MultiplyAddEstimate(levels, Vector256.Create(factor), Vector256.LoadUnsafe(ref cells, label * Chunk))
            .StoreUnsafe(ref cells, label * Chunk);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static void AddProduct(Vector512<float> levels, Vector512<float> factors, ref float cells, nuint label) =>
        Vector512
            .MultiplyAddEstimate(levels, factors, Vector512.LoadUnsafe(ref cells, label * Chunk))
            .StoreUnsafe(ref cells, label * Chunk);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static Vector512<float> Pair(ReadOnlySpan<float> factors) =>
        Vector512.Create(Vector256.Create(factors[0]), Vector256.Create(factors[1]));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static Vector512<float> WidenTwice(ulong chunk) =>
        Vector512.ConvertToSingle(Avx512F.ConvertToVector512Int32(Vector128.Create(chunk).AsByte()));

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
            var levels = WidenTwice(chunks[i]);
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
