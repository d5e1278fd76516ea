using System.Text;

namespace IrsFl.Testbed.Formats;

/// <summary>
/// Writes level 5 MAT-files, uncompressed. Lists become columns, and integers doubles, as MATLAB's users have them.
/// </summary>
internal sealed class MatWriter(BinaryWriter output)
{
    private const int DescriptionBytes = 116;

    /// <summary>The stream must be seekable: a variable's length stands before it.</summary>
    public static void Write(Stream file, IEnumerable<NamedArray> arrays)
    {
        using var output = new BinaryWriter(file, Encoding.ASCII, leaveOpen: true);
        output.Write(Encoding.ASCII.GetBytes("MATLAB 5.0 MAT-file, written by irsfl".PadRight(DescriptionBytes)));
        output.Write(0L);
        output.Write((ushort)MatLayout.Version);
        output.Write("IM"u8);
        foreach (var array in arrays)
        {
            new MatWriter(output).WriteVariable(array);
        }
    }

    private void WriteVariable(NamedArray array)
    {
        int[] shape = [.. array.Shape, .. Enumerable.Repeat(1, Math.Max(0, 2 - array.Shape.Length))];
        T[] ColumnMajor<T>(T[] values) => RawNumbers.ToRowMajor(values, [.. Enumerable.Reverse(shape)]);

        switch (array)
        {
            case { Kind: ArrayKind.Text, Shape: [] }:
                WriteText(array.Name, array.AsText());
                break;
            case { Kind: ArrayKind.Text }:
                WriteMatrix(array.Name, (int)MatClass.Cell, shape, () =>
                    Array.ForEach(ColumnMajor(array.Texts), text => WriteText("", text))
                );
                break;
            case { Kind: ArrayKind.Logical }:
                WriteMatrix(array.Name, (int)MatClass.UInt8 | MatLayout.LogicalFlag, shape, () =>
                    WriteElement(MatType.UInt8, 1, ColumnMajor(array.Values), value => output.Write(value != 0))
                );
                break;
            default:
                var matClass = array.IsSinglePrecision ? MatClass.Single : MatClass.Double;
                WriteMatrix(array.Name, (int)matClass | (array.Imaginary is null ? 0 : MatLayout.ComplexFlag), shape, () =>
                {
                    WriteNumbers(ColumnMajor(array.Values), array.IsSinglePrecision);
                    if (array.Imaginary is { } imaginary)
                    {
                        WriteNumbers(ColumnMajor(imaginary), array.IsSinglePrecision);
                    }
                });
                break;
        }
    }

    private void WriteNumbers(double[] values, bool isSinglePrecision)
    {
        if (isSinglePrecision)
        {
            WriteElement(MatType.Single, sizeof(float), values, value => output.Write((float)value));
        }
        else
        {
            WriteElement(MatType.Double, sizeof(double), values, output.Write);
        }
    }

    // MATLAB counts a surrogate pair as two letters and SciPy as one, so no length would suit both.
    private void WriteText(string name, string text)
    {
        ushort[] letters = [.. text.EnumerateRunes().Select(rune => (ushort)(rune.IsBmp ? rune : Rune.ReplacementChar).Value)];
        WriteMatrix(name, (int)MatClass.Char, [Math.Min(1, letters.Length), letters.Length], () =>
            WriteElement(MatType.Utf16, sizeof(ushort), letters, output.Write)
        );
    }

    private void WriteMatrix(string name, int flags, int[] shape, Action writeContent)
    {
        var stream = output.BaseStream;
        output.Write((int)MatType.Matrix);
        output.Write(0);
        var start = stream.Position;
        WriteElement<int>(MatType.UInt32, sizeof(int), [flags, 0], output.Write);
        WriteElement(MatType.Int32, sizeof(int), shape, output.Write);
        WriteElement(MatType.Int8, 1, Encoding.ASCII.GetBytes(name), output.Write);
        writeContent();

        var end = stream.Position;
        if (end - start > int.MaxValue)
        {
            throw new IOException($"{name} is past the 2 GiB that a MAT-file's variable can hold; write a .npz file");
        }

        stream.Position = start - sizeof(int);
        output.Write((int)(end - start));
        stream.Position = end;
    }

    private void WriteElement<T>(MatType type, int itemBytes, T[] values, Action<T> write)
    {
        var bytes = (long)itemBytes * values.Length;
        output.Write((int)type);
        output.Write((uint)bytes);
        Array.ForEach(values, write);
        output.Write(new byte[MatLayout.Padding(bytes)]);
    }
}
