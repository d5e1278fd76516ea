using IrsFl.Testbed.Calibration;
using IrsFl.Testbed.Diagnostics;
using IrsFl.Testbed.Experiments;
using IrsFl.Testbed.Modem;

namespace IrsFl.Testbed.Tests.Rooms;

public sealed class CalibrationWarningTests
{
    private static readonly string[] Leaking = [.. Lab.Small, "nodes.count=2", "nodes.transmitters=1", "receiver.gain_db=-10"];

    [Theory]
    [InlineData("lab", 25)]
    [InlineData("free", 25)]
    [InlineData("lab", 40)]
    public void The_share_that_leakage_leaves_the_surface_is_measured_and_named(string bench, int leakageDb)
    {
        string[] settings = [$"base={bench}", .. Leaking, $"simulation.self_leakage_db={leakageDb}"];
        using var lab = new Lab(settings);
        var share = lab.Calibrate().Measurement!.Quality.Nodes[0].SurfaceShare!.Value;

        // From the true paths: all in step as far as two states allow, against the leakage.
        var (truth, air) = (lab.TrueChannels(), lab.Simulator.Air);
        var swing = (lab.States[1, 0] - lab.States[0, 0]).Magnitude / 2;
        var bestPower = Math.Pow(2 / Math.PI * swing * truth.CascadeOf(0).ToArray().Sum(path => path.Magnitude), 2);
        var cascadePower = Units.Energy(truth.CascadeOf(0));
        var directPower = cascadePower * air.Room.DirectPower(0, false) / Units.Energy(air.Room.Cascade(0, 0, false, [0]));
        var leakagePower = Units.PowerFromDb(leakageDb) * (cascadePower + directPower);
        Assert.Equal(Units.ToDb(bestPower / (bestPower + leakagePower)), Units.ToDb(share), 3.0);

        Assert.Contains(lab.Rounds(1)[0].Recoveries, warning => warning.Contains("% for node 0", StringComparison.Ordinal));
        var findings = new List<Finding>();
        using var devices = Bench.Load("lab", settings).Connect();
        new Doctor(Bench.Load("lab", settings), findings.Add, Lab.Cancel).Examine(devices);
        Assert.Contains("Isolate", Assert.Single(findings, finding => finding.Check == "leakage").Text);
    }

    [Theory]
    [InlineData("simulation.tx_power_dbm=-10")]
    [InlineData("simulation.tx_power_dbm=-45")]
    public void No_leakage_is_named_where_there_is_none(string power)
    {
        for (var seed = 1; seed <= 5; seed++)
        {
            using var lab = new Lab([.. Lab.Small, "nodes.count=2", power, $"seed={seed}"]);
            Assert.Null(SurfaceShare.Warning(lab.Calibrate().Measurement!.Quality.Nodes.Select(node => node.SurfaceShare)));
        }
    }

    [Fact]
    public void A_phase_that_jumps_in_a_coherent_sweep_is_met_with_a_blind_one()
    {
        using var lab = new Lab(JumpingIn(30, 60), [.. Lab.Small, "nodes.count=2"]);
        var quality = lab.Calibrate().Measurement!.Quality;
        Assert.Equal(("blind", false), (quality.Method, quality.IsPoor));
    }

    [Fact]
    public void A_poor_calibration_is_a_warning_and_is_made_again_once_that_pays()
    {
        using var lab = new Lab(JumpingIn(30, 60), [.. Lab.Small, "nodes.count=2", "calibration.method=coherent"]);
        Assert.True(lab.Calibrate().Measurement!.Quality.IsPoorBeyondNoise);
        var rounds = lab.Rounds(100);
        Assert.Contains("The calibration is poor", rounds[0].Recoveries[0]);
        var again = Assert.Single(rounds, round => round.Delivery.Recalibrated);
        Assert.Contains("the calibration is poor", again.Recoveries[^1]);
        Assert.InRange(rounds[^1].PredictedNmseDb, -50, rounds[0].PredictedNmseDb - 3);
    }

    // Each of these captures arrives with a phase of its own.
    private static Tampering JumpingIn(int first, int end)
    {
        var (count, random) = (0, new SeededRandom(0, "jumps"));
        return new Tampering
        {
            OnReceive = (_, samples) =>
                Samples.Rotate(samples.Span, ++count >= first && count < end ? Math.Tau * random.NextDouble() : 0, 0),
        };
    }
}
