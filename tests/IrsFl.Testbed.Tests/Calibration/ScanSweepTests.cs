using IrsFl.Testbed.Calibration;
using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Experiments;

namespace IrsFl.Testbed.Tests.Calibration;

public sealed class ScanSweepTests(ITestOutputHelper output)
{
    private const string Scans = "simulation.board_scans=true";
    private static readonly string[] Small = [.. Lab.Small, "nodes.count=3", Scans];

    [Theory]
    [InlineData("lab", 5000, -28, -30)]
    [InlineData("free", -5000, -24, -26)]
    [Trait("Speed", "Slow")]
    public void A_scan_of_256_elements_takes_under_a_second(string bench, int clockPpm, double checkDb, double trueErrorDb)
    {
        using var lab = new Lab($"base={bench}", Scans, $"simulation.board_clock_ppm={clockPpm}", "simulation.dead_elements=0,140");
        var calibration = lab.Calibrate();
        var quality = calibration.Measurement!.Quality;
        output.WriteLine($"FIGURE {bench}: {quality.DurationS:F2} s, {quality.PredictionErrorDb:F1} dB on unseen patterns");
        Assert.Equal("scan", quality.Method);
        Assert.InRange(quality.DurationS, 0.4, 1);
        Assert.InRange(quality.PredictionErrorDb, -40, checkDb);
        Assert.Equal([0, 140], calibration.Surface.DeadElements);
        Assert.Equal(0, lab.Uplink.Control.Recovery.RetryCount);
        Assert.InRange(lab.Send(Lab.Gradients(8, 1000)).NmseDb, -50, -17);

        // The truth does not know of dead elements.
        using var whole = new Lab($"base={bench}", Scans, $"simulation.board_clock_ppm={clockPpm}", "seed=2");
        var (model, truth) = (whole.Calibrate().Channels, whole.TrueChannels());
        Assert.InRange(whole.ModelErrorDb(model), -40, trueErrorDb);
        Assert.Equal(0, whole.PlanLossDb(model, truth), Truth.PlanToleranceDb(roomCount: 1));
    }

    [Theory]
    [InlineData("nodes.count=1")]
    [InlineData("calibration.group_columns=3")]
    [InlineData("irs.profile=ideal-2bit")]
    [InlineData("simulation.direct_loss_db=100", "irs.profile=ideal")]
    [InlineData("simulation.switching_time_s=0.06")]
    [InlineData("base=free", "simulation.oscillator_ppm=20")]
    public void Other_benches_are_scanned_too(params string[] settings)
    {
        using var lab = new Lab([.. Small, .. settings]);
        var quality = lab.Calibrate().Measurement!.Quality;
        Assert.Equal("scan", quality.Method);
        Assert.InRange(quality.PredictionErrorDb, -60, -23);
    }

    [Fact]
    public void The_check_sees_a_profile_that_is_wrong_in_the_states_that_the_rows_do_not_use()
    {
        using var lab = new Lab([.. Small, "irs.profile=ideal-2bit", "simulation.element_spread_deg=20"]);
        Assert.InRange(lab.Calibrate().Measurement!.Quality.PredictionErrorDb, -20, 0);
    }

    [Fact]
    public void Only_the_rows_that_an_interferer_hit_are_scanned_again()
    {
        // A packet that falls between two soundings, or outside the scan, spoils nothing.
        var rescans = new List<PatternScan>();
        foreach (var seed in Enumerable.Range(1, 4))
        {
            var bench = Bench.Load("lab", [.. Small, "irs.rows=12", $"seed={seed}"]);
            PatternScan HitTheLongOne(PatternScan scan)
            {
                bench.Settings.Simulation.InterfererChance = scan.RowCount > 16 ? 1 : 0;
                return scan;
            }

            var (quality, scans) = Calibrate(bench, board => new UnreliableBoard(board) { Runs = HitTheLongOne });
            Assert.Equal("scan", quality.Method);
            Assert.InRange(quality.PredictionErrorDb, -45, -26);
            rescans.AddRange(scans.Skip(2));
        }

        Assert.NotEmpty(rescans);
        Assert.All(rescans, scan => Assert.InRange(scan.RowCount, 1, 16));
    }

    [Fact]
    public void A_scan_that_the_board_does_not_confirm_is_not_used()
    {
        var scanCount = 0;
        var (quality, scans) = Calibrate(
            Bench.Load("lab", Small),
            board => new UnreliableBoard(board)
            {
                // The second shows other rows than it should, which only the board knows.
                Runs = scan => ++scanCount == 2 ? scan with { Rows = new PaleyPatterns(4, 8, 1, 1, 1, 0) } : scan,
                AfterScan = number =>
                {
                    if (number == 2)
                    {
                        throw new DeviceFaultException(DeviceFault.PatternLost, "Restarted.");
                    }
                },
            }
        );
        Assert.Equal(3, scans.Count);
        Assert.InRange(quality.PredictionErrorDb, -45, -27);
    }

    [Theory]
    [InlineData("simulation.board_clock_ppm=-20000", "coherent")]
    [InlineData("simulation.wander_deg_per_root_s=400", "blind")]
    [InlineData("calibration.method=coherent", "coherent")]
    [InlineData("simulation.timestamps=false", "blind")]
    [Trait("Speed", "Slow")]
    public void Where_a_scan_will_not_do_the_patterns_are_set_one_by_one(string setting, string method)
    {
        using var lab = new Lab([.. Small, "irs.columns=3", setting]);
        var quality = lab.Calibrate().Measurement!.Quality;
        Assert.Equal(method, quality.Method);
        Assert.InRange(quality.PredictionErrorDb, -60, -20);
    }

    [Fact]
    public void A_scan_that_is_asked_for_fails_with_its_cause()
    {
        Refusal.Says(() => _ = new Lab("calibration.method=scan"), "calibration.method", "simulation.board_scans");
        using var lab = new Lab([.. Small, "calibration.method=scan", "simulation.receiver_antenna_gain_db=-30"]);
        Assert.Contains("steps were not found", Assert.Throws<DeviceFaultException>(lab.Calibrate).Message, StringComparison.Ordinal);
    }

    private static (CalibrationQuality Quality, List<PatternScan> Scans) Calibrate(Bench bench, Func<IIrsBoard, UnreliableBoard> wrap)
    {
        using var devices = bench.Connect();
        var board = wrap(devices.OpenBoard(Lab.Cancel));
        using var aggregator = bench.CreateAggregator(devices.OpenRadios(Lab.Cancel), board, null, Lab.Cancel);
        return (aggregator.Radio!.Surface.Calibrate(Lab.Cancel).Measurement!.Quality, board.Scans);
    }
}
