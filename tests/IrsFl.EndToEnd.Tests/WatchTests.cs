using System.Text.Json.Nodes;

namespace IrsFl.EndToEnd.Tests;

public sealed class WatchTests : ToolTest
{
    [Fact]
    public void Piped_it_prints_a_line_of_JSON_for_each_update()
    {
        var lines = Watch("desk", "nodes.count=3", "simulation.silent_node=1");
        Assert.Equal([1, 2, 3], lines.Select(line => (int)line["update"]!));
        Assert.All(lines, line => Assert.Equal(["heard", "silent", "heard"], States(line)));
        Assert.Equal(("irsfl-watch/1", true), ((string)lines[0]["format"]!, (bool)lines[0]["simulated"]!));
        Assert.Null(lines[0]["nodes"]![0]!["phaseDeg"]);
    }

    [Fact]
    public void It_ends_when_its_reader_does()
    {
        Needs.Linux();
        var watch = Start("watch", "--interval", "0");
        Assert.StartsWith("{", watch.StandardOutput.ReadLine());
        watch.StandardOutput.Close();
        WaitUntil(() => watch.HasExited);
        Assert.Equal(0, watch.ExitCode);
    }

    [Theory]
    [InlineData("--count 0", "--count")]
    [InlineData("--interval 11", "--interval")]
    [InlineData("paper", "no devices")]
    public void Bad_input_is_refused(string arguments, string cause) => Run(["watch", .. arguments.Split(' ')]).Failed(2, cause);

    private static IEnumerable<string> States(JsonNode line) => line["nodes"]!.AsArray().Select(node => (string)node!["state"]!);

    private JsonNode[] Watch(string bench, params string[] settings)
    {
        var output = Run(["watch", bench, "--count", "3", "--interval", "0", .. Set(settings)]).Succeeded().Output;
        return [.. output.Split('\n', StringSplitOptions.RemoveEmptyEntries).Select(line => JsonNode.Parse(line)!)];
    }
}
