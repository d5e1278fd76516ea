using System.Diagnostics;
using IrsFl.Testbed.Devices;
using static IrsFl.Testbed.Drivers.Serial.LinkFraming;

namespace IrsFl.Testbed.Drivers.Serial;

/// <summary>The host's side of SCAN and SCAN_STATUS.</summary>
internal sealed partial class LinkBoard : IScanningBoard
{
    // A ceramic resonator or an RC oscillator can be this slow.
    private const double SlowestClockRatio = 1.02;
    private PatternScan? _loadedScan;
    private StartedScan? _startedScan;

    public ScanLimits? ScanLimits { get; private set; }

    public void LoadScan(PatternScan scan, CancellationToken cancellation)
    {
        PatternCodec.Check(scan.Reference, Description);
        var limits = ScanLimits ?? throw Unsupported("the board's firmware cannot scan");
        if (!scan.Suits(Description, limits))
        {
            throw Unsupported(
                Invariant($"the scan does not suit this board, whose shortest dwell is {limits.ShortestDwellS * 1e3:G4} ms")
            );
        }

        Stage(Pack(scan.Reference), cancellation);
        _loadedScan = scan;
    }

    public void StartScan(double delayS, CancellationToken cancellation)
    {
        var scan = _loadedScan ?? throw new InvalidOperationException("No scan is loaded.");
        ArgumentOutOfRangeException.ThrowIfLessThan(delayS, ScanLimits!.ShortestDelayS);
        ArgumentOutOfRangeException.ThrowIfGreaterThan(delayS, ScanLimits.LongestDelayS);
        _startedScan = null;
        byte[] request =
        [
            .. UInt16(scan.Rows.GroupRows),
            .. UInt16(scan.Rows.GroupColumns),
            scan.Rows.Plus,
            scan.Rows.Minus,
            .. UInt16(scan.FirstRow),
            .. UInt16(scan.RowCount),
            .. UInt16(Math.Min(scan.RowsPerReference, scan.RowCount)),
            (byte)scan.LeadInSteps,
            .. UInt32(scan.LeadInCode),
            .. UInt32(Microseconds(delayS)),
            .. UInt32(Microseconds(scan.DwellS)),
            .. UInt16(Crc(Pack(scan.Reference))),
        ];
        var stepCount = UInt16At(Require(LinkCommand.Scan, request, 2, cancellation), 0);
        if (stepCount != scan.StepCount)
        {
            throw Unsupported(Invariant($"the board counts {stepCount} steps in a scan of {scan.StepCount}"));
        }

        _startedScan = new StartedScan(scan, Stopwatch.GetTimestamp(), delayS + scan.DurationS);
    }

    public void ConfirmScan(CancellationToken cancellation)
    {
        var (scan, timestamp, lengthS) = _startedScan ?? throw new InvalidOperationException("No scan was started.");
        Deadline.Pause((lengthS * SlowestClockRatio) - Stopwatch.GetElapsedTime(timestamp).TotalSeconds, cancellation);

        var patience = new Deadline(PatienceS);
        var status = Require(LinkCommand.ScanStatus, [], 7, cancellation);
        while (status[0] != 0 && !patience.HasPassed)
        {
            Deadline.Pause(0.05, cancellation);
            status = Require(LinkCommand.ScanStatus, [], 7, cancellation);
        }

        var stepsLatched = UInt16At(status, 1);
        if (stepsLatched != scan.StepCount)
        {
            throw new DeviceFaultException(
                DeviceFault.PatternLost,
                Invariant($"{Line.Name}: the board showed {stepsLatched} of its scan's {scan.StepCount} steps.")
            );
        }

        var latenessUs = UInt32At(status, 3);
        if (latenessUs > Microseconds(scan.ToleratedLatenessS))
        {
            throw new DeviceFaultException(
                DeviceFault.Late,
                Invariant($"{Line.Name}: a step of the scan came {latenessUs} us late, in a dwell of {Microseconds(scan.DwellS)} us.")
            );
        }
    }

    private static uint Microseconds(double seconds) => (uint)Math.Round(seconds * 1e6);

    private sealed record StartedScan(PatternScan Scan, long Timestamp, double LengthS);
}
