using IrsFl.Testbed.Devices;

namespace IrsFl.Testbed.Tests.Calibration;

/// <summary>The simulated board, with a test's own doings before each pattern and after each scan.</summary>
internal sealed class UnreliableBoard(IIrsBoard board) : IScanningBoard
{
    private readonly IScanningBoard _inner = (IScanningBoard)board;
    private int _setCount;

    /// <summary>Takes the call's number, from 1.</summary>
    public Action<int> BeforeSet { get; init; } = _ => { };

    /// <summary>Takes the scan's number, from 1.</summary>
    public Action<int> AfterScan { get; init; } = _ => { };

    /// <summary>What the board runs when it is told to run a scan.</summary>
    public Func<PatternScan, PatternScan> Runs { get; init; } = scan => scan;

    public List<PatternScan> Scans { get; } = [];

    public IrsDescription Description => _inner.Description;

    public ScanLimits? ScanLimits => _inner.ScanLimits;

    public void SetPattern(ReadOnlySpan<byte> states, CancellationToken cancellation)
    {
        BeforeSet(++_setCount);
        _inner.SetPattern(states, cancellation);
    }

    public byte[] ReadPattern(CancellationToken cancellation) => _inner.ReadPattern(cancellation);

    public void LoadScan(PatternScan scan, CancellationToken cancellation)
    {
        Scans.Add(scan);
        _inner.LoadScan(Runs(scan), cancellation);
    }

    public void StartScan(double delayS, CancellationToken cancellation) => _inner.StartScan(delayS, cancellation);

    public void ConfirmScan(CancellationToken cancellation)
    {
        _inner.ConfirmScan(cancellation);
        AfterScan(Scans.Count);
    }

    public void Dispose() => _inner.Dispose();
}
