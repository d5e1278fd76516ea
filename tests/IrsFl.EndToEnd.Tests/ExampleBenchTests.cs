using IrsFl.Testbed.Experiments;

namespace IrsFl.EndToEnd.Tests;

/// <summary>Short training runs through the real drivers, on the built-in benches and on each example file's imitation.</summary>
[Collection(nameof(WallClock))]
public sealed class ExampleBenchTests(ITestOutputHelper output) : ToolTest
{
    private static readonly string Examples = Path.Combine(TestData.RepositoryRoot, "examples", "benches");
    private static readonly string[] Quick = Set(
        "simulation.switching_time_s=0",
        "calibration.group_rows=16",
        "calibration.group_columns=8",
        "training.images=600"
    );

    public static TheoryData<string> Files => [.. Directory.GetFiles(Examples).Select(path => Path.GetFileName(path)).Order()];

    [Theory]
    [MemberData(nameof(Files))]
    public void An_example_trains_against_its_imitation(string file)
    {
        var path = Path.Combine(Examples, file);
        Assert.Contains($"(../examples/benches/{file})", File.ReadAllText(Path.Combine(TestData.RepositoryRoot, "docs/hardware.md")));
        Assert.Contains("allow_transmit = false", File.ReadAllText(path));
        // More nodes than channels, where that is quick.
        var channelCount = Bench.Load(path).Settings.Nodes.TransmitterCount;
        Train([path, .. Set($"nodes.count={Math.Min(4, channelCount + 1)}")]);
    }

    [Theory]
    [InlineData("free", "--set nodes.count=3 --imitate node1=lime")]
    [InlineData("desk", "--set nodes.count=2 --imitate receiver=rtlsdr")]
    public void Unlike_radios_on_their_own_oscillators_train(string bench, string options) => Train([bench, .. options.Split(' ')]);

    private void Train(string[] bench)
    {
        Needs.Soapy();
        var emulator = Start(["emulate", .. bench, .. Quick, "--out", "virtual.toml"]);
        WaitUntil(() => File.Exists(Folder["virtual.toml"]) || emulator.HasExited);
        Run("run", "virtual.toml", "--rounds", "2", "--out", "run").Succeeded();
        var summary = Json("run/summary.json");
        output.WriteLine($"FIGURE NMSE {summary["nmseDb"]} dB in {summary["passes"]} passes, {summary["retries"]} retries");
        Assert.InRange((double)summary["nmseDb"]!, -60, -15);
        Assert.True((bool)summary["simulated"]!);
    }
}
