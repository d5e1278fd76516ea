using IrsFl.Testbed.Devices;
using static IrsFl.Testbed.Drivers.Serial.LinkFraming;

namespace IrsFl.Testbed.Emulation;

/// <summary>The part of a link board's firmware that scans, on a clock that runs so many ppm fast.</summary>
internal sealed class LinkScanner(ISwitchTimeline timeline, double clockErrorPpm = LinkScanner.CrystalErrorPpm)
{
    public const uint ShortestDwellUs = 300;
    public const int RequestBytes = 27;

    // That of a plain crystal. No board shares the radios' reference.
    private const double CrystalErrorPpm = 50;
    private PatternScan? _scan;
    private double[] _stepTimesS = [];
    private double? _stoppedAtS;

    /// <summary>The step that the surface shows, or null if the last pattern latched was none of a scan's.</summary>
    public byte[]? Showing => _stoppedAtS is null && StepsLatched is > 0 and var count ? _scan!.PatternAt(count - 1) : null;

    private int StepsLatched
    {
        get
        {
            var untilS = _stoppedAtS ?? timeline.NowS;
            return _stepTimesS.Count(timeS => timeS <= untilS);
        }
    }

    /// <summary>Reads a SCAN's data. Null if it has a bad argument.</summary>
    public static (PatternScan Scan, double DelayS)? Parse(byte[] data, IrsDescription board, byte[] reference)
    {
        var groupRows = UInt16At(data, 0);
        var groupColumns = UInt16At(data, 2);
        var delayS = UInt32At(data, 17) / 1e6;
        if (groupRows == 0 || groupColumns == 0 || delayS > ScanLimits.LongestDelayS)
        {
            return null;
        }

        var rows = new PaleyPatterns(board.Rows, board.Columns, groupRows, groupColumns, plus: data[4], minus: data[5]);
        var scan = new PatternScan(rows, reference, DwellS: UInt32At(data, 21) / 1e6)
        {
            FirstRow = UInt16At(data, 6),
            RowCount = UInt16At(data, 8),
            RowsPerReference = UInt16At(data, 10),
            LeadInSteps = data[12],
            LeadInCode = UInt32At(data, 13),
        };
        return scan.Suits(board, new ScanLimits(ShortestDwellUs / 1e6, 0)) ? (scan, delayS) : null;
    }

    /// <summary>Call <see cref="Stop"/> first.</summary>
    public void Start(PatternScan scan, double delayS)
    {
        // Made before the clock is read, so that the delay need not cover it.
        byte[][] patterns = [.. Enumerable.Range(0, scan.StepCount).Select(scan.PatternAt)];
        var startS = timeline.NowS;
        _scan = scan;
        _stoppedAtS = null;
        _stepTimesS = new double[patterns.Length];
        for (var step = 0; step < patterns.Length; step++)
        {
            _stepTimesS[step] = startS + ((delayS + (step * scan.DwellS)) / (1 + (clockErrorPpm / 1e6)));
            timeline.SwitchAt(_stepTimesS[step], patterns[step]);
        }
    }

    /// <summary>Ends the scan, and returns what that leaves on the surface: its last step, or else the pattern given.</summary>
    public byte[] Stop(byte[] latchedBefore)
    {
        if (_scan is null || _stoppedAtS is not null)
        {
            return latchedBefore;
        }

        _stoppedAtS = timeline.NowS;
        var left = StepsLatched is > 0 and var count ? _scan.PatternAt(count - 1) : latchedBefore;
        timeline.SwitchAt(_stoppedAtS.Value, left);
        return left;
    }

    /// <summary>Call <see cref="Stop"/> first.</summary>
    public void Forget()
    {
        _scan = null;
        _stepTimesS = [];
    }

    /// <summary>The reply to SCAN_STATUS. No step of this board is ever late.</summary>
    public byte[] Status()
    {
        var stepsLatched = StepsLatched;
        var isRunning = _stoppedAtS is null && stepsLatched < _stepTimesS.Length;
        return [isRunning ? (byte)1 : (byte)0, .. UInt16(stepsLatched), .. UInt32(0)];
    }
}
