using System.Text;
using System.Text.RegularExpressions;

namespace IrsFl.Testbed.Formats;

/// <summary>
/// Writes level 5 MAT-files, uncompressed. Lists become columns, and integers doubles, as MATLAB's users have them.
/// Arrays named net.w and net.b become a struct, and w{1} and w{2} a cell array.
/// </summary>
internal sealed partial class MatWriter(BinaryWriter output)
{
    private const int DescriptionBytes = 116;

    private sealed record Member(string[] Steps, NamedArray Array);

    /// <summary>The stream must be seekable: a variable's length stands before it.</summary>
    public static void Write(Stream file, IEnumerable<NamedArray> arrays)
    {
        using var output = new BinaryWriter(file, Encoding.ASCII, leaveOpen: true);
        output.Write(Encoding.ASCII.GetBytes("MATLAB 5.0 MAT-file, written by irsfl".PadRight(DescriptionBytes)));
        output.Write(0L);
        output.Write((ushort)MatLayout.Version);
        output.Write("IM"u8);
        foreach (var members in arrays.Select(array => new Member(Steps(array.Name), array)).GroupBy(member => member.Steps[0]))
        {
            new MatWriter(output).WriteMembers(members.Key, [.. members], depth: 1);
        }
    }

    /// <summary>The first of these names that MATLAB cannot hold, alone or beside the others; or null.</summary>
    public static string? FirstUnfit(IReadOnlyList<string> names) =>
        names.FirstOrDefault(name =>
            !MemberName().IsMatch(name)
            || names.Any(other =>
                other.StartsWith(name + ".", StringComparison.Ordinal) || other.StartsWith(name + "{", StringComparison.Ordinal)
            )
        );

    private static string[] Steps(string name) => name.Replace("{", ".{").Split('.');

    private void WriteMembers(string name, Member[] members, int depth)
    {
        if (members is [var only] && only.Steps.Length == depth)
        {
            WriteVariable(only.Array with { Name = name });
            return;
        }

        var parts = members.GroupBy(member => member.Steps[depth]).ToArray();
        var isCell = parts[0].Key[0] == '{';
        WriteMatrix(name, (int)(isCell ? MatClass.Cell : MatClass.Struct), [1, isCell ? parts.Length : 1], () =>
        {
            if (!isCell)
            {
                // Readers expect the names' length in the short form, which shares its tag's eight bytes.
                var nameLength = parts.Max(part => part.Key.Length) + 1;
                output.Write((sizeof(int) << 16) | (int)MatType.Int32);
                output.Write(nameLength);
                var names = string.Concat(parts.Select(part => part.Key.PadRight(nameLength, '\0')));
                WriteElement(MatType.Int8, 1, Encoding.ASCII.GetBytes(names), output.Write);
            }

            Array.ForEach(parts, part => WriteMembers("", [.. part], depth + 1));
        });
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

    [GeneratedRegex(@"^[A-Za-z][A-Za-z0-9_]{0,62}(\.[A-Za-z][A-Za-z0-9_]{0,62})*(\{[0-9]+\})?$")]
    private static partial Regex MemberName();
}
