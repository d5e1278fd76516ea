using System.Numerics;
using System.Numerics.Tensors;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using System.Runtime.Intrinsics;
using Complex32 = MathNet.Numerics.Complex32;

namespace IrsFl.Testbed.Modem;

/// <summary>Sums and products of rows of cells, on the processor's vector units. The result may overwrite either factor.</summary>
internal static class ComplexVectors
{
    /// <summary>result = left x right.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static void Multiply(ReadOnlySpan<Complex> left, ReadOnlySpan<Complex> right, Span<Complex> result)
    {
        var lefts = Pairs(left);
        var rights = Pairs(right);
        var results = MemoryMarshal.Cast<Complex, Vector256<double>>(result);
        for (var i = 0; i < lefts.Length; i++)
        {
            results[i] = Product(lefts[i], rights[i]);
        }

        for (var i = 2 * lefts.Length; i < left.Length; i++)
        {
            result[i] = left[i] * right[i];
        }
    }

    /// <summary>samples x= factors x scale.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static void Multiply(Span<Complex32> samples, ReadOnlySpan<Complex32> factors, Complex32 scale)
    {
        var vectors = Vector256.IsHardwareAccelerated ? MemoryMarshal.Cast<Complex32, Vector256<float>>(samples) : [];
        var others = MemoryMarshal.Cast<Complex32, Vector256<float>>(factors);
        var scales = Vector256.Create(Vector64.Create(scale.Real, scale.Imaginary));
        for (var i = 0; i < vectors.Length; i++)
        {
            vectors[i] = Product(vectors[i], Product(others[i], scales));
        }

        for (var i = 4 * vectors.Length; i < samples.Length; i++)
        {
            samples[i] *= factors[i] * scale;
        }
    }

    /// <summary>sum += scale x left x right.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static void AddProduct(Complex scale, ReadOnlySpan<Complex> left, ReadOnlySpan<Complex> right, Span<Complex> sum)
    {
        var lefts = Pairs(left);
        var rights = Pairs(right);
        var sums = MemoryMarshal.Cast<Complex, Vector256<double>>(sum);
        var scales = Vector256.Create(scale.Real, scale.Imaginary, scale.Real, scale.Imaginary);
        for (var i = 0; i < lefts.Length; i++)
        {
            sums[i] += Product(Product(lefts[i], rights[i]), scales);
        }

        for (var i = 2 * lefts.Length; i < left.Length; i++)
        {
            sum[i] += left[i] * right[i] * scale;
        }
    }

    /// <summary>sum += values.</summary>
    public static void Add(ReadOnlySpan<Complex> values, Span<Complex> sum) =>
        TensorPrimitives.Add(Parts(sum), Parts(values), MemoryMarshal.Cast<Complex, double>(sum));

    /// <summary>rest -= values.</summary>
    public static void Subtract(ReadOnlySpan<Complex> values, Span<Complex> rest) =>
        TensorPrimitives.Subtract(Parts(rest), Parts(values), MemoryMarshal.Cast<Complex, double>(rest));

    private static ReadOnlySpan<double> Parts(ReadOnlySpan<Complex> values) => MemoryMarshal.Cast<Complex, double>(values);

    // Without such units, all is left to the scalar loop.
    private static ReadOnlySpan<Vector256<double>> Pairs(ReadOnlySpan<Complex> values) =>
        Vector256.IsHardwareAccelerated ? MemoryMarshal.Cast<Complex, Vector256<double>>(values) : [];

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static Vector256<double> Product(Vector256<double> left, Vector256<double> right)
    {
        var reals = Vector256.Shuffle(right, Vector256.Create(0, 0, 2, 2L));
        var imaginaries = Vector256.Shuffle(right, Vector256.Create(1, 1, 3, 3L)) * Vector256.Create(-1, 1, -1, 1.0);
        return (left * reals) + (Vector256.Shuffle(left, Vector256.Create(1, 0, 3, 2L)) * imaginaries);
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static Vector256<float> Product(Vector256<float> left, Vector256<float> right)
    {
        var reals = Vector256.Shuffle(right, Vector256.Create(0, 0, 2, 2, 4, 4, 6, 6));
        var imaginaries =
            Vector256.Shuffle(right, Vector256.Create(1, 1, 3, 3, 5, 5, 7, 7)) * Vector256.Create(-1f, 1, -1, 1, -1, 1, -1, 1);
        return (left * reals) + (Vector256.Shuffle(left, Vector256.Create(1, 0, 3, 2, 5, 4, 7, 6)) * imaginaries);
    }
}
