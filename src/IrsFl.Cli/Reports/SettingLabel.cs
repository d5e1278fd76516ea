namespace IrsFl.Cli.Reports;

/// <summary>Keys and key=value settings as a plot names them.</summary>
internal static class SettingLabel
{
    public static string ValueOf(string setting) => setting.Split('=', 2)[1];

    public static string ForAxis(string key) =>
        key switch
        {
            AddedNoiseLabel.Key => AddedNoiseLabel.AxisTitle,
            "nodes.count" => "number of nodes",
            _ => key,
        };

    public static string ForLegend(IEnumerable<string> settings) => string.Join(", ", settings.Select(ForLegend));

    public static string Surface(bool isEnabled) => isEnabled ? "surface planned" : "surface off";

    public static bool TurnsSurfaceOff(string setting) => setting.Equals("irs.enabled=false", StringComparison.OrdinalIgnoreCase);

    private static string ForLegend(string setting)
    {
        var key = setting.Split('=')[0];
        var value = ValueOf(setting);
        return key switch
        {
            "irs.enabled" => Surface(!TurnsSurfaceOff(setting)),
            AddedNoiseLabel.Key => $"added noise {value} dB",
            "nodes.count" => $"{value} nodes",
            "aggregation.scheme" or "aggregation.access" or "aggregation.method" => value,
            _ => $"{key[(key.IndexOf('.') + 1)..]} = {value}",
        };
    }
}
