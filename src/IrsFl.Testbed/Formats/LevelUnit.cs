using System.Text.RegularExpressions;

namespace IrsFl.Testbed.Formats;

internal enum LevelScale
{
    Db,
    Power,
    Amplitude,
}

/// <summary>The unit of a level. Powers are counted from 1 mW and voltages from 1 V, whatever their prefix.</summary>
/// <param name="Scale">Decibels, or linear.</param>
/// <param name="Reference">What 0 dB is; null for a ratio, or where the unit does not say.</param>
/// <param name="OffsetDb">The unit over its reference: 30 for W and dBW.</param>
internal sealed partial record LevelUnit(LevelScale Scale, string? Reference = null, double OffsetDb = 0)
{
    /// <summary>Every spelling of a unit, for a regex that ignores case. Micro has two code points, and a capital.</summary>
    public const string Spelling =
        @"(db ?\(?)?((?<prefix>[mu\u00B5\u03BC\u039Cnpf])|(?<prefix>milli|micro|nano|pico|femto)[ _-]?)?"
        + @"((?<watts>w(atts?)?)|v(olts?)?)([ _]?rms)?|dbfs|dbm|db|logmag";

    private const string Milliwatt = "1 mW";
    private const string Volt = "1 V";

    public static LevelUnit Db { get; } = new(LevelScale.Db);

    public bool IsWatts => this is { Scale: LevelScale.Power, Reference: Milliwatt };

    /// <summary>The unit that the whole text names, such as dBm, dB(W), uW or mVrms; null if anything is left over.</summary>
    public static LevelUnit? Parse(string text)
    {
        if (Whole().Match(text) is not { Success: true } match)
        {
            return null;
        }

        var exponent = Exponent(match.Groups["prefix"].Value);
        var linear = match.Groups["watts"].Success
            ? new LevelUnit(LevelScale.Power, Milliwatt, 10 * (exponent + 3))
            : new LevelUnit(LevelScale.Amplitude, Volt, 20 * exponent);
        return text.ToUpperInvariant().TrimEnd(')') switch
        {
            "DB" or "LOGMAG" => Db,
            "DBFS" => new(LevelScale.Db, "full scale"),
            "DBM" => new(LevelScale.Db, Milliwatt),
            ['D', 'B', ..] => linear with { Scale = LevelScale.Db },
            _ => linear,
        };
    }

    /// <summary>A level as an amplitude over the reference.</summary>
    public double ToAmplitude(double level) =>
        Scale switch
        {
            LevelScale.Db => Units.AmplitudeFromDb(level + OffsetDb),
            LevelScale.Power => Math.Sqrt(level) * Units.AmplitudeFromDb(OffsetDb),
            _ => level * Units.AmplitudeFromDb(OffsetDb),
        };

    public double FromAmplitude(double amplitude)
    {
        var inUnits = amplitude / Units.AmplitudeFromDb(OffsetDb);
        return Scale switch
        {
            LevelScale.Db => Units.ToDb(inUnits * inUnits),
            LevelScale.Power => inUnits * inUnits,
            _ => inUnits,
        };
    }

    // M is milli in either case: no receiver hears megawatts.
    private static int Exponent(string prefix) =>
        prefix.ToUpperInvariant() switch
        {
            "" => 0,
            "M" or "MILLI" => -3,
            "N" or "NANO" => -9,
            "P" or "PICO" => -12,
            "F" or "FEMTO" => -15,
            _ => -6, // Micro, in its five spellings.
        };

    [GeneratedRegex("^(" + Spelling + @")\)?$", RegexOptions.IgnoreCase | RegexOptions.CultureInvariant)]
    private static partial Regex Whole();
}
