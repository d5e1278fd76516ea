namespace IrsFl.Testbed.Formats;

/// <summary>
/// How a data element of a level 5 MAT-file is stored. MATLAB may store doubles in a smaller type that holds them.
/// </summary>
internal enum MatType
{
    Int8 = 1,
    UInt8 = 2,
    Int16 = 3,
    UInt16 = 4,
    Int32 = 5,
    UInt32 = 6,
    Single = 7,
    Double = 9,
    Int64 = 12,
    UInt64 = 13,
    Matrix = 14,
    Compressed = 15,
    Utf8 = 16,
    Utf16 = 17,
    Utf32 = 18,
}

/// <summary>What a variable is to MATLAB. The integer classes lie between Int8 and UInt64.</summary>
internal enum MatClass
{
    Cell = 1,
    Struct = 2,
    Char = 4,
    Sparse = 5,
    Double = 6,
    Single = 7,
    Int8 = 8,
    UInt8 = 9,
    UInt64 = 15,
    Opaque = 17,
}

/// <summary>The other constants of a level 5 MAT-file.</summary>
internal static class MatLayout
{
    public const int HeaderBytes = 128;
    public const int Version = 0x0100;
    public const int Alignment = 8;
    public const int LogicalFlag = 0x200;
    public const int ComplexFlag = 0x800;

    public static int Padding(long bytes) => (int)(-bytes & (Alignment - 1));
}
