using IrsFl.Testbed.Diagnostics;
using IrsFl.Testbed.Experiments;

namespace IrsFl.Testbed.Tests.Diagnostics;

public sealed class SimulatedDoctorTests
{
    [Theory]
    [InlineData("simulation.carrier_offsets_hz=0,200", "node 1 carrier", "10 MHz reference")]
    [InlineData("simulation.carrier_offsets_hz=0,0,8", "node 2 phase", "drift (7.9|8.0)")]
    [InlineData("simulation.late_node=1", "node 1 time", "nodes.delay_samples")]
    [InlineData("simulation.silent_node=2", "node 2 time", "not heard")]
    [InlineData("receiver.gain_db=22", "clipping", "Lower receiver.gain_db")]
    [InlineData("simulation.receiver_antenna_gain_db=-30", "surface", "supply")]
    public void The_doctor_fails_exactly_the_check_that_a_flaw_breaks(string setting, string check, string remedy)
    {
        var finding = Assert.Single(Examine(Bench.Load("lab", "nodes.count=3", setting)), finding =>
            finding.Verdict == Verdict.Fail
        );
        Assert.Equal(check, finding.Check);
        Assert.Matches(remedy, finding.Text);
    }

    [Fact]
    public void The_doctors_timing_remedies_work()
    {
        Assert.All(Examine(Bench.Load("lab", "nodes.count=3", "simulation.late_node=1", "nodes.delay_samples=0,40")), finding =>
            Assert.Equal(Verdict.Pass, finding.Verdict)
        );
        Assert.Matches(
            "timing_offset_samples = [012][.]",
            Examine(Bench.Load("lab", "radio.timing_offset_samples=-300")).First(finding => finding.Verdict == Verdict.Fail).Text
        );
    }

    private static List<Finding> Examine(Bench bench)
    {
        var findings = new List<Finding>();
        using var devices = bench.Connect();
        new Doctor(bench, findings.Add, Lab.Cancel).Examine(devices);
        return findings;
    }
}
