using System.IO.Compression;
using System.IO.Hashing;

namespace IrsFl.Testbed.Formats;

/// <summary>NumPy's .npz: a zip archive with a .npy file for each array.</summary>
internal static class NpzFile
{
    private const string EntrySuffix = ".npy";

    public static IEnumerable<NamedArray> Read(Stream file, string path)
    {
        using var archive = new ZipArchive(file, ZipArchiveMode.Read, leaveOpen: true);
        foreach (var entry in archive.Entries)
        {
            if (!entry.FullName.EndsWith(EntrySuffix, StringComparison.Ordinal))
            {
                throw new InvalidInputException(
                    $"{path}: a zip archive (a spreadsheet or a PyTorch file?) with '{entry.FullName}' in it; "
                        + "save arrays with numpy.savez."
                );
            }

            var name = entry.FullName[..^EntrySuffix.Length];
            NamedArray array;
            using (var stream = entry.Open())
            {
                array = new NpyReader(stream, $"{path}, {name}").ReadOnlyArray(name);
            }

            CheckCrc(entry);
            yield return array;
        }
    }

    public static void Write(Stream file, IEnumerable<NamedArray> arrays)
    {
        using var archive = new ZipArchive(file, ZipArchiveMode.Create, leaveOpen: true);
        foreach (var array in arrays)
        {
            using var entry = archive.CreateEntry(array.Name + EntrySuffix, CompressionLevel.NoCompression).Open();
            NpyWriter.Write(entry, array);
        }
    }

    // ZipArchive does not, and a flipped bit would be just another number.
    private static void CheckCrc(ZipArchiveEntry entry)
    {
        using var stream = entry.Open();
        var crc = new Crc32();
        crc.Append(stream);
        if (crc.GetCurrentHashAsUInt32() != entry.Crc32)
        {
            throw new InvalidDataException();
        }
    }
}
