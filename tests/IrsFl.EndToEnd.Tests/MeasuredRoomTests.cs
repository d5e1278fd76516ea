using System.Text.Json.Nodes;

namespace IrsFl.EndToEnd.Tests;

public sealed class MeasuredRoomTests : WarmToolTest
{
    private const string Label = "imulated on measured channels";

    [Fact]
    public void A_run_on_a_real_log_gains_what_the_real_board_gained_and_says_what_it_rests_on()
    {
        WriteImages(Folder["images"]);
        Run("fit", TestData.External("samples/measured/power-log.csv"), "--out", "fit.json").Succeeded();
        string[] bench = ["lab", "--data", "images", "--rounds", "2", "--set", "simulation.channels=fit.json"];
        Assert.Contains(Label, Run(["run", .. bench, "--out", "run"]).Succeeded().Output);
        Assert.Contains(Label, File.ReadAllText(Folder["run/report.html"]));

        // The log's best pattern gave -41.04 dBm, and all elements off -48.3.
        var summary = JsonNode.Parse(File.ReadAllText(Folder["run/summary.json"]))!;
        Assert.Equal("measured channels", (string?)summary["simulatedOn"]);
        Assert.Equal(48.3 - 41.04, (double)summary["irsGainDb"]!, 0.5);

        string[] sweep = ["sweep", .. bench, "--seeds", "1", "--vary", "aggregation.scheme=all", "--out", "sweep"];
        Assert.Contains(Label, Run(sweep).Succeeded().Output);
    }
}
