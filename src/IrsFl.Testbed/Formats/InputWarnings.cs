namespace IrsFl.Testbed.Formats;

/// <summary>Doubts about a file that is read all the same. They go to stderr, once each, however often the file is opened.</summary>
internal static class InputWarnings
{
    private static readonly HashSet<string> Shown = [];

    public static void Raise(string message)
    {
        lock (Shown)
        {
            if (Shown.Add(message))
            {
                var printable = string.Concat(message.Select(letter => char.IsControl(letter) ? '?' : letter));
                Console.Error.WriteLine($"irsfl: warning: {printable}");
            }
        }
    }
}
