using System.Numerics;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace IrsFl.Testbed.Planning;

/// <summary>One vector of complex numbers: a lane per node.</summary>
internal struct ComplexLanes
{
    public Vector<float> Real;
    public Vector<float> Imaginary;
}

/// <summary>
/// Channels laid out for vector instructions, with a node in each lane so that a sum over subcarriers needs no shuffling.
/// A row is [antenna][block of nodes][subcarrier]. Each node is scaled to unit mean power, so single precision is enough at
/// any scale.
/// </summary>
internal sealed class PackedChannels
{
    private readonly ComplexLanes[] _cascade;

    public PackedChannels(ChannelSet channels)
    {
        Source = channels;
        BlockCount = (channels.NodeCount + Lanes - 1) / Lanes;
        Direct = new ComplexLanes[RowLength];
        _cascade = new ComplexLanes[RowLength * ElementCount];
        var powers = Enumerable.Range(0, channels.Direct.Length).Select(channels.MeanPower);
        Powers = AntennaCount == 1 ? [.. powers] : [.. powers.Chunk(AntennaCount).Select(ofAntennas => ofAntennas.Sum())];
        NodePowers = [.. Powers.Chunk(SubcarrierCount).Select(ofNode => ofNode.Average())];
        for (var link = 0; link < channels.Direct.Length; link++)
        {
            if (Powers[link / AntennaCount] > 0)
            {
                Pack(link);
            }
        }
    }

    public static int Lanes => Vector<float>.Count;

    public ChannelSet Source { get; }

    public int BlockCount { get; }

    public int SubcarrierCount => Source.SubcarrierCount;

    public int ElementCount => Source.ElementCount;

    public int AntennaCount => Source.AntennaCount;

    public int VectorsPerAntenna => BlockCount * SubcarrierCount;

    public int RowLength => AntennaCount * VectorsPerAntenna;

    public ComplexLanes[] Direct { get; }

    /// <summary>K x N: the mean power over random phases, at all antennas together.</summary>
    public double[] Powers { get; }

    public double[] NodePowers { get; }

    /// <summary>The multiply-adds of one pass over the cascade: what every search budget is measured in.</summary>
    public double PassCost => Math.Max(1, Source.Cascade.Length);

    public ReadOnlySpan<ComplexLanes> Row(int element) => _cascade.AsSpan(element * RowLength, RowLength);

    /// <summary>Adds each element's row times its coefficient, given as (real, imaginary) pairs.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void AddPaths(ReadOnlySpan<float> coefficients, Span<ComplexLanes> sums)
    {
        // Two elements a turn halve the loads and stores of the sums.
        for (var element = 0; element < ElementCount; element += 2)
        {
            var next = Math.Min(element + 1, ElementCount - 1);
            var present = next - element;
            var first = Row(element)[..sums.Length];
            var second = Row(next)[..sums.Length];
            Vector<float> firstReal = new(coefficients[2 * element]),
                firstImaginary = new(coefficients[(2 * element) + 1]);
            Vector<float> secondReal = new(present * coefficients[2 * next]);
            Vector<float> secondImaginary = new(present * coefficients[(2 * next) + 1]);
            Vector<float> firstNegated = -firstImaginary,
                secondNegated = -secondImaginary;
            for (var i = 0; i < sums.Length; i++)
            {
                ref var sum = ref sums[i];
                ref readonly var a = ref first[i];
                ref readonly var b = ref second[i];
                var real = MultiplyAdd(a.Imaginary, firstNegated, MultiplyAdd(a.Real, firstReal, sum.Real));
                var imaginary = MultiplyAdd(a.Imaginary, firstReal, MultiplyAdd(a.Real, firstImaginary, sum.Imaginary));
                sum.Real = MultiplyAdd(b.Imaginary, secondNegated, MultiplyAdd(b.Real, secondReal, real));
                sum.Imaginary = MultiplyAdd(b.Imaginary, secondReal, MultiplyAdd(b.Real, secondImaginary, imaginary));
            }
        }
    }

    /// <summary>The adjoint of <see cref="AddPaths"/>: turns slopes in the sums into slopes in the coefficients.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Correlate(ReadOnlySpan<ComplexLanes> slopes, Span<float> coefficientSlopes)
    {
        for (var element = 0; element < ElementCount; element++)
        {
            var row = Row(element)[..slopes.Length];
            Vector<float> realReal = default,
                imaginaryImaginary = default,
                realImaginary = default,
                imaginaryReal = default;
            for (var i = 0; i < slopes.Length; i++)
            {
                ref readonly var path = ref row[i];
                ref readonly var slope = ref slopes[i];
                realReal = MultiplyAdd(path.Real, slope.Real, realReal);
                imaginaryImaginary = MultiplyAdd(path.Imaginary, slope.Imaginary, imaginaryImaginary);
                realImaginary = MultiplyAdd(path.Real, slope.Imaginary, realImaginary);
                imaginaryReal = MultiplyAdd(path.Imaginary, slope.Real, imaginaryReal);
            }

            coefficientSlopes[2 * element] = Vector.Sum(realReal + imaginaryImaginary);
            coefficientSlopes[(2 * element) + 1] = Vector.Sum(realImaginary - imaginaryReal);
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Vector<float> MultiplyAdd(Vector<float> left, Vector<float> right, Vector<float> addend) =>
        Vector.MultiplyAddEstimate(left, right, addend);

    private void Pack(int link)
    {
        var (node, subcarrier) = Math.DivRem(link / AntennaCount, SubcarrierCount);
        var scale = 1 / Math.Sqrt(NodePowers[node]);
        var vector = (link % AntennaCount * VectorsPerAntenna) + (node / Lanes * SubcarrierCount) + subcarrier;
        var at = (vector * 2 * Lanes) + (node % Lanes);
        Store(MemoryMarshal.Cast<ComplexLanes, float>(Direct.AsSpan()), at, Source.Direct[link] * scale);
        var cascade = MemoryMarshal.Cast<ComplexLanes, float>(_cascade.AsSpan());
        foreach (var path in Source.CascadeOf(link))
        {
            Store(cascade, at, path * scale);
            at += RowLength * 2 * Lanes;
        }

        static void Store(Span<float> floats, int at, Complex value) =>
            (floats[at], floats[at + Lanes]) = ((float)value.Real, (float)value.Imaginary);
    }
}
