using IrsFl.Testbed.Link;

namespace IrsFl.Cli.Reports;

internal static class AntennasLabel
{
    public static string Levels(AntennaLevel[] antennas) => $"SNR by antenna: {string.Join(", ", antennas.Select(Level))}.";

    private static string Level(AntennaLevel antenna) =>
        $"channel {antenna.Channel} {(antenna.IsDead ? "DEAD" : $"{antenna.SnrDb:F1} dB")}";
}
