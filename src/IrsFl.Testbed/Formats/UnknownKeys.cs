namespace IrsFl.Testbed.Formats;

/// <summary>Keys of a user's file that irsfl does not read. A user's own notes may stay; a slip must not pass for one.</summary>
internal static class UnknownKeys
{
    private const int MostNamed = 8;

    // In a key this long, two wrong letters still leave no doubt about what was meant.
    private const int LongKeyLetters = 8;

    /// <summary>
    /// Refuses a near miss of a known key that the file lacks, and warns of the other unknown keys. Case is ignored.
    /// </summary>
    public static void Check(string path, IReadOnlyCollection<string> found, IReadOnlyCollection<string> known)
    {
        RefuseNearMisses(path, found, known);
        string[] unknown = [.. found.Except(known, StringComparer.OrdinalIgnoreCase)];
        if (unknown is not [])
        {
            var named = string.Join(", ", unknown.Take(MostNamed).Select(key => $"'{key}'"));
            var more = unknown.Length > MostNamed ? Invariant($" and {unknown.Length - MostNamed} more") : "";
            InputWarnings.Raise($"{path}: ignored {named}{more}. The keys are {string.Join(", ", known)}.");
        }
    }

    public static void RefuseNearMisses(string path, IReadOnlyCollection<string> found, IReadOnlyCollection<string> known)
    {
        string[] absent = [.. known.Except(found, StringComparer.OrdinalIgnoreCase)];
        foreach (var key in found.Except(known, StringComparer.OrdinalIgnoreCase))
        {
            if (Array.Find(absent, meant => IsNearMiss(key, meant)) is { } meant)
            {
                throw new InvalidInputException($"{path}: there is no key '{key}'. Did you mean '{meant}'? Rename or remove it.");
            }
        }
    }

    private static bool IsNearMiss(string key, string meant) =>
        IsWithinEdits(Letters(key), Letters(meant), meant.Length >= LongKeyLetters ? 2 : 1);

    private static string Letters(string key) => string.Concat(key.Where(char.IsLetterOrDigit)).ToUpperInvariant();

    /// <summary>An edit adds, drops or changes a letter, or swaps two neighbours.</summary>
    private static bool IsWithinEdits(ReadOnlySpan<char> typed, ReadOnlySpan<char> meant, int edits)
    {
        var same = typed.CommonPrefixLength(meant);
        typed = typed[same..];
        meant = meant[same..];
        if (typed.IsEmpty || meant.IsEmpty || edits == 0)
        {
            return typed.Length + meant.Length <= edits;
        }

        var isSwap = typed.Length > 1 && meant.Length > 1 && typed[0] == meant[1] && typed[1] == meant[0];
        return IsWithinEdits(typed[1..], meant, edits - 1)
            || IsWithinEdits(typed, meant[1..], edits - 1)
            || IsWithinEdits(typed[1..], meant[1..], edits - 1)
            || (isSwap && IsWithinEdits(typed[2..], meant[2..], edits - 1));
    }
}
