using IrsFl.Testbed.Settings;

namespace IrsFl.Cli.Reports;

/// <summary>Keys and key=value settings as a plot names them.</summary>
internal static class SettingLabel
{
    public const string IdleSurface = "A surface that is off stays in the room, in state 0.";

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

    public static string ForLegend(string setting)
    {
        var key = setting.Split('=')[0];
        var value = ValueOf(setting);
        return key switch
        {
            "irs.enabled" => Surface(!TurnsSurfaceOff(setting)),
            AddedNoiseLabel.Key => $"added noise {value} dB",
            "nodes.count" => $"{value} nodes",
            "aggregation.scheme" or "aggregation.access" or "aggregation.method" => value,
            "irs.rows" or "irs.columns" => $"{key} = {value}",
            _ => $"{Shortest(key)} = {value}",
        };
    }

    // Without its table, unless another table has such a key too.
    private static string Shortest(string key) =>
        key[(key.IndexOf('.') + 1)..] is var name && BenchKey.All.Count(other => other.ShortName == name) < 2 ? name : key;
}
