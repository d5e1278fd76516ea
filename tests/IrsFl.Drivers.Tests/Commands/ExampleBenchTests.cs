using IrsFl.Testbed.Benches;
using IrsFl.Testbed.Experiments;

namespace IrsFl.Drivers.Tests.Commands;

/// <summary>Short training runs against imitations: of the built-in benches, and of the examples with a Pluto.</summary>
public sealed class ExampleBenchTests(ITestOutputHelper output) : ToolTest
{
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
    public void The_emulator_has_an_imitation_for_the_radios_of_every_example() =>
        Assert.All(Files, file => Assert.NotEmpty(new RadioLayout(Bench.Load(file).Settings, new EmulatorOptions()).Plan()));

    [Theory]
    [InlineData("desk", "receiver=rtlsdr")]
    [InlineData("free", "node1=lime")]
    public void A_built_in_bench_trains_against_its_imitation(string bench, string imitates) =>
        Train([bench, .. Set("nodes.count=3"), "--imitate", imitates]);

    [Theory]
    [InlineData("pluto")]
    [InlineData("plutos")]
    [InlineData("rtlsdr")]
    public void An_example_with_a_Pluto_trains_against_its_imitation(string name) =>
        Train([ExamplePath($"benches/{name}.toml"), .. Set("nodes.count=2")]);

    private void Train(string[] bench)
    {
        Needs.Soapy();
        var name = Path.GetFileNameWithoutExtension(bench[0]);
        var emulator = Start(["emulate", .. bench, .. Quick, "--out", $"{name}.toml"]);
        WaitUntil(() => File.Exists(Folder[$"{name}.toml"]) || emulator.HasExited);
        var run = Run("run", $"{name}.toml", "--rounds", "2", "--out", $"{name}-run");
        Assert.True(run.ExitCode == 0, $"{name}: {run.Errors}");
        var summary = Json($"{name}-run/summary.json");
        var figure = $"{name}: NMSE {summary["nmseDb"]} dB in {summary["passes"]} passes, {summary["retries"]} retries";
        output.WriteLine($"FIGURE {figure}");
        Assert.True((double)summary["nmseDb"]! <= -15 && (bool)summary["simulated"]!, figure);
    }
}
