using System.Globalization;
using System.Security.Cryptography;

namespace IrsFl.Testbed.Formats;

/// <summary>A file to make. It is written under the path that it is given, which has the same name in another folder.</summary>
internal sealed record OutputFile(string Path, Action<string> Write);

/// <summary>
/// Writes a command's results into one folder, and keeps the files that had their names: room.json and room.html become
/// room.old1.json and room.old1.html, and the next time room.old2.json and room.old2.html.
/// </summary>
internal static class OutputFiles
{
    private const string Infix = ".old";

    /// <summary>No earlier file is touched until all new ones are whole, or if they are the same.</summary>
    /// <param name="files">What to write.</param>
    /// <param name="outdated">Other files that must not stay beside the new ones.</param>
    /// <returns>The earlier files' new names.</returns>
    public static string[] Write(IReadOnlyList<OutputFile> files, params IReadOnlyList<string> outdated)
    {
        var folder = Path.GetDirectoryName(Path.GetFullPath(files[0].Path))!;
        var drafts = Path.Combine(folder, $"irsfl.{Path.GetRandomFileName()[..6]}.part");
        string Draft(OutputFile file) => Path.Combine(drafts, Path.GetFileName(file.Path));
        var areDraftsWhole = false;
        try
        {
            Directory.CreateDirectory(drafts);
            foreach (var file in files)
            {
                WriteDraft(file, Draft(file));
            }

            areDraftsWhole = true;
            OutputFile[] replacing = [.. files.Where(file => File.Exists(file.Path))];
            var isRepeat = outdated is [] && replacing.All(file => AreSame(file.Path, Draft(file)));
            string[] earlier = isRepeat ? [] : [.. replacing.Select(file => file.Path), .. outdated];
            var number = earlier.Select(path => LastNumber(folder, path)).DefaultIfEmpty().Max() + 1;
            var kept = Array.ConvertAll(earlier, path =>
                Path.ChangeExtension(path, null) + Invariant($"{Infix}{number}") + Path.GetExtension(path)
            );
            foreach (var (path, newPath) in earlier.Zip(kept))
            {
                File.Move(path, newPath);
            }

            foreach (var file in files)
            {
                File.Move(Draft(file), file.Path, overwrite: isRepeat);
            }

            Directory.Delete(drafts);
            return kept;
        }
        catch (Exception cause) when (cause is IOException or UnauthorizedAccessException)
        {
            var failure = AtomicFile.CannotWrite(files[0].Path, cause);
            throw areDraftsWhole
                ? new InvalidInputException($"{failure.Message} The new files are in {drafts}.", cause)
                : failure;
        }
        finally
        {
            if (!areDraftsWhole && Directory.Exists(drafts))
            {
                Directory.Delete(drafts, recursive: true);
            }
        }
    }

    private static void WriteDraft(OutputFile file, string draft)
    {
        try
        {
            file.Write(draft);
        }
        catch (InvalidInputException cause)
        {
            throw new InvalidInputException(cause.Message.Replace(draft, file.Path), cause);
        }
    }

    // Of any extension, so that files with one number are always of one time.
    private static long LastNumber(string folder, string path)
    {
        var prefix = Path.GetFileNameWithoutExtension(path) + Infix;
        return Directory
            .EnumerateFileSystemEntries(folder)
            .Select(entry => Path.GetFileName(entry))
            .Where(name => name.StartsWith(prefix, StringComparison.OrdinalIgnoreCase))
            .Select(name =>
                uint.TryParse(name[prefix.Length..].Split('.')[0], CultureInfo.InvariantCulture, out var number) ? number : 0L
            )
            .DefaultIfEmpty()
            .Max();
    }

    private static bool AreSame(string earlier, string draft)
    {
        using var first = File.OpenRead(earlier);
        using var second = File.OpenRead(draft);
        return first.Length == second.Length && SHA256.HashData(first).SequenceEqual(SHA256.HashData(second));
    }
}
