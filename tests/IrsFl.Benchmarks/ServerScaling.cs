using System.Diagnostics;
using IrsFl.Testbed;
using IrsFl.Testbed.Federation;
using IrsFl.Testbed.Runs;

namespace IrsFl.Benchmarks;

/// <summary>What a round costs a server in a process of its own, against its number of simulated nodes. The baseline is 8 nodes.</summary>
internal static class ServerScaling
{
    private const int Length = 100_000;
    private const int WarmRounds = 3;
    private const int TimedRounds = 6;

    // Strong links and one pass, so that every size does the same work for each node.
    private static readonly string[] OnePass =
    [
        "irs.enabled=false",
        "simulation.direct_loss_db=0",
        "receiver.gain_db=-15",
        "aggregation.max_passes=1",
    ];

    public static void Run(string tool, string[] settings)
    {
        Rounds.Print($"nodes  air (ms)  processor (ms)  from nodes (MB)  to nodes (MB)  for each node, over the baseline");
        (double TimeS, double Bytes)? baseline = null;
        foreach (var nodeCount in new[] { 8, 16, 32, 64 })
        {
            var (timeS, rounds) = Measure(tool, nodeCount, settings);
            double Mean(RoundColumn column) => rounds.Average(round => round[column]);
            var (up, down) = (nodeCount * Mean(RoundColumn.BytesFromNode), nodeCount * Mean(RoundColumn.BytesToNode));
            var each = (TimeS: timeS / nodeCount, Bytes: (up + down) / nodeCount);
            baseline ??= each;
            var ratios = FormattableString.Invariant(
                $"time {each.TimeS / baseline.Value.TimeS:F2}, traffic {each.Bytes / baseline.Value.Bytes:F2}"
            );
            Rounds.Print(
                $"{nodeCount,5}{1e3 * Mean(RoundColumn.AirTimeS),10:F1}{1e3 * timeS,16:F0}{up / 1e6,17:F1}{down / 1e6,15:F1}  {ratios}"
            );
        }
    }

    private static (double TimeS, RoundRecord[] Rounds) Measure(string tool, int nodeCount, string[] settings)
    {
        var folder = Directory.CreateTempSubdirectory("irsfl-");
        var (joinFile, run) = (Path.Combine(folder.FullName, "join.json"), Path.Combine(folder.FullName, "run"));
        string[] keys = [$"nodes.count={nodeCount}", .. OnePass, .. settings];
        string[] arguments = ["serve", "lab", "--join", joinFile, "--out", run, .. keys.SelectMany(key => new[] { "--set", key })];
        using var server = Process.Start(
            new ProcessStartInfo(tool, arguments) { RedirectStandardOutput = true, RedirectStandardError = true }
        )!;
        server.BeginOutputReadLine();
        server.BeginErrorReadLine();
        SpinWait.SpinUntil(() => File.Exists(joinFile) || server.HasExited);

        Node[] nodes = [.. Enumerable.Range(0, nodeCount).Select(index => Node.Join(joinFile, index))];
        var random = new SeededRandom(0, "server scaling");
        double[][] gradients = [.. nodes.Select(_ => Enumerable.Range(0, Length).Select(_ => random.NextGaussian()).ToArray())];
        double ProcessorS(int roundCount)
        {
            Task Send(Node node, double[] gradient) =>
                Task.Factory.StartNew(
                    () => Enumerable.Repeat(gradient, roundCount).Sum(own => node.Aggregate(own)[0]),
                    TaskCreationOptions.LongRunning
                );
            Task.WaitAll(nodes.Zip(gradients, Send));
            server.Refresh();
            return server.TotalProcessorTime.TotalSeconds;
        }

        var warmS = ProcessorS(WarmRounds);
        var timeS = (ProcessorS(TimedRounds) - warmS) / TimedRounds;
        Array.ForEach(nodes, node => node.Dispose());
        server.WaitForExit();
        RoundRecord[] rounds = [.. RoundsCsv.Read(Path.Combine(run, RunFolder.RoundsName)).OfType<RoundRecord>().Skip(WarmRounds)];
        folder.Delete(recursive: true);
        return (timeS, rounds);
    }
}
