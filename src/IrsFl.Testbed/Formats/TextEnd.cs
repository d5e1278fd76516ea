using System.Text.RegularExpressions;

namespace IrsFl.Testbed.Formats;

/// <summary>A text without an end mark can be cut within its last number and still be read.</summary>
internal static partial class TextEnd
{
    private const int TailLetters = 1 << 14;
    private const int LeastLinesToCompare = 2;

    /// <summary>Warns if the last line has no line end, and its last number has fewer decimals than all those above it.</summary>
    public static void WarnIfCutShort(string path, string text)
    {
        if (LooksCutShort(text))
        {
            InputWarnings.Raise(
                $"{path}: may be cut short: its last number is shorter than those above it, and no line end follows."
            );
        }
    }

    public static bool LooksCutShort(string text)
    {
        var endings = text[Math.Max(0, text.Length - TailLetters)..].Split('\n').Select(line => LastNumber().Match(line.TrimEnd()));
        int[] lengths = [.. endings.Reverse().TakeWhile(ending => ending.Success).Select(ending => ending.Groups["tail"].Length)];
        return lengths.Length > LeastLinesToCompare && lengths[0] < lengths.Skip(1).Min();
    }

    // The tail is what follows the whole part: decimals and exponent.
    [GeneratedRegex(@"[\s,;]-?[0-9]+(?<tail>(\.[0-9]*)?([eE][-+]?[0-9]*)?)$", RegexOptions.RightToLeft)]
    private static partial Regex LastNumber();
}
