using System.Diagnostics;
using System.Globalization;
using IrsFl.Testbed;
using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Drivers.Serial;
using IrsFl.Testbed.Emulation;

namespace IrsFl.Drivers.Tests.Boards;

public sealed class ScanTests
{
    private static CancellationToken Cancel => TestContext.Current.CancellationToken;

    [Theory]
    [InlineData(16, 16, 1, 1, 264)]
    [InlineData(16, 16, 3, 5, 32)]
    [InlineData(1, 1, 4, 4, 4)]
    public void The_rows_make_columns_that_are_orthogonal_and_balanced(int rows, int columns, int height, int width, int rowCount)
    {
        var paley = new PaleyPatterns(rows, columns, height, width, 1, 0);
        Assert.Equal(rowCount, paley.RowCount);
        int[][] signs =
        [
            [.. Enumerable.Repeat(1, rowCount)],
            .. paley
                .Groups.Distinct()
                .Select(group => Enumerable.Range(0, rowCount).Select(row => paley.IsPlus(row, group) ? 1 : -1).ToArray()),
        ];
        for (var first = 0; first < signs.Length; first++)
        {
            Assert.All(signs[..first], second => Assert.Equal(0, signs[first].Zip(second, (a, b) => a * b).Sum()));
        }
    }

    [Theory]
    [InlineData(16, 16, 1)]
    [InlineData(7, 9, 3)]
    [InlineData(40, 1, 8)]
    public void The_ATmega_firmware_shows_each_step_on_time_at_its_shortest_dwell(int rows, int columns, int bits)
    {
        const double CyclesPerS = 16e6;
        using var avr = new AvrBoard(rows, columns, bits);
        using var board = LinkBoard.Open(avr.Port, EmulatedBoard.Options, Cancel);
        avr.NextLine();
        avr.Press('c');
        var limits = board.ScanLimits!;
        var random = new SeededRandom(1, "scans");
        byte[] reference = [.. Enumerable.Range(0, rows * columns).Select(_ => (byte)random.NextIndex(1 << bits))];
        var top = (byte)((1 << bits) - 1);
        PatternScan[] scans =
        [
            new(new PaleyPatterns(rows, columns, 1, 1, top, 0), reference, limits.ShortestDwellS) { RowsPerReference = 100 },
            new(new PaleyPatterns(rows, columns, 3, 2, 0, 1), reference, 0.003)
            {
                FirstRow = 3,
                RowCount = 9,
                LeadInSteps = 32,
            },
        ];
        foreach (var scan in scans)
        {
            board.LoadScan(scan, Cancel);
            board.StartScan(limits.ShortestDelayS, Cancel);
            var offsetsS = new double[scan.StepCount];
            for (var step = 0; step < scan.StepCount; step++)
            {
                var fields = avr.NextLine().Split(' ');
                Assert.Equal(PatternCodec.ToHex(scan.PatternAt(step), 1 << bits), fields[0]);
                offsetsS[step] = (long.Parse(fields[1], CultureInfo.InvariantCulture) / CyclesPerS) - (step * scan.DwellS);
            }

            Assert.InRange(offsetsS.Max() - offsetsS.Min(), 0, 15e-6);
            board.ConfirmScan(Cancel);
            Assert.Equal(reference, board.ReadPattern(Cancel));
        }
    }

    [Fact]
    public void The_ATmega_firmware_owns_up_to_late_steps_and_to_a_reset()
    {
        using var avr = new AvrBoard(16, 16, 1);
        using var board = LinkBoard.Open(avr.Port, EmulatedBoard.Options, Cancel);
        var scan = Scan(board.ScanLimits!.ShortestDwellS);
        Assert.InRange(scan.DwellS, 0.00125, 0.0013);
        board.LoadScan(scan, Cancel);
        board.StartScan(board.ScanLimits.ShortestDelayS, Cancel);
        for (var reading = 0; reading < 3; reading++)
        {
            board.ReadPattern(Cancel);
        }

        Assert.Equal(DeviceFault.Late, Assert.Throws<DeviceFaultException>(() => board.ConfirmScan(Cancel)).Fault);

        board.StartScan(0.01, Cancel);
        avr.Press('r');
        Assert.Equal(DeviceFault.PatternLost, Assert.Throws<DeviceFaultException>(() => board.ConfirmScan(Cancel)).Fault);
    }

    [Fact]
    public void The_emulated_board_hands_over_each_step_with_its_time_and_takes_back_those_of_a_scan_cut_short()
    {
        var timeline = new RecordedTimeline { Clock = Stopwatch.StartNew() };
        using var emulated = new EmulatedBoard(latch => new LinkFirmware(16, 16, 1, latch, new LinkScanner(timeline, 1000)));
        using var board = LinkBoard.Open(emulated.Port, EmulatedBoard.Options, Cancel);
        var scan = Scan(0.0003);
        board.LoadScan(scan, Cancel);
        var calledS = timeline.NowS;
        board.StartScan(0.02, Cancel);
        var returnedS = timeline.NowS;
        board.ConfirmScan(Cancel);
        var switches = timeline.Switches;
        Assert.Equal(Enumerable.Range(0, 13 + 1 + (2 * 264)).Select(scan.PatternAt), switches.Select(step => step.States));
        Assert.InRange(switches[0].TimeS - (0.02 / 1.001), calledS, returnedS);
        Assert.Equal(541 * 0.0003 / 1.001, switches[^1].TimeS - switches[0].TimeS, 1e-9);

        board.LoadScan(scan with { DwellS = 0.003 }, Cancel);
        board.StartScan(0.02, Cancel);
        board.SetPattern(new byte[256], Cancel);
        Assert.InRange(switches[^1].TimeS, 0, timeline.NowS);
        Assert.Contains("of its scan's 542 steps", Assert.Throws<DeviceFaultException>(() => board.ConfirmScan(Cancel)).Message);
        Assert.Throws<DeviceFaultException>(() => board.LoadScan(Scan(0.000299), Cancel));
    }

    [Fact]
    public void A_board_without_the_feature_says_that_it_cannot_scan()
    {
        using var emulated = new EmulatedBoard(latch => new LinkFirmware(16, 16, 1, latch));
        using var board = LinkBoard.Open(emulated.Port, EmulatedBoard.Options, Cancel);
        Assert.Null(board.ScanLimits);
        Assert.Equal(DeviceFault.Unsupported, Assert.Throws<DeviceFaultException>(() => board.LoadScan(Scan(1), Cancel)).Fault);
    }

    private static PatternScan Scan(double dwellS) => new(new PaleyPatterns(16, 16, 1, 1, 0, 1), new byte[256], dwellS);
}
