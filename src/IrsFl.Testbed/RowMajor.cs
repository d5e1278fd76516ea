using System.Numerics;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace IrsFl.Testbed;

/// <summary>Between the flat arrays used inside and the rectangular ones that callers see.</summary>
internal static class RowMajor
{
    public static Complex[,] Matrix(ReadOnlySpan<Complex> values, int columns)
    {
        var matrix = new Complex[values.Length / columns, columns];
        values.CopyTo(Entries(matrix));
        return matrix;
    }

    public static Complex[,,] Cube(ReadOnlySpan<Complex> values, int layers, int rows, int columns)
    {
        var cube = new Complex[layers, rows, columns];
        values.CopyTo(Entries(cube));
        return cube;
    }

    public static Span<Complex> Entries(Complex[,] matrix) => Over(matrix);

    public static Span<Complex> Entries(Complex[,,] cube) => Over(cube);

    private static Span<Complex> Over(Array array) =>
        MemoryMarshal.CreateSpan(ref Unsafe.As<byte, Complex>(ref MemoryMarshal.GetArrayDataReference(array)), array.Length);
}
