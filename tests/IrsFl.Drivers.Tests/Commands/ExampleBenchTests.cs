using System.Diagnostics;
using IrsFl.Testbed.Experiments;

namespace IrsFl.Drivers.Tests.Commands;

/// <summary>Short training runs through the real drivers, on the built-in benches and on each example file's imitation.</summary>
public sealed class ExampleBenchTests(ITestOutputHelper output) : ToolTest
{
    // These runs mostly wait for their radios.
    private const int AtOnce = 3;
    private static readonly string[] Files = Directory.GetFiles(Path.Combine(TestData.RepositoryRoot, "examples", "benches"));
    private static readonly string[] Quick = Set(
        "simulation.switching_time_s=0",
        "calibration.group_rows=16",
        "calibration.group_columns=8",
        "calibration.check_patterns=4",
        "aggregation.attempts=12",
        "training.images=600"
    );

    [Fact]
    public void The_manual_names_every_example_and_none_may_transmit_as_it_is() =>
        Assert.All(Files, file =>
        {
            var manual = File.ReadAllText(Path.Combine(TestData.RepositoryRoot, "docs", "hardware.md"));
            Assert.Contains($"(../examples/benches/{Path.GetFileName(file)})", manual);
            Assert.False(Bench.Load(file).MayTransmit);
        });

    [Fact]
    public void Free_desk_and_every_example_train_against_their_imitations()
    {
        Needs.Soapy();
        List<string[]> benches =
        [
            ["desk", .. Set("nodes.count=3"), "--imitate", "receiver=rtlsdr"],
            ["free", .. Set("nodes.count=3"), "--imitate", "node1=lime"],
        ];
        foreach (var file in Files)
        {
            // More nodes than channels, where that is quick.
            var nodeCount = Math.Min(4, Bench.Load(file).Settings.Nodes.TransmitterCount + 1);
            benches.Add([file, .. Set($"nodes.count={nodeCount}")]);
        }

        Parallel.ForEach(benches, new ParallelOptions { MaxDegreeOfParallelism = AtOnce }, Train);
    }

    private void Train(string[] bench)
    {
        var name = Path.GetFileNameWithoutExtension(bench[0]);
        Process emulator;
        lock (Folder)
        {
            emulator = Start(["emulate", .. bench, .. Quick, "--out", $"{name}.toml"]);
        }

        WaitUntil(() => File.Exists(Folder[$"{name}.toml"]) || emulator.HasExited);
        var run = Run("run", $"{name}.toml", "--rounds", "2", "--out", $"{name}-run");
        Assert.True(run.ExitCode == 0, $"{name}: {run.Errors}");
        var summary = Json($"{name}-run/summary.json");
        var figure = $"{name}: NMSE {summary["nmseDb"]} dB in {summary["passes"]} passes, {summary["retries"]} retries";
        output.WriteLine($"FIGURE {figure}");
        Assert.True((double)summary["nmseDb"]! <= -15 && (bool)summary["simulated"]!, figure);
    }
}
