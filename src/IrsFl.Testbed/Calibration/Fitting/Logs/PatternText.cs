using System.Globalization;
using IrsFl.Testbed.Devices;

namespace IrsFl.Testbed.Calibration.Fitting.Logs;

/// <summary>A log's patterns, from hex, from a digit for each element, or from a list of numbers.</summary>
/// <param name="options">The board, and the user's choice of notation.</param>
/// <param name="fail">Makes the error for a pattern, counted from 0, from its cause.</param>
internal sealed class PatternText(LogOptions options, Func<int, string, InvalidInputException> fail)
{
    public const int MaxElements = 1 << 16;
    private static readonly char[] Gaps = [' ', ',', ';', '_', '/', ':', '|', '[', ']', '(', ')', '\t'];

    public byte[][] Parse(string[] cells, LogColumn column)
    {
        // Spreadsheets are told to keep text as ="0011" or '0011, and OpenSourceRIS's command is !0x...
        string[] texts = [.. cells.Select(cell => cell.Trim().TrimStart('=', '!').Trim('"', '\''))];
        var blank = Array.IndexOf(texts, "");
        if (blank >= 0)
        {
            throw fail(blank, $"there is no pattern under '{column.Header}'");
        }

        var rounded = Array.FindIndex(texts, text => text.Contains("E+", StringComparison.OrdinalIgnoreCase) && text.Length < 24);
        if (rounded >= 0)
        {
            throw fail(rounded, $"a spreadsheet has rounded the pattern to '{texts[rounded]}'; import that column as text");
        }

        var torn = Array.FindIndex(texts, text => text.AsSpan().Count('[') != text.AsSpan().Count(']'));
        if (torn >= 0)
        {
            throw fail(torn, "the pattern's brackets do not close on its line; put a pattern with line breaks in double quotes");
        }

        var abridged = Array.FindIndex(texts, text => text.Contains("...", StringComparison.Ordinal));
        if (abridged >= 0)
        {
            throw fail(abridged, "'...' stands for part of the pattern, as NumPy prints long arrays; log pattern.tolist()");
        }

        var isHex = options.Notation == PatternNotation.Hex || (options.Notation is null && LooksHex(texts, column));
        return isHex ? FromHex(texts) : FromNumbers([.. texts.Select(Numbers)]);
    }

    /// <summary>Whether a cell could be a pattern in some notation, and so is no header.</summary>
    public static bool MayBePattern(string cell) =>
        cell != "" && cell.All(letter => char.IsAsciiHexDigit(letter) || Gaps.Contains(letter) || "xX=!\"'.+-".Contains(letter));

    /// <summary>States counted from 0; or signs, of which +1 is state 0 as in the profile 'ideal'.</summary>
    public byte[][] FromNumbers(double[][] rows)
    {
        CheckLengths([.. rows.Select(row => row.Length)], "elements");
        if (rows[0].Length != (options.ElementCount ?? rows[0].Length))
        {
            throw fail(
                0,
                Invariant($"the pattern has {rows[0].Length} elements, but --rows and --columns make {options.ElementCount}")
            );
        }

        var areSigns =
            options.StateCount == 2
            && rows.All(row => row.All(value => Math.Abs(value) == 1))
            && rows.Any(row => row.Contains(-1));
        return [.. rows.Select((row, index) => Array.ConvertAll(row, value => State(areSigns ? (1 - value) / 2 : value, index)))];
    }

    private static bool LooksHex(string[] texts, LogColumn column)
    {
        if (texts.All(text => text.StartsWith("0b", StringComparison.Ordinal) && text[2..].All(digit => digit is '0' or '1')))
        {
            return false;
        }

        return column.Series.Contains("HEX", StringComparison.Ordinal)
            || texts.Any(text =>
                !text.Contains('.') && text.Any(letter => letter is (>= 'a' and <= 'f') or (>= 'A' and <= 'F') or 'x' or 'X')
            );
    }

    private double[] Numbers(string text, int index)
    {
        var words = (text.StartsWith("0b", StringComparison.Ordinal) ? text[2..] : text).Split(
            Gaps,
            StringSplitOptions.RemoveEmptyEntries
        );

        // Among few states, several digits in a row are several elements: the gaps then only part the board's rows.
        var isDigitEach = words.All(word => word.All(char.IsAsciiDigit)) && (words.Length == 1 || options.StateCount <= 10);
        return isDigitEach
            ? [.. string.Concat(words).Select(digit => (double)(digit - '0'))]
            : Array.ConvertAll(words, word =>
                double.TryParse(word, NumberStyles.Float, CultureInfo.InvariantCulture, out var value)
                    ? value
                    : throw fail(index, $"'{Shorten(word)}' is not a pattern in hex or digits")
            );
    }

    private byte[][] FromHex(string[] texts)
    {
        string[] digits =
        [
            .. texts.Select(text => string.Concat(text.Replace("0x", "", StringComparison.OrdinalIgnoreCase).Split(Gaps))),
        ];
        var wrong = Array.FindIndex(digits, text => text == "" || !text.All(char.IsAsciiHexDigit));
        if (wrong >= 0)
        {
            throw fail(wrong, $"'{Shorten(texts[wrong])}' is not a pattern in hex");
        }

        // Python's hex() drops leading zeros. Where any pattern has one, a shorter pattern was cut instead.
        var bits = PatternCodec.BitsFor(options.StateCount);
        var areNumbers = texts.All(text => text.StartsWith("0x", StringComparison.Ordinal) && !text.Any(Gaps.Contains));
        if (areNumbers && !digits.Any(text => text is ['0', _, ..]))
        {
            var width = Math.Max(digits.Max(text => text.Length), (options.ElementCount ?? 0) * bits / 4);
            digits = Array.ConvertAll(digits, text => text.PadLeft(width, '0'));
        }

        CheckLengths([.. digits.Select(text => text.Length)], "hex digits");
        var bitCount = 4 * digits[0].Length;
        var elementCount = options.ElementCount ?? (bitCount / bits);
        if (bitCount - (elementCount * bits) is < 0 or > 7 || elementCount == 0)
        {
            throw fail(
                0,
                Invariant($"{digits[0].Length} hex digits are not {Math.Max(1, elementCount)} elements of {bits} bit(s)")
            );
        }

        var patterns = new double[digits.Length][];
        foreach (var (index, text) in digits.Index())
        {
            var bytes = Convert.FromHexString(text.Length % 2 == 0 ? text : text + "0");
            var states = PatternCodec.Unpack(bytes, elementCount, bits);
            if (!bytes.AsSpan().TrimEnd((byte)0).SequenceEqual(PatternCodec.Pack(states, bits).AsSpan().TrimEnd((byte)0)))
            {
                throw fail(
                    index,
                    Invariant($"bits are set after the last of {elementCount} elements; the first element is the first bit")
                );
            }

            patterns[index] = Array.ConvertAll(states, state => (double)state);
        }

        return FromNumbers(patterns);
    }

    private void CheckLengths(int[] lengths, string unit)
    {
        var usual = lengths.CountBy(length => length).MaxBy(count => count.Value).Key;
        var odd = Array.FindIndex(lengths, length => length != usual);
        if (odd >= 0)
        {
            throw fail(
                odd,
                Invariant(
                    $"the pattern has {lengths[odd]} {unit}, but most have {usual}; was it cut, or were leading zeros lost?"
                )
            );
        }

        if (usual is 0 or > MaxElements)
        {
            throw fail(0, Invariant($"a pattern has 1 to {MaxElements} elements, and this one has {usual} {unit}"));
        }
    }

    private byte State(double value, int index) =>
        double.IsInteger(value) && value >= 0 && value < options.StateCount
            ? (byte)value
            : throw fail(
                index,
                Invariant($"{value} is not a state from 0 to {options.StateCount - 1}. ")
                    + "For more states give --profile, such as ideal-2bit; if the patterns are hex, give --notation hex"
            );

    private static string Shorten(string text) => text.Length <= 40 ? text : text[..40] + "...";
}
