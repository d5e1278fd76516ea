using System.Globalization;
using System.Text.RegularExpressions;
using IrsFl.Testbed.Diagnostics;
using IrsFl.Testbed.Experiments;

namespace IrsFl.Testbed.Tests.Diagnostics;

public sealed class SimulatedDoctorTests
{
    [Theory]
    [InlineData("simulation.carrier_offsets_hz=0,200", "node 1 carrier", "Warn", "CFO (199|200).*10 MHz reference")]
    [InlineData("simulation.late_node=1 simulation.late_samples=500", "node 1 time", "Warn", "PPS")]
    [InlineData("simulation.silent_node=2", "node 2 time", "Fail", "is silent")]
    [InlineData("receiver.gain_db=26", "clipping", "Fail", "Set receiver.gain_db")]
    [InlineData("simulation.receiver_antenna_gain_db=-30", "surface", "Fail", "supply")]
    [InlineData("simulation.carrier_offsets_hz=0,0,1.19", "node 2 carrier", "Pass", "CFO 1.[0-3] Hz")]
    public void The_doctor_marks_exactly_the_check_that_a_flaw_breaks(string settings, string check, string verdict, string text)
    {
        var findings = Examine(["nodes.count=3", .. settings.Split(' ')]);
        var finding = Assert.Single(findings, finding => finding.Check == check);
        Assert.Equal(verdict, finding.Verdict.ToString());
        Assert.Matches(text, finding.Text);
        Assert.DoesNotContain(findings, other => other != finding && other.Verdict == Verdict.Fail);
    }

    [Fact]
    public void A_bench_that_sends_34_dB_too_low_fails_and_the_gain_that_the_doctor_gives_mends_it()
    {
        string[] weak = ["nodes.count=2", "nodes.gain_db=-34"];
        var advice = Examine([.. weak, "radio.max_gain_db=20"]).First(finding => finding.Verdict == Verdict.Fail);
        var gainDb = Number(advice.Text, "nodes.gain_db = (\\S+)[.]$");
        Assert.All(Examine([.. weak, $"nodes.gain_db={gainDb}"]), finding => Assert.Equal(Verdict.Pass, finding.Verdict));
        Assert.Contains(Examine([.. weak, "radio.max_gain_db=-30"]), finding => finding.Text.Contains("gain_db = -30, which is all"));
    }

    [Theory]
    [InlineData("base=lab", "together")]
    [InlineData("base=free", "together")]
    [InlineData("base=free radio.lead_time_s=0.2", "turns")]
    [InlineData("base=desk", "turns")]
    [Trait("Speed", "Slow")]
    public void The_access_and_the_NMSE_that_it_expects_are_what_rounds_then_give(string settings, string access)
    {
        string[] bench = [.. settings.Split(' '), "irs.enabled=false", "simulation.tx_power_dbm=0"];
        var findings = Examine(bench);
        Assert.StartsWith(access, findings.Single(finding => finding.Check == "access").Text);
        using var lab = new Lab(bench);
        var measuredDb = Lab.MeanNmseDb([.. Enumerable.Range(0, 4).Select(round => lab.Send(Lab.Gradients(8, 7840, round)))]);
        Assert.Equal(measuredDb, Number(findings.Single(finding => finding.Check == "expected NMSE").Text, "about (\\S+) dB"), 4.0);
    }

    [Theory]
    [InlineData(1e9, "Pass", "holds them; no slip in 5 s", "together")]
    [InlineData(5, "Pass", @"holds them; slips in 5 s: \d of node", "together")]
    [InlineData(1.2, "Warn", "too often.*of the receiver.*radio.sample_rate_hz", "together")]
    [InlineData(0.02, "Warn", "cannot hold.*radio.sample_rate_hz", "turns")]
    public void It_says_whether_the_computer_holds_the_streams(double slipEveryS, string verdict, string text, string access)
    {
        var findings = Examine(["base=plutos", .. Lab.StrongLinks, FormattableString.Invariant($"simulation.slip_every_s={slipEveryS}")]);
        var finding = Assert.Single(findings, finding => finding.Check == "streams");
        Assert.Equal(verdict, finding.Verdict.ToString());
        Assert.Matches(text, finding.Text);
        Assert.StartsWith(access, findings.Single(other => other.Check == "access").Text);
        Assert.DoesNotContain(findings, other => other.Verdict == Verdict.Fail);
    }

    [Fact]
    public void It_measures_the_oscillators_of_free()
    {
        var phases = Examine("base=free").Where(finding => finding.Check.EndsWith("phase", StringComparison.Ordinal)).ToArray();
        Assert.Equal(60 * Math.Sqrt(2), phases.Average(finding => Number(finding.Text, "wander (\\S+)")), 25.0);
        Assert.Equal(12 * Math.Sqrt(2), phases.Average(finding => Number(finding.Text, "drift (\\S+)")), 4.0);
    }

    private static double Number(string text, string pattern) =>
        double.Parse(Regex.Match(text, pattern).Groups[1].Value, CultureInfo.InvariantCulture);

    private static List<Finding> Examine(params string[] settings)
    {
        var (bench, findings) = (Bench.Load("lab", settings), new List<Finding>());
        using var devices = bench.Connect();
        new Doctor(bench, findings.Add, Lab.Cancel).Examine(devices);
        return findings;
    }
}
