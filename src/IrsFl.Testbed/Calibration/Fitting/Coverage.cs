using System.Numerics;
using System.Numerics.Tensors;

namespace IrsFl.Testbed.Calibration.Fitting;

/// <summary>What a set of patterns can tell apart, and the patterns that would tell more.</summary>
internal static class Coverage
{
    /// <summary>A group for each set of elements that always switched together, and -1 for those that never left state 0.</summary>
    public static int[] Groups(IReadOnlyList<byte[]> patterns)
    {
        var groupOfHistory = new Dictionary<byte[], int>(PatternComparer.Instance) { [new byte[patterns.Count]] = -1 };
        var groups = new int[patterns[0].Length];
        for (var element = 0; element < groups.Length; element++)
        {
            byte[] history = [.. patterns.Select(pattern => pattern[element])];
            groupOfHistory.TryAdd(history, groupOfHistory.Count - 1);
            groups[element] = groupOfHistory[history];
        }

        return groups;
    }

    /// <summary>Blocks of a board, row by row.</summary>
    public static int[] Blocks(int rows, int columns, int blockRows, int blockColumns)
    {
        var across = ((columns - 1) / blockColumns) + 1;
        return
        [
            .. Enumerable
                .Range(0, rows * columns)
                .Select(element => (element / columns / blockRows * across) + (element % columns / blockColumns)),
        ];
    }

    /// <summary>How many different patterns there are, up to a billion.</summary>
    public static int PossibleCount(int groupCount, int stateCount) => (int)Math.Min(1e9, Math.Pow(stateCount, groupCount));

    /// <summary>How many groups' paths the patterns tell from each other and from the direct path.</summary>
    public static int Rank(IReadOnlyList<byte[]> groupStates, Complex[] levels, CancellationToken cancellation)
    {
        var parts = levels.Any(level => Math.Abs(level.Imaginary) > 1e-6) ? 2 : 1;
        var length = parts * groupStates[0].Length;
        var basis = new List<double[]>();
        foreach (var pattern in groupStates.TakeWhile(_ => basis.Count < length))
        {
            cancellation.ThrowIfCancellationRequested();
            Complex[] difference = [.. pattern.Zip(groupStates[0], (state, first) => levels[state] - levels[first])];
            var (real, imaginary) = (difference.Select(value => value.Real), difference.Select(value => value.Imaginary));
            if (parts == 1)
            {
                Extend(basis, [.. real]);
            }
            else if (Extend(basis, [.. real, .. imaginary]))
            {
                // A complex direction is two real ones: itself, and j times itself.
                Extend(basis, [.. imaginary.Select(value => -value), .. real]);
            }
        }

        return basis.Count / parts;
    }

    /// <summary>Up to this many random patterns, all different and none yet measured. Group -1 stays in state 0.</summary>
    public static List<byte[]> Draw(int count, int[] groups, int stateCount, IEnumerable<byte[]> measured, long seed)
    {
        var groupCount = groups.Max() + 1;
        var known = PatternDesign.GroupStates(measured, groups).ToHashSet(PatternComparer.Instance);
        var random = new SeededRandom(seed, "patterns to measure");
        var patterns = new List<byte[]>();
        while (patterns.Count < count && known.Count < PossibleCount(groupCount, stateCount))
        {
            byte[] ofGroups = [.. Enumerable.Range(0, groupCount).Select(_ => (byte)random.NextIndex(stateCount))];
            if (known.Add(ofGroups))
            {
                patterns.Add(Array.ConvertAll(groups, group => group < 0 ? (byte)0 : ofGroups[group]));
            }
        }

        return patterns;
    }

    private static bool Extend(List<double[]> basis, double[] vector)
    {
        foreach (var direction in basis)
        {
            TensorPrimitives.MultiplyAdd<double>(direction, -TensorPrimitives.Dot<double>(direction, vector), vector, vector);
        }

        var norm = TensorPrimitives.Norm<double>(vector);
        if (norm < 1e-5)
        {
            return false;
        }

        TensorPrimitives.Divide<double>(vector, norm, vector);
        basis.Add(vector);
        return true;
    }
}
