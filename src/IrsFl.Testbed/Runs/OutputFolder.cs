using IrsFl.Testbed.Formats;

namespace IrsFl.Testbed.Runs;

/// <summary>Where a run or a sweep goes: the folder that the user named, or a new one named by the time and a label.</summary>
internal sealed class OutputFolder(string? given, string label)
{
    private string _name = Invariant($"{DateTime.Now:yyyyMMdd-HHmmss}-{Path.GetFileNameWithoutExtension(label)}");

    /// <summary>Null if the name is made up.</summary>
    public string? Given => given;

    /// <summary>The folder that holds those whose names are made up.</summary>
    public string Parent { get; init; } = "runs";

    /// <summary>A name that is made up is final only after <see cref="TryCreate"/>.</summary>
    public string Root => given ?? Path.Combine(Parent, _name);

    /// <summary>
    /// Fills a draft and renames it, so that the folder is never seen half made. Of several that want one name only one can
    /// rename, and the others take the next number. False if the given name is taken.
    /// </summary>
    /// <param name="fill">Must write at least one file into the folder that it is given.</param>
    public bool TryCreate(Action<string> fill)
    {
        var draft = $"{FullPath(Root)}.part-{Path.GetRandomFileName()[..6]}";
        try
        {
            Directory.CreateDirectory(draft);
            fill(draft);
            if (given is not null)
            {
                return TryRename(draft, given);
            }

            _name = Numbered.FirstFree(_name, name => !TryRename(draft, Path.Combine(Parent, name)));
            return true;
        }
        catch (Exception cause) when (cause is IOException or UnauthorizedAccessException)
        {
            throw AtomicFile.CannotWrite(Root, cause);
        }
        finally
        {
            if (Directory.Exists(draft))
            {
                Directory.Delete(draft, recursive: true);
            }
        }
    }

    private static string FullPath(string path) => Path.TrimEndingDirectorySeparator(Path.GetFullPath(path));

    private static bool TryRename(string draft, string path)
    {
        try
        {
            Directory.Move(draft, FullPath(path));
            return true;
        }
        catch (IOException) when (Path.Exists(path))
        {
            return false;
        }
    }
}
