using System.Numerics;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace IrsFl.Testbed;

/// <summary>Between the flat arrays used inside and the rectangular ones that callers see.</summary>
internal static class RowMajor
{
    public static Complex[,] Matrix(ReadOnlySpan<Complex> values, int columns) =>
        (Complex[,])Filled(new Complex[values.Length / columns, columns], values);

    public static Complex[,,] Cube(ReadOnlySpan<Complex> values, int layers, int rows, int columns) =>
        (Complex[,,])Filled(new Complex[layers, rows, columns], values);

    public static Complex[,,,] Hypercube(ReadOnlySpan<Complex> values, int cubes, int layers, int rows, int columns) =>
        (Complex[,,,])Filled(new Complex[cubes, layers, rows, columns], values);

    public static Span<Complex> Entries(Complex[,] matrix) => Over(matrix);

    public static Span<Complex> Entries(Complex[,,] cube) => Over(cube);

    private static Array Filled(Array array, ReadOnlySpan<Complex> values)
    {
        values.CopyTo(Over(array));
        return array;
    }

    private static Span<Complex> Over(Array array) =>
        MemoryMarshal.CreateSpan(ref Unsafe.As<byte, Complex>(ref MemoryMarshal.GetArrayDataReference(array)), array.Length);
}
