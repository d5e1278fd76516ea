namespace IrsFl.Cli.Reports;

/// <summary>How every output says that the server added noise.</summary>
internal static class AddedNoiseLabel
{
    public const string Key = "aggregation.added_noise_db";
    public const string AxisTitle = "added noise (dB above the receiver's own)";

    /// <summary>To follow an NMSE; empty without added noise.</summary>
    public static string InBrackets(double? addedNoiseDb) => addedNoiseDb is null ? "" : $" (with {Key} = {addedNoiseDb:G6})";

    /// <summary>A sentence for runs with these settings; empty if none added noise.</summary>
    public static string Notice(IEnumerable<double?> addedNoiseDb) =>
        Range(addedNoiseDb) is { } range ? $"The server added noise {range} dB above the receiver's own ({Key})." : "";

    /// <summary>Such as "60" or "40 to 70"; null if none added noise.</summary>
    public static string? Range(IEnumerable<double?> addedNoiseDb) =>
        addedNoiseDb.OfType<double>().Distinct().Order().ToArray() switch
        {
            [] => null,
            [var only] => $"{only:G6}",
            [var least, .., var most] => $"{least:G6} to {most:G6}",
        };
}
