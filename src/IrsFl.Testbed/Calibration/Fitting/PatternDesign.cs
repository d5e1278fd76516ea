using System.Numerics;
using System.Runtime.InteropServices;

namespace IrsFl.Testbed.Calibration.Fitting;

/// <summary>
/// The M x G matrix of each group's level in each pattern, less the group's mean, in single precision. Its columns are padded with
/// zeros to whole vectors. It holds no working state, so all nodes and threads share one.
/// </summary>
internal sealed class PatternDesign
{
    private readonly Vector<float>[][] _real;
    private readonly Vector<float>[][]? _imaginary;

    /// <param name="groupStates">M patterns of G states.</param>
    /// <param name="levels">Each state's level.</param>
    public PatternDesign(IReadOnlyList<byte[]> groupStates, Complex[] levels)
    {
        PatternCount = groupStates.Count;
        Means = new Complex[groupStates[0].Length];
        foreach (var pattern in groupStates)
        {
            for (var group = 0; group < GroupCount; group++)
            {
                Means[group] += levels[pattern[group]] / PatternCount;
            }
        }

        Vector<float>[][] Columns(Func<Complex, double> part) =>
            [.. Means.Select((mean, group) => Pack(pattern => part(levels[groupStates[pattern][group]] - mean)))];
        _real = Columns(level => level.Real);
        _imaginary = levels.Any(level => Math.Abs(level.Imaginary) > 1e-6) ? Columns(level => level.Imaginary) : null;
        IsPattern = Pack(_ => 1);
        var energy = _real.Concat(_imaginary ?? []).Sum(column => Dot(column, column, column).Real);
        LevelPower = Math.Max(1e-6, energy / PatternCount / Math.Max(1, GroupCount));
    }

    public int PatternCount { get; }

    public int GroupCount => Means.Length;

    /// <summary>Each group's mean level.</summary>
    public Complex[] Means { get; }

    /// <summary>The mean square of an entry: 1 for random patterns, and less where few groups switch at a time.</summary>
    public double LevelPower { get; }

    /// <summary>With real levels, a model and its conjugate give the same magnitudes.</summary>
    public bool IsReal => _imaginary is null;

    /// <summary>1 for a pattern and 0 for padding.</summary>
    public Vector<float>[] IsPattern { get; }

    /// <summary>How often a search may start afresh: small problems have more false minima, and their starts cost little.</summary>
    public int AffordableStarts => (int)Math.Clamp(1e7 / (PatternCount * (GroupCount + 32.0)), 12, 32);

    /// <summary>The state of each group's first element, for each pattern. Elements of group -1 are left out.</summary>
    public static byte[][] GroupStates(IEnumerable<byte[]> patterns, int[] groups)
    {
        int[] firsts =
        [
            .. Enumerable.Range(0, groups.DefaultIfEmpty(-1).Max() + 1).Select(group => Array.IndexOf(groups, group)),
        ];
        return [.. patterns.Select(pattern => Array.ConvertAll(firsts, element => pattern[element]))];
    }

    /// <summary>The channel with every level at 0, from its mean over the patterns.</summary>
    public Complex Constant(Complex mean, ReadOnlySpan<Complex> paths)
    {
        for (var group = 0; group < GroupCount; group++)
        {
            mean -= paths[group] * Means[group];
        }

        return mean;
    }

    /// <summary>One value for each pattern, padded like a column.</summary>
    public Vector<float>[] Pack(Func<int, double> valueOfPattern)
    {
        var packed = new Vector<float>[(PatternCount + Vector<float>.Count - 1) / Vector<float>.Count];
        var values = MemoryMarshal.Cast<Vector<float>, float>(packed.AsSpan());
        for (var pattern = 0; pattern < PatternCount; pattern++)
        {
            values[pattern] = (float)valueOfPattern(pattern);
        }

        return packed;
    }

    /// <summary>Each pattern's reflection: the design times the paths.</summary>
    public void Multiply(ReadOnlySpan<Complex> paths, Vector<float>[] real, Vector<float>[] imaginary)
    {
        Array.Clear(real);
        Array.Clear(imaginary);
        AddColumns(_real, paths, Complex.One, real, imaginary);
        if (_imaginary is not null)
        {
            AddColumns(_imaginary, paths, Complex.ImaginaryOne, real, imaginary);
        }
    }

    /// <summary>The design's conjugate transpose times a value for each pattern, over M.</summary>
    public void Correlate(Vector<float>[] real, Vector<float>[] imaginary, Span<Complex> result)
    {
        for (var group = 0; group < GroupCount; group++)
        {
            var sum = Dot(_real[group], real, imaginary);
            if (_imaginary is not null)
            {
                sum -= Complex.ImaginaryOne * Dot(_imaginary[group], real, imaginary);
            }

            result[group] = sum / PatternCount;
        }
    }

    // Two columns at a time halve the stores, which are what limits the speed.
    private static void AddColumns(
        Vector<float>[][] columns,
        ReadOnlySpan<Complex> paths,
        Complex factor,
        Vector<float>[] real,
        Vector<float>[] imaginary
    )
    {
        for (var group = 0; group < columns.Length; group += 2)
        {
            var next = Math.Min(group + 1, columns.Length - 1);
            var (first, second) = (columns[group], columns[next]);
            var (firstReal, firstImaginary) = Broadcast(paths[group] * factor);
            var (secondReal, secondImaginary) = Broadcast(next == group ? Complex.Zero : paths[next] * factor);
            for (var i = 0; i < first.Length; i++)
            {
                real[i] += (first[i] * firstReal) + (second[i] * secondReal);
                imaginary[i] += (first[i] * firstImaginary) + (second[i] * secondImaginary);
            }
        }
    }

    private static (Vector<float> Real, Vector<float> Imaginary) Broadcast(Complex value) =>
        (new Vector<float>((float)value.Real), new Vector<float>((float)value.Imaginary));

    private static Complex Dot(Vector<float>[] column, Vector<float>[] real, Vector<float>[] imaginary)
    {
        var (realSum, imaginarySum) = (Vector<float>.Zero, Vector<float>.Zero);
        for (var i = 0; i < column.Length; i++)
        {
            realSum += column[i] * real[i];
            imaginarySum += column[i] * imaginary[i];
        }

        return new Complex(Vector.Sum(realSum), Vector.Sum(imaginarySum));
    }
}
