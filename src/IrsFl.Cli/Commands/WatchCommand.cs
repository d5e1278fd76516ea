using System.CommandLine;
using System.Diagnostics;
using System.Text.Json;
using IrsFl.Cli.Reports;
using IrsFl.Testbed;
using IrsFl.Testbed.Diagnostics;
using IrsFl.Testbed.Experiments;
using IrsFl.Testbed.Formats;
using static IrsFl.Cli.Commands.BenchOptions;
using static IrsFl.Cli.Commands.CommandBuilder;

namespace IrsFl.Cli.Commands;

internal static class WatchCommand
{
    private const double DefaultIntervalS = 0.2;
    private const double LongestIntervalS = 10;
    private static readonly Option<long?> Count = Number<long>("--count", "N", "Stop after so many updates. Default: at Ctrl-C.");
    private static readonly Option<double?> Interval = Number<double>(
        "--interval",
        "SECONDS",
        "From one update to the next. Default: 0.2."
    );
    private static readonly Option<bool> Json = Flag("--json", "Print a line of JSON for each update, as when piped.");

    public static Command Create() =>
        CommandBuilder
            .Create(
                "watch",
                "Show each node's SNR, delay, CFO and phase, and the receiver's level and spectrum, live.",
                "irsfl watch free --count 10",
                Name,
                Count,
                Interval,
                Json,
                Seed,
                Set
            )
            .Does(Run);

    private static void Run(ParseResult parsed, CancellationToken cancellation)
    {
        var count = parsed.GetValue(Count) ?? long.MaxValue;
        var intervalS = parsed.GetValue(Interval) ?? DefaultIntervalS;
        if (count < 1 || intervalS is < 0 or > LongestIntervalS)
        {
            throw new InvalidInputException(
                count < 1 ? "--count must be at least 1." : $"--interval must be from 0 to {LongestIntervalS} seconds."
            );
        }

        var bench = Load(parsed);
        using var devices = new BenchDevices(bench, Observer.Silent);
        var meter = new LiveMeter(bench, devices, cancellation);
        var readings = Paced(() => meter.Read(cancellation), count, TimeSpan.FromSeconds(intervalS), cancellation);
        if (parsed.GetValue(Json) || Console.IsOutputRedirected)
        {
            PrintJsonLines(readings);
            return;
        }

        var view = new WatchView(
            bench.Name + SimulatedLabel.InBrackets(bench.GivesSimulatedFigures, bench.SimulatedOn),
            meter.IsTimed
        );
        using var screen = new LiveScreen();
        foreach (var reading in readings)
        {
            screen.Draw(view.Lines(reading, LiveScreen.Width, LiveScreen.Height));
        }
    }

    private static IEnumerable<LiveReading> Paced(
        Func<LiveReading> read,
        long count,
        TimeSpan interval,
        CancellationToken cancellation
    )
    {
        for (var update = 1L; update <= count; update++)
        {
            cancellation.ThrowIfCancellationRequested();
            var started = Stopwatch.GetTimestamp();
            yield return read();
            var pause = interval - Stopwatch.GetElapsedTime(started);
            if (update < count && pause > TimeSpan.Zero)
            {
                cancellation.WaitHandle.WaitOne(pause);
            }
        }
    }

    // The console's stream hides a closed pipe, and the radios would go on transmitting for nobody.
    private static void PrintJsonLines(IEnumerable<LiveReading> readings)
    {
        var closed = StdoutWatch.Start();
        using var output = Console.OpenStandardOutput();
        foreach (var reading in readings.TakeWhile(_ => !closed.IsCancellationRequested))
        {
            output.Write([.. JsonSerializer.SerializeToUtf8Bytes(reading, JsonFile.Compact), (byte)'\n']);
        }
    }
}
