namespace IrsFl.Testbed.Calibration.Fitting;

/// <summary>Compares patterns by their states.</summary>
internal sealed class PatternComparer : IEqualityComparer<byte[]>
{
    public static PatternComparer Instance { get; } = new();

    public bool Equals(byte[]? x, byte[]? y) => x.AsSpan().SequenceEqual(y);

    public int GetHashCode(byte[] obj)
    {
        var hash = new HashCode();
        hash.AddBytes(obj);
        return hash.ToHashCode();
    }
}
