namespace IrsFl.Testbed.Runs;

/// <summary>Names for things that must not replace one another.</summary>
internal static class Numbered
{
    /// <summary>The first of stem, stem-2, stem-3, ... that is not taken.</summary>
    public static string FirstFree(string stem, Func<string, bool> isTaken) =>
        Enumerable
            .Range(1, int.MaxValue)
            .Select(number => number == 1 ? stem : Invariant($"{stem}-{number}"))
            .First(name => !isTaken(name));
}
