namespace IrsFl.Testbed.Formats;

/// <summary>Named arrays in NumPy's and MATLAB's files: read by their content, written by their extension.</summary>
internal static class ArrayFile
{
    /// <summary>What the one array of a .npy file is called.</summary>
    public const string LoneArrayName = "the array";

    public static bool IsNamed(string path) => Extension(path) is ".npz" or ".mat" or ".npy";

    /// <summary>Whether the name is of a file that can hold several arrays.</summary>
    public static bool IsArchive(string path) => Extension(path) is ".npz" or ".mat";

    /// <summary>A file's variables. If all are fields of one struct, they go by the fields' names.</summary>
    public static IReadOnlyList<NamedArray> Read(string path)
    {
        using var file = InputFile.Open(path);
        return Read(file, path);
    }

    public static IReadOnlyList<NamedArray> Read(Stream file, string path)
    {
        if (!file.CanSeek)
        {
            throw new InvalidInputException($"{path}: a .npz or .mat file cannot be read from a pipe.");
        }

        var arrays = new List<NamedArray>();
        var valueCount = 0L;
        try
        {
            foreach (var array in ReadByContent(file, path))
            {
                valueCount += Math.Max(array.Count, array.Cells.Sum(cell => (long)cell.Count));
                if (valueCount > RawNumbers.MaxValues)
                {
                    throw new InvalidInputException(
                        Invariant($"{path}: past the limit of {RawNumbers.MaxValues} values; save only what is needed.")
                    );
                }

                arrays.Add(array);
            }
        }
        catch (EndOfStreamException cause)
        {
            throw new InvalidInputException($"{path}: truncated: it ends within a variable.", cause);
        }
        catch (InvalidDataException cause)
        {
            throw new InvalidInputException($"{path}: damaged or truncated; save or copy it again.", cause);
        }

        if (arrays.CountBy(array => array.Name).FirstOrDefault(name => name.Value > 1).Key is { } repeated)
        {
            throw new InvalidInputException($"{path}: there are two variables named {repeated}; keep one.");
        }

        return UnpackLoneStruct(arrays);
    }

    public static void Write(string path, IEnumerable<NamedArray> arrays) => AtomicFile.Write(path, stream =>
        {
            switch (Extension(path))
            {
                case ".mat":
                    MatWriter.Write(stream, arrays);
                    break;
                case ".npz":
                    NpzFile.Write(stream, arrays);
                    break;
                default:
                    throw new InvalidInputException($"{path}: the name must end in .npz or .mat.");
            }
        });

    private static string Extension(string path) => Path.GetExtension(path).ToLowerInvariant();

    private static IEnumerable<NamedArray> ReadByContent(Stream file, string path)
    {
        var start = RawNumbers.ReadBytes(file, (int)Math.Min(file.Length, MatLayout.HeaderBytes)).AsSpan();
        file.Position = 0;
        if (start.StartsWith(NpyReader.Magic))
        {
            return [new NpyReader(file, path).ReadOnlyArray(LoneArrayName)];
        }

        if (start.StartsWith("PK"u8))
        {
            return NpzFile.Read(file, path);
        }

        if (MatReader.Recognises(start))
        {
            return MatReader.Read(file);
        }

        var cause = start switch
        {
            [] => "the file is empty",
            [.., 0, 2, (byte)'I', (byte)'M'] or [_, (byte)'H', (byte)'D', (byte)'F', ..] =>
                "a MAT-file of version 7.3 (HDF5), which irsfl does not read; load it, and save it again with save(name, '-v7')",
            _ when start.StartsWith("MATLAB 5"u8) => "damaged or truncated within the header; save or copy it again",
            _ when start.StartsWith("# Created by Octave"u8) || start.StartsWith("Octave-1-"u8) =>
                "Octave's own format; save it with save('-v7', name)",
            _ => "not a .npy array, a .npz archive or a MAT-file of version 6 or 7; "
                + "save it with numpy.save, numpy.savez or save(name, '-v7')",
        };
        throw new InvalidInputException($"{path}: {cause}.");
    }

    private static List<NamedArray> UnpackLoneStruct(List<NamedArray> arrays)
    {
        if (arrays is not [var first, ..] || first.Name.Split('.') is not [var owner, _, ..])
        {
            return arrays;
        }

        var prefix = owner + ".";
        return arrays.TrueForAll(array => array.Name.StartsWith(prefix, StringComparison.Ordinal))
            ? arrays.ConvertAll(array => array with { Name = array.Name[prefix.Length..], Owner = prefix })
            : arrays;
    }
}
