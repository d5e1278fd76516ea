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
internal sealed record LevelUnit(LevelScale Scale, string? Reference = null, double OffsetDb = 0)
{
    private const string Milliwatt = "1 mW";
    private const string Volt = "1 V";

    public static LevelUnit Db { get; } = new(LevelScale.Db);

    public bool IsWatts => this is { Scale: LevelScale.Power, Reference: Milliwatt };

    /// <summary>The unit that an upper-case word such as DBM, UW or MILLIVOLTS names; null for any other word.</summary>
    public static LevelUnit? Parse(string word) =>
        word switch
        {
            "DB" or "LOGMAG" => Db,
            "DBFS" => new(LevelScale.Db, "full scale"),
            "DBM" => new(LevelScale.Db, Milliwatt),
            ['D', 'B', .. var linear] => ParseLinear(linear) is { } unit ? unit with { Scale = LevelScale.Db } : null,
            _ => ParseLinear(word),
        };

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

    private static LevelUnit? ParseLinear(string word) =>
        Exponent(word, "W", "WATT", "WATTS") is { } ofWatts ? new(LevelScale.Power, Milliwatt, 10 * (ofWatts + 3))
        : Exponent(word, "V", "VOLT", "VOLTS") is { } ofVolts ? new(LevelScale.Amplitude, Volt, 20 * ofVolts)
        : null;

    // M is milli in either case: no receiver hears megawatts.
    private static int? Exponent(string word, params string[] names) =>
        Array.Find(names, name => word.EndsWith(name, StringComparison.Ordinal)) is not { } name
            ? null
            : word[..^name.Length] switch
            {
                "" => 0,
                "M" or "MILLI" => -3,
                "U" or "MICRO" => -6,
                "N" or "NANO" => -9,
                "P" or "PICO" => -12,
                "F" or "FEMTO" => -15,
                _ => null,
            };
}
