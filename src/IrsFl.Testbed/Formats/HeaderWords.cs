using System.Text.RegularExpressions;

namespace IrsFl.Testbed.Formats;

/// <summary>The words of a column's header or a variable's name, and what they say of a level in any kind of file.</summary>
internal sealed partial class HeaderWords
{
    public HeaderWords(string header)
    {
        // Micro has two code points, and a third once a header is in capitals.
        var text = header.Replace('\u00B5', 'u').Replace('\u03BC', 'u').Replace('\u039C', 'U');
        All = [.. Word().Matches(text).Select(word => word.Value.ToUpperInvariant())];

        // Alone, these are as likely a polarisation, a pulse width or a firmware.
        bool MayBeUnit(string word) =>
            word switch
            {
                "V" or "PV" or "FV" or "NV" => All is [_] || text.Contains("V)") || text.Contains("V]"),
                "PW" or "FW" => text.Contains("pW") || text.Contains("fW") || Has("POWER", "PWR"),
                _ => true,
            };
        (UnitWord, Unit) = All.Where(MayBeUnit)
            .Select(word => (Word: word, Unit: LevelUnit.Parse(word)))
            .Where(pair => pair.Unit is not null)
            .OrderBy(pair => (pair.Unit!.Scale, pair.Unit.Reference is null))
            .FirstOrDefault();
    }

    /// <summary>In upper case.</summary>
    public string[] All { get; }

    /// <summary>The unit of level that the words name, if any. Decibels outrank the rest, as in "W=3mm, S11 (dB)".</summary>
    public LevelUnit? Unit { get; }

    public string? UnitWord { get; }

    /// <summary>A loss is counted the other way from a gain. In dBm, PL is a power level and RL a reference level.</summary>
    public bool IsLoss =>
        All.Any(word => Loss().IsMatch(word)) || (Unit?.Reference is null && All.Any(word => AbbreviatedLoss().IsMatch(word)));

    public bool Has(params string[] words) => All.Any(words.Contains);

    /// <summary>
    /// What turns these losses in dB into gains. Instruments show a loss with either sign, and a passive path loses either way.
    /// </summary>
    public static int SignOfLoss(string header, IReadOnlyCollection<double> lossesDb) =>
        (lossesDb.Any(db => db > 0), lossesDb.Any(db => db < 0)) switch
        {
            (true, true) => throw new InvalidInputException(
                $"'{header}' has both signs, so it may be a loss or a gain; give it as a gain, as in 'S21 (dB)'."
            ),
            (_, var areNegative) => areNegative ? 1 : -1,
        };

    [GeneratedRegex("LOSS(?!LESS)|ATT[EÉ]NUATION|ISOLATION|D(Ä|AE)MPFUNG")]
    private static partial Regex Loss();

    [GeneratedRegex("^(PL|FSPL|IL|RL|ATT|ATTN|ATTEN)(DB)?$")]
    private static partial Regex AbbreviatedLoss();

    // Units with a capital inside are one word; otherwise a capital starts a new one, as in "powerDbm".
    [GeneratedRegex(
        @"(?i:dbfs|db[munpf]?[wv]|dbm?|[kmg]?hz|(milli|micro|nano|pico|femto)(watt|volt)s?)(?!\p{Ll})|[munpf][WV](?!\p{Ll})"
            + @"|[Ss][1-9][1-9](?![0-9])|\p{Lu}+(?=dB)|\p{Lu}?\p{Ll}+?(?=dB|kHz|(?<=ower|wr)[munpf]W|\P{Ll}|$)"
            + @"|\p{Lu}+(?!\p{Ll})|[0-9]+|°",
        RegexOptions.CultureInvariant
    )]
    private static partial Regex Word();
}
