namespace IrsFl.Cli.Comparison;

/// <summary>One of the times against which accuracy is drawn.</summary>
internal sealed record TimeAxis(string Name, string ColumnStem, string Definition, Func<Standing, double> Of)
{
    public static TimeAxis[] All { get; } =
    [
        new("air time", "airTime", "with soundings, pilots and retries", at => at.AirTimeS),
        new("clock time", "clockTime", "with the waits between bursts", at => at.ClockTimeS),
    ];

    public string Title => $"{Name} (s)";

    public string FigureName => $"accuracy-{ColumnStem.ToLowerInvariant()}";
}
