namespace IrsFl.Testbed.Devices;

/// <summary>
/// The rows of Paley's Hadamard matrix as patterns, with a column for each group of elements. Groups are blocks, cut short at the
/// right and bottom edges. The matrix's two signs are the states plus and minus.
/// </summary>
internal sealed class PaleyPatterns
{
    private readonly bool[] _isResidue;

    public PaleyPatterns(int rows, int columns, int groupRows, int groupColumns, byte plus, byte minus)
    {
        GroupRows = Math.Min(groupRows, rows);
        GroupColumns = Math.Min(groupColumns, columns);
        Plus = plus;
        Minus = minus;
        var groupsAcross = (columns + GroupColumns - 1) / GroupColumns;
        Groups = new int[rows * columns];
        for (var element = 0; element < Groups.Length; element++)
        {
            Groups[element] = (element / columns / GroupRows * groupsAcross) + (element % columns / GroupColumns);
        }

        var prime = (Groups[^1] + 1) | 3;
        while (Enumerable.Range(2, (int)Math.Sqrt(prime) - 1).Any(divisor => prime % divisor == 0))
        {
            prime += 4;
        }

        _isResidue = new bool[prime];
        for (var root = 1; root < prime; root++)
        {
            _isResidue[root * root % prime] = true;
        }
    }

    public int GroupRows { get; }

    public int GroupColumns { get; }

    public byte Plus { get; }

    public byte Minus { get; }

    /// <summary>Each element's group.</summary>
    public int[] Groups { get; }

    /// <summary>One more than the least prime from the number of groups up that is 3 modulo 4.</summary>
    public int RowCount => _isResidue.Length + 1;

    public bool IsPlus(int row, int group) => row == 0 || _isResidue[(group - row + 1 + _isResidue.Length) % _isResidue.Length];

    public byte[] Pattern(int row) => [.. Groups.Select(group => IsPlus(row, group) ? Plus : Minus)];
}
