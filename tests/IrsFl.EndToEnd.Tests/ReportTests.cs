using System.Net;
using IrsFl.Testbed.Formats;

namespace IrsFl.EndToEnd.Tests;

public sealed class ReportTests : WarmToolTest
{
    private const string Refresh = "http-equiv=\"refresh\"";

    public ReportTests() => WriteImages(Folder["images"]);

    [Fact]
    public void The_report_refreshes_itself_while_the_run_lasts_and_no_longer()
    {
        Needs.Linux();
        var run = Start(["run", .. Small, "--data", "images", "--rounds", "100000", "--out", "a"]);
        WaitUntil(() => File.Exists(Folder["a/report.html"]));
        Assert.Contains(Refresh, Page("a/report.html"));
        Assert.Equal(130, Signal(run, "TERM"));

        var rounds = Lines("a/rounds.csv").Length - 1;
        Assert.Contains($"stopped after round {rounds} of 100000. It was interrupted.", Page("a/report.html"));
        Assert.DoesNotContain(Refresh, Page("a/report.html"));
        Run("run", "--resume", "a", "--rounds", $"{rounds + 3}").Succeeded();
        Assert.DoesNotMatch($"{Refresh}|stopped", Page("a/report.html"));
    }

    [Fact]
    public void A_stream_has_its_report_after_the_first_array()
    {
        var stream = Start(["aggregate", "--stream", .. Small, .. Set("aggregation.added_noise_db=20"), "--out", "a"]);
        NpyWriter.Write(stream.StandardInput.BaseStream, [.. Enumerable.Range(0, 30).Select(i => Math.Sin(i))], 3, 10);
        stream.StandardInput.BaseStream.Flush();
        WaitUntil(() => File.Exists(Folder["a/report.html"]) || stream.HasExited);
        Assert.All([Refresh, "Running: round 1 at", "added noise 20 dB"], text => Assert.Contains(text, Page("a/report.html")));
        stream.StandardInput.Close();
        WaitUntil(() => stream.HasExited);
        Assert.DoesNotContain(Refresh, Page("a/report.html"));
    }

    [Theory]
    [InlineData("lab", "simulation.tx_power_dbm=-25", "is the receiver's noise.*Raise nodes.gain_db", "nodes.gain_db=10")]
    [InlineData("free", "aggregation.max_passes=2", "is misalignment.*Raise aggregation.max_passes", "aggregation.max_passes=16")]
    [InlineData("lab", "simulation.saturation_dbm=13", "is the rest.*lower nodes.gain_db", "nodes.gain_db=-8")]
    public void The_report_names_the_cause_of_the_error_and_a_setting_that_lowers_it(
        string bench,
        string flaw,
        string verdict,
        string remedy
    )
    {
        var settings = Set("simulation.tx_power_dbm=10", "radio.lead_time_s=0.05", "aggregation.access=together", flaw);
        string[] run = ["run", bench, .. Small, .. settings, "--data", "images", "--rounds", "6"];
        var shown = Run([.. run, "--out", "a"]).Succeeded().Output;
        Assert.Matches(verdict, shown);
        Assert.Matches(verdict, Page("a/report.html"));

        // Every round waits out at least one lead time.
        var (clockTimeS, airTimeS) = ((double)Json("a/summary.json")["clockTimeS"]!, (double)Json("a/summary.json")["airTimeS"]!);
        Assert.InRange(clockTimeS, Math.Max(airTimeS, 6 * 0.05), double.MaxValue);
        Assert.Matches(FormattableString.Invariant($@"clock time, measured +{clockTimeS * 1e3 / 6:F1} ms.*\s+air time, m"), shown);
        Assert.Contains("taking turns, forecast", Page("a/report.html"));
        Run([.. run, .. Set(remedy), "--out", "b"]).Succeeded();
        Assert.InRange((double)Json("a/summary.json")["nmseDb"]! - (double)Json("b/summary.json")["nmseDb"]!, 6, 30);
    }

    [Fact]
    public void A_run_says_why_its_nodes_took_turns_who_shared_a_channel_and_what_noise_was_added()
    {
        var settings = Set("irs.enabled=false", "simulation.direct_loss_db=0", "aggregation.added_noise_db=12");
        var shown = Run(["run", "desk", .. Small, .. settings, "--data", "images", "--rounds", "2", "--out", "a"]).Succeeded();
        foreach (var text in new[] { shown.Output, Page("a/report.html") })
        {
            Assert.Contains("took turns, because the radios have no timestamps", text);
            Assert.Contains("0, 2 on transmitter 0; 1 on transmitter 1", text);
            Assert.Matches("added_noise_db.*12 dB", text);
        }

        Assert.Contains("12 dB of added noise", shown.Errors);
        Assert.DoesNotContain("weight (1 is", Page("a/report.html"));
        var summary = Json("a/summary.json");
        Assert.Equal(("turns", 12), ((string)summary["access"]!, (int)summary["addedNoiseDb"]!));
        Assert.Contains("no timestamps", (string)summary["accessReason"]!);

        // A finished run that is resumed has no round to take them from.
        var page = Page("a/report.html");
        Run("run", "--resume", "a").Succeeded();
        Assert.Equal(page, Page("a/report.html"));
    }

    [Fact]
    public void The_paper_bench_gets_no_advice_about_radios()
    {
        Run("run", "paper", "--data", "images", "--rounds", "2", "--out", "a").Succeeded();
        Assert.Contains("simulation.snr_db sets it", Page("a/report.html"));
        Assert.DoesNotMatch("gain_db|air time|clock time", Page("a/report.html"));
    }

    [Fact]
    public void A_blind_calibration_shows_no_phases_that_it_did_not_measure()
    {
        Assert.Contains(
            "error of the magnitudes",
            Run(["calibrate", "desk", .. Set("irs.rows=2", "irs.columns=2"), "--out", "room.json"]).Succeeded().Output
        );
        Assert.Contains("Magnitude with every element", Page("room.html"));
        Assert.DoesNotMatch("Phase with every element|Each node's phase", Page("room.html"));
    }

    private string Page(string name) => WebUtility.HtmlDecode(File.ReadAllText(Folder[name]));
}
