namespace IrsFl.Testbed.Formats;

/// <summary>
/// Doubts about a file that is read all the same. They go to stderr, once each, however often the file is opened.
/// </summary>
internal static class InputWarnings
{
    private static readonly HashSet<string> Shown = [];

    /// <summary>For a process that runs several commands.</summary>
    public static void Forget()
    {
        lock (Shown)
        {
            Shown.Clear();
        }
    }

    /// <summary>Warnings with the same <paramref name="sameAs"/> count as one.</summary>
    public static void Raise(string message, string? sameAs = null)
    {
        lock (Shown)
        {
            if (Shown.Add(sameAs ?? message))
            {
                var printable = string.Concat(message.Select(letter => char.IsControl(letter) ? '?' : letter));
                Console.Error.WriteLine($"irsfl: warning: {printable}");
            }
        }
    }
}
