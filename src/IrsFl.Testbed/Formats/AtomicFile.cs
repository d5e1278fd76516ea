using System.Text;

namespace IrsFl.Testbed.Formats;

/// <summary>Writes a file so that a crash or a full disk leaves the old content or the new, never a part.</summary>
internal static class AtomicFile
{
    public static void WriteText(string path, string text) => Write(path, stream => stream.Write(Encoding.UTF8.GetBytes(text)));

    /// <summary>Only its owner can read it, from the first byte on. On Windows it has its folder's permissions.</summary>
    public static void WriteSecret(string path, string text) =>
        Write(path, stream => stream.Write(Encoding.UTF8.GetBytes(text)), UnixFileMode.UserRead | UnixFileMode.UserWrite);

    public static void Write(string path, Action<Stream> write, UnixFileMode? mode = null) => WithDraft(path, draft =>
        {
            var options = new FileStreamOptions { Mode = FileMode.Create, Access = FileAccess.Write };
            if (!OperatingSystem.IsWindows())
            {
                options.UnixCreateMode = mode;
            }

            using (var stream = new FileStream(draft, options))
            {
                write(stream);
                stream.Flush(flushToDisk: true);
            }

            File.Move(draft, path, overwrite: true);
        });

    /// <summary>Fails now, before any work is done, if the file could not be written later.</summary>
    public static void CheckWritable(string path) => WithDraft(path, draft => File.WriteAllBytes(draft, new byte[4096]));

    /// <summary>The error to show for a failed write.</summary>
    public static InvalidInputException CannotWrite(string path, Exception cause)
    {
        var reason = cause switch
        {
            UnauthorizedAccessException => "permission denied",
            DirectoryNotFoundException => "its folder does not exist",
            _ => cause.Message.Split(" : '")[0].TrimEnd('.'),
        };
        return new InvalidInputException($"{path}: cannot be written: {reason}.", cause);
    }

    private static void WithDraft(string path, Action<string> use)
    {
        if (string.IsNullOrWhiteSpace(path) || Directory.Exists(path))
        {
            throw new InvalidInputException($"'{path}' is not a file name: it is empty or names a folder.");
        }

        // Shards of a sweep may write one file at once, from several machines.
        var draft = $"{path}.{Path.GetRandomFileName()[..6]}.part";
        try
        {
            use(draft);
        }
        catch (Exception cause) when (cause is IOException or UnauthorizedAccessException)
        {
            throw CannotWrite(path, cause);
        }
        finally
        {
            if (File.Exists(draft))
            {
                File.Delete(draft);
            }
        }
    }
}
