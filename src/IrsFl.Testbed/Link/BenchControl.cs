using System.Text.Json.Serialization;
using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Link;

/// <summary>What the control has learnt, for a later process.</summary>
internal sealed record ControlState(LinkState Link, [property: JsonPropertyName("sounder")] CsiMemory Csi);

/// <summary>The server's side of a bench: the link, its CSI, its recovery from faults, and the board.</summary>
internal sealed class BenchControl
{
    private readonly IIrsBoard? _board;

    public BenchControl(
        RadioLink link,
        IIrsBoard? board,
        CalibrationSettings calibration,
        AggregationSettings aggregation,
        Observer observer
    )
    {
        Link = link;
        Observer = observer;
        _board = board;
        Csi = new CsiTracker(this, calibration, aggregation);
        Recovery = new Recovery(this, aggregation.Attempts);
        link.Slips.Slipped += Recovery.NoteSlip;
        link.Slips.RadioLost += () => Csi.Degrade(CsiState.Lost);
    }

    public RadioLink Link { get; }

    public CsiTracker Csi { get; }

    public Recovery Recovery { get; }

    /// <summary>Null when there is no surface to drive.</summary>
    public IrsDescription? Board => _board?.Description;

    /// <summary>Null unless the board can step through patterns by itself.</summary>
    public ScanLimits? ScanLimits => (_board as IScanningBoard)?.ScanLimits;

    /// <summary>The pattern that the board is known to hold.</summary>
    public byte[]? Pattern { get; private set; }

    public Observer Observer { get; }

    /// <summary>How often the board has lost a pattern. What was measured just before may be wrong.</summary>
    public int PatternLossCount { get; private set; }

    public ControlState State => new(Link.State, Csi.Memory);

    public void Restore(ControlState state, CancellationToken cancellation)
    {
        Link.Restore(state.Link, cancellation);
        Csi.Restore(state.Csi);
    }

    /// <summary>
    /// Does some work. If the continuous streams cannot be held meanwhile, the radios fall back to bursts and it is done again.
    /// </summary>
    public T WithFallback<T>(Func<T> work)
    {
        try
        {
            return work();
        }
        catch (DeviceFaultException) when (Link.Radios.MaySlip && Link.Slips.Failure is not null)
        {
            Link.Radios.FallBackToBursts();
            Link.Tracks = [];
            Link.Lead.Growth = 1;
            Link.Recorder?.RejectAll(DeviceFault.Underflow);
            Csi.Forget();
            Observer.Log.Warning("{Warning:l}", Link.Slips.Warning);
            return work();
        }
    }

    /// <summary>A node has joined, with its radio as it was tuned. It is set up as the others are, and all are acquired anew.</summary>
    public void AdmitNewcomers()
    {
        Csi.Degrade(CsiState.Lost);
        if (Link.Slips.Failure is not null)
        {
            Link.Radios.FallBackToBursts();
        }

        Link.Radios.Nodes.ChangeGains(Link.Radios.Gains.TransmitDb);
    }

    /// <summary>Sets the board, unless it is known to hold this pattern.</summary>
    public void Show(byte[] pattern, CancellationToken cancellation)
    {
        if (!Holds(pattern))
        {
            NotePattern(null);
            _board!.SetPattern(pattern, cancellation);
            NotePattern(pattern);
        }
    }

    public void ShowWithRetries(byte[] pattern, CancellationToken cancellation) =>
        Recovery.Attempt("Setting the board", () => Show(pattern, cancellation), cancellation);

    public void AcquireWithRetries(CancellationToken cancellation) =>
        Recovery.Attempt("Acquisition", () => Csi.Acquire(cancellation), cancellation);

    /// <summary>
    /// Makes the CSI fresh, with retries, and has the board confirm its pattern: one that restarted would look like a new room.
    /// </summary>
    public void Prepare(string task, CsiDemand demand, CancellationToken cancellation)
    {
        void Try()
        {
            Csi.Refresh(demand, cancellation);
            Confirm(cancellation);
        }

        Recovery.Attempt(task, Try, cancellation);
    }

    /// <summary>Whether there is nothing to set.</summary>
    public bool Holds(byte[] pattern) => _board is null || (Pattern is not null && pattern.SequenceEqual(Pattern));

    /// <summary>How recordings name a pattern.</summary>
    public string? HexOf(byte[]? pattern) =>
        pattern is null || Board is null ? null : PatternCodec.ToHex(pattern, Board.StateCount);

    public void LoadScan(PatternScan scan, CancellationToken cancellation) =>
        ((IScanningBoard)_board!).LoadScan(scan, cancellation);

    public void StartScan(double delayS, CancellationToken cancellation)
    {
        NotePattern(null);
        ((IScanningBoard)_board!).StartScan(delayS, cancellation);
    }

    /// <summary>Returns if the board showed every step on time.</summary>
    public void ConfirmScan(PatternScan scan, CancellationToken cancellation)
    {
        ((IScanningBoard)_board!).ConfirmScan(cancellation);
        NotePattern(scan.Reference);
    }

    public byte[] CurrentPattern(CancellationToken cancellation) => Pattern ?? _board?.ReadPattern(cancellation) ?? [];

    /// <summary>Asks the board whether it still holds what it was given.</summary>
    public void Confirm(CancellationToken cancellation)
    {
        if (_board is not null && Pattern is not null && !_board.ReadPattern(cancellation).SequenceEqual(Pattern))
        {
            throw new DeviceFaultException(DeviceFault.PatternLost, "The board no longer holds the pattern that it was given.");
        }
    }

    /// <summary>After these faults the board's pattern is not known.</summary>
    public void NoteFault(DeviceFault fault)
    {
        PatternLossCount += fault == DeviceFault.PatternLost ? 1 : 0;
        if (_board is not null && fault is DeviceFault.PatternLost or DeviceFault.NoAnswer)
        {
            NotePattern(null);
        }
    }

    private void NotePattern(byte[]? pattern)
    {
        Pattern = pattern;
        Link.PatternHex = HexOf(pattern);
        Csi.Degrade(CsiState.Stale);
    }
}
