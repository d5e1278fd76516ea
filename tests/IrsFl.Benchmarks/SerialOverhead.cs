using IrsFl.Testbed.Drivers.Serial;
using IrsFl.Testbed.Emulation;
using IrsFl.Testbed.Settings;
using MathNet.Numerics.Statistics;
using Serilog.Core;

namespace IrsFl.Benchmarks;

/// <summary>What the serial drivers add to each pattern, against an emulated board that answers at once.</summary>
internal static class SerialOverhead
{
    public static void Run()
    {
        Console.WriteLine("protocol       read back  ms a pattern, settling included");
        foreach (var protocol in (IrsDriver[])[IrsDriver.OpenSourceRis, IrsDriver.Link])
        {
            foreach (var readsBack in (bool[])[false, true])
            {
                var medianMs = 1e3 * MedianSeconds(protocol, readsBack);
                Console.WriteLine(FormattableString.Invariant($"{protocol,-14} {readsBack,-10} {medianMs:F1}"));
            }
        }
    }

    private static double MedianSeconds(IrsDriver protocol, bool readsBack)
    {
        var port = Path.Combine(Path.GetTempPath(), Path.GetRandomFileName());
        IBoardFirmware firmware =
            protocol == IrsDriver.Link ? new LinkFirmware(16, 16, 1, _ => { }) : new OpenSourceRisFirmware("1.1", _ => { });
        using var endpoint = new BoardEndpoint(port, firmware, new FaultPlan(0, Logger.None));
        var defaults = new IrsSettings();
        var options = new SerialOptions(defaults.Baud, readsBack, defaults.SettlingS, Logger.None);
        using var board = SerialBoard.Open(protocol, port, options, CancellationToken.None);
        var pattern = new byte[256];
        return Enumerable.Range(0, 257).Select(_ => Timing.Seconds(() => board.SetPattern(pattern, CancellationToken.None))).Median();
    }
}
