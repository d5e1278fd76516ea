using System.Text.RegularExpressions;

namespace IrsFl.Testbed.Formats;

/// <summary>The words of a column's header or a variable's name, and what they say of a level in any kind of file.</summary>
internal sealed partial class HeaderWords
{
    private readonly string _header;
    private readonly HeaderUnit? _unit;

    public HeaderWords(string header)
    {
        static IEnumerable<string> Split(string part) => Word().Matches(part).Select(word => word.Value.ToUpperInvariant());
        _header = header;

        // Micro has two code points, and a third once a header is in capitals.
        var text = header.Replace('\u00B5', 'u').Replace('\u03BC', 'u').Replace('\u039C', 'U');
        _unit = HeaderUnit.Find(text, saysPower: Split(text).Any(word => word is "POWER" or "PWR"));
        UnitWord = _unit is null ? null : string.Concat(Split(text[_unit.Place]));
        All = _unit is null
            ? [.. Split(text)]
            : [.. Split(text[.._unit.Place.Start]), UnitWord!, .. Split(text[_unit.Place.End..])];
    }

    public static string[] PowerWords { get; } = ["POWER", "POWERS", "PWR", "PRX", "RSS", "RSSI", "RSRP", "SNR"];

    /// <summary>In upper case. A unit is one word, however it is spelled.</summary>
    public string[] All { get; }

    /// <summary>The unit of level that the words name, if any.</summary>
    public LevelUnit? Unit => _unit?.Unit;

    public string? UnitWord { get; }

    /// <summary>Why <see cref="Unit"/> cannot be trusted; or null.</summary>
    public string? UnitFlaw =>
        _unit is { HasLeftover: true }
            ? $"the unit of '{_header}' has a prefix or a factor that is not known; give the readings in dBm, W, mW, uW or V"
            : null;

    public bool SaysPower => Has(PowerWords) || Has("SINR");

    public bool SaysPowerOrGain => SaysPower || Has("GAIN");

    /// <summary>A loss is counted the other way from a gain. Beside a power, "att" is a setting and PL a power level.</summary>
    public bool IsLoss =>
        _unit is { IsNegated: true }
        || All is ["POWER", "LOSS" or "ATTENUATION", ..]
        || (
            !SaysPowerOrGain
            && WithoutAttenuators.Any(word => Loss().IsMatch(word) || (!IsAbsolute && AbbreviatedLoss().IsMatch(word)))
        );

    /// <summary>Whether it names both, as "SNR after cable loss" does. An attenuated power in dBm is a power.</summary>
    public bool IsPowerOrLoss =>
        !IsLoss
        && All.Any(word => Loss().IsMatch(word))
        && !(SaysPower && IsAbsolute && !All.Any(word => word.Contains("LOSS", StringComparison.Ordinal)));

    private bool IsAbsolute => Unit?.Reference is not null;

    // In "level_att20_dB" the attenuation is a setting, and not what the column holds.
    private IEnumerable<string> WithoutAttenuators =>
        All.Where((word, place) => !(word is ['A', 'T', 'T', ..] && All.ElementAtOrDefault(place + 1) is [>= '0' and <= '9', ..]));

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

    // A capital starts a new word, as in "rxPower", except within a unit of frequency.
    [GeneratedRegex(
        @"(?i:[kmg]?hz)(?!\p{Ll})|[Ss][1-9][1-9](?![0-9])|\p{Lu}?\p{Ll}+?(?=kHz|\P{Ll}|$)|\p{Lu}+(?!\p{Ll})|[0-9]+|°",
        RegexOptions.CultureInvariant
    )]
    private static partial Regex Word();
}
