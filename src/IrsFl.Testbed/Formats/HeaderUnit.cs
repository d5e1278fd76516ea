using System.Text.RegularExpressions;

namespace IrsFl.Testbed.Formats;

/// <summary>The unit of level in a header, and where it stands.</summary>
/// <param name="Unit">What it is, if nothing is left over.</param>
/// <param name="Place">Its letters in the header.</param>
/// <param name="HasLeftover">Whether an unknown prefix or a factor stands with it, as in "(aW)" or "(1e-9 W)".</param>
/// <param name="IsNegated">Whether it has a minus, as in "(-dBm)".</param>
internal sealed partial record HeaderUnit(LevelUnit Unit, Range Place, bool HasLeftover, bool IsNegated)
{
    /// <summary>
    /// Null if the header names no unit. One that follows a number is most likely a setting's, as in "att20dB (mW)". Of the others,
    /// decibels come first, as in "W=3mm, S11 (dB)".
    /// </summary>
    public static HeaderUnit? Find(string header, bool saysPower) =>
        Candidate()
            .Matches(header)
            .Where(match => IsMeantAsUnit(header, match, saysPower) && !EndsInSetting().IsMatch(header[..match.Index]))
            .Select(match => At(header, match))
            .OrderBy(found => EndsInNumber().IsMatch(header[..found.Place.Start]))
            .ThenBy(found => (found.Unit.Scale, found.Unit.Reference is null, found.HasLeftover))
            .FirstOrDefault();

    // Elsewhere, these are as likely "with", a width, a polarisation, a pulse width or a firmware.
    private static bool IsMeantAsUnit(string header, Match match, bool saysPower)
    {
        var rest = header[(match.Index + match.Length)..].TrimStart();
        var endsBracket = rest is [')' or ']', ..];
        return match.Value.ToUpperInvariant() switch
        {
            "W" => endsBracket || rest == "",
            "V" or "PV" or "FV" or "NV" => endsBracket || match.Value == header.Trim(),
            "PW" or "FW" => match.Value is "pW" or "fW" || saysPower,
            _ => true,
        };
    }

    private static HeaderUnit At(string header, Match match)
    {
        var unit = LevelUnit.Parse(match.Value)!;
        var end = match.Index + match.Length;
        var opening = header[..match.Index].LastIndexOfAny(['(', '[', ')', ']']);
        var isBracketed = opening >= 0 && header[opening] is '(' or '[';
        var before = header[(opening + 1)..match.Index];
        var after = header[end..].Split('(', '[', ')', ']')[0];
        var isUnprefixed = unit.Scale != LevelScale.Db && !match.Groups["prefix"].Success;
        var hasLeftover =
            Factor().IsMatch($"{before} {after}")
            || (isUnprefixed && (isBracketed ? !Harmless().IsMatch(before) : OtherPrefix().IsMatch(before)));
        return new HeaderUnit(unit, match.Index..end, hasLeftover, isBracketed && before.Trim() is "-" or "\u2212");
    }

    // A unit starts a word, which a capital may do too, as in "powerDbm", "PLdB" and "powermW". "dB (W=3)" is plain dB.
    // In "att20dB (mW)" the dB is a setting's, and makes no dB(mW).
    [GeneratedRegex(
        @"(?!(?<=[0-9])dB \([mun]?[WV]\))"
            + @"((?<!\p{L})|(?<=\p{Ll})(?=\p{Lu})|(?=dB)|(?<=ower|wr)(?=[munpf]W))(?i:" + LevelUnit.Spelling + @")"
            + @"(?!\p{Ll}|(?<=\p{Lu}{2}|\b[WV])\p{Lu}|(?<=(?i:db ?\(|db )\w+)(?! ?[)\]]|$))",
        RegexOptions.CultureInvariant
    )]
    private static partial Regex Candidate();

    [GeneratedRegex(@"(?<![\p{L}0-9.])(1(\.0)?[eE][-+]?[0-9]|10 ?(\^|\*\*|\u207B)|0\.0*1 +$|[x×*] ?10+\b)")]
    private static partial Regex Factor();

    [GeneratedRegex(@"(@|=|\bat) *[-+]?[0-9.]+ ?$", RegexOptions.IgnoreCase)]
    private static partial Regex EndsInSetting();

    [GeneratedRegex("[0-9](?<![Ss][1-9][1-9]) ?$")]
    private static partial Regex EndsInNumber();

    [GeneratedRegex(@"(^|[,;]|\b(in|lin|linear|rms|avg|average|mean|peak))\s*$", RegexOptions.IgnoreCase)]
    private static partial Regex Harmless();

    [GeneratedRegex(@"((?<!\p{L})[a-z]|(?i:atto|mili|centi|deci|kilo|mega|giga)[ _-]?)$", RegexOptions.CultureInvariant)]
    private static partial Regex OtherPrefix();
}
