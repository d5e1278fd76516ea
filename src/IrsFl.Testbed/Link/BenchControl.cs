using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Link;

/// <summary>What the control has learnt, for a later process.</summary>
internal sealed record ControlState(LinkState Link, SounderState Sounder);

/// <summary>The radios and the board together, with what to do when one of them fails: try again, and at last say why.</summary>
internal sealed class BenchControl
{
    // A shared band is busy again and again, and says nothing of the bench.
    private const int PatienceWithInterference = 8;
    private readonly IIrsBoard? _board;
    private readonly int _attempts;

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
        _attempts = aggregation.Attempts;
        Acquisition = new Acquisition(this);
        Sounder = new Sounder(this, calibration);
    }

    public RadioLink Link { get; }

    public Acquisition Acquisition { get; }

    public Sounder Sounder { get; }

    /// <summary>Null when there is no surface to drive.</summary>
    public IrsDescription? Board => _board?.Description;

    /// <summary>Null unless the board can step through patterns by itself.</summary>
    public ScanLimits? ScanLimits => (_board as IScanningBoard)?.ScanLimits;

    /// <summary>The pattern that the board is known to hold.</summary>
    public byte[]? Pattern { get; private set; }

    public Observer Observer { get; }

    /// <summary>Faults that were followed by another try.</summary>
    public int RetryCount { get; private set; }

    /// <summary>How often the board has lost a pattern. What was measured just before may be wrong.</summary>
    public int PatternLossCount { get; private set; }

    public ControlState State
    {
        get => new(Link.State, Sounder.State);
        set
        {
            Link.State = value.Link;
            Sounder.State = value.Sounder;
            Acquisition.DoubtRestoredTracks();
        }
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
        Attempt("Setting the board", () => Show(pattern, cancellation), cancellation);

    public void AcquireWithRetries(CancellationToken cancellation) =>
        Attempt("Acquisition", () => Acquisition.Ensure(cancellation), cancellation);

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

    /// <summary>Counts and logs a fault in a part of some work, which the caller does again.</summary>
    public void NoteRepeat(string part, DeviceFaultException fault)
    {
        RetryCount++;
        Observer.Log.Warning("{Task:l} is measured again: {Cause:l} ({Fault})", part, fault.Message, fault.Fault);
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

    /// <summary>
    /// Does the work, again after each fault that may pass, a bounded number of times. When faults recur, the transmitters are
    /// acquired anew, and the final error names any that acquisition could not find.
    /// </summary>
    public T Attempt<T>(string task, Func<T> work, CancellationToken cancellation) =>
        Attempt(task, work, mayAcquire: true, cancellation);

    public void Attempt(string task, Action work, CancellationToken cancellation) =>
        Attempt(
            task,
            () =>
            {
                work();
                return true;
            },
            cancellation
        );

    /// <summary>The same for acquisition's own bursts.</summary>
    public T Retry<T>(string task, Func<T> work, CancellationToken cancellation) =>
        Attempt(task, work, mayAcquire: false, cancellation);

    /// <summary>The final error, with what the last acquisition found if a check failed.</summary>
    public DeviceFaultException Explain(string failure, DeviceFaultException last)
    {
        string[] findings =
            last.Fault == DeviceFault.CheckFailed
                ? [.. Acquisition.Probes.Select(probe => probe.Finding()).OfType<string>()]
                : [];
        var message = findings is [] ? $"{failure}. {last.Message}" : $"{failure}: {string.Join("; ", findings)}.";
        return new DeviceFaultException(last.Fault, message, last);
    }

    private T Attempt<T>(string task, Func<T> work, bool mayAcquire, CancellationToken cancellation)
    {
        var (failures, interferences) = (0, 0);
        var needsAlignment = false;
        while (true)
        {
            try
            {
                cancellation.ThrowIfCancellationRequested();
                if (needsAlignment)
                {
                    Link.Radios.Realign(cancellation);
                    Acquisition.Doubt();
                    needsAlignment = false;
                }

                return work();
            }
            catch (DeviceFaultException fault) when (fault.IsTransient)
            {
                NoteFault(fault.Fault);
                needsAlignment |= fault.Fault == DeviceFault.ReferenceUnlocked;
                var isInterference = fault.Fault == DeviceFault.Interference;
                var count = isInterference ? ++interferences : ++failures;
                var isLast = count >= (isInterference ? PatienceWithInterference * _attempts : _attempts);
                // A wrong track can show as any fault: one whose delay has run away makes every burst late.
                if (mayAcquire && (isLast || (isInterference ? count % PatienceWithInterference == 0 : count > 1)))
                {
                    Acquisition.Doubt();
                }

                if (isLast)
                {
                    throw Explain(Invariant($"{task} failed {failures + interferences} times"), fault);
                }

                RetryCount++;
                Observer.Log.Warning(
                    "{Task:l}, try {Attempt}: {Cause:l} ({Fault})",
                    task,
                    failures + interferences,
                    fault.Message,
                    fault.Fault
                );
            }
        }
    }

    private void NotePattern(byte[]? pattern)
    {
        Pattern = pattern;
        Link.PatternHex = HexOf(pattern);
    }

    private void NoteFault(DeviceFault fault)
    {
        if (fault == DeviceFault.PatternLost)
        {
            PatternLossCount++;
        }
        else
        {
            Link.Recorder?.Reject(fault);
        }

        Pattern = fault is DeviceFault.PatternLost or DeviceFault.NoAnswer ? null : Pattern;
    }
}
