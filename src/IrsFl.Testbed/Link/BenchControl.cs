using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Link;

/// <summary>The radios and the board together, with what to do when one of them fails: try again, and at last say why.</summary>
internal sealed class BenchControl(
    RadioLink link,
    IIrsBoard? board,
    CalibrationSettings calibration,
    AggregationSettings aggregation,
    Observer observer
)
{
    private byte[]? _pattern;

    public RadioLink Link { get; } = link;

    /// <summary>Null when there is no surface to drive.</summary>
    public IrsDescription? Board => board?.Description;

    public Observer Observer { get; } = observer;

    public double ToleranceRadians { get; } = double.DegreesToRadians(aggregation.ToleranceDeg);

    /// <summary>Faults that were followed by another try.</summary>
    public int RetryCount { get; private set; }

    /// <summary>How often the board has lost a pattern. What was measured just before may be wrong.</summary>
    public int PatternLossCount { get; private set; }

    /// <summary>Sets the board, unless it is known to hold this pattern.</summary>
    public void Show(byte[] pattern, CancellationToken cancellation)
    {
        if (board is not null && (_pattern is null || !pattern.SequenceEqual(_pattern)))
        {
            _pattern = null;
            board.SetPattern(pattern, cancellation);
            (_pattern, Link.PatternHex) = (pattern, PatternCodec.ToHex(pattern, board.Description.StateCount));
        }
    }

    /// <summary>Asks the board whether it still holds what it was given.</summary>
    public void Confirm(CancellationToken cancellation)
    {
        if (board is not null && _pattern is not null && !board.ReadPattern(cancellation).SequenceEqual(_pattern))
        {
            throw new DeviceFaultException(DeviceFault.PatternLost, "The board no longer holds the pattern that it was given.");
        }
    }

    public Sounding Sound(string purpose, CancellationToken cancellation)
    {
        var sounding = Sounding.Take(Link, calibration.PilotSymbols, purpose, cancellation);
        sounding.CheckSteady(ToleranceRadians);
        return sounding;
    }

    /// <summary>Does the work, again after each fault that may pass, a bounded number of times.</summary>
    public T Attempt<T>(string task, Func<T> work, CancellationToken cancellation)
    {
        var needsAlignment = false;
        for (var attempt = 1; ; attempt++)
        {
            try
            {
                cancellation.ThrowIfCancellationRequested();
                if (needsAlignment)
                {
                    Link.Realign(cancellation);
                    needsAlignment = false;
                }

                return work();
            }
            catch (DeviceFaultException fault) when (fault.IsTransient)
            {
                needsAlignment |= fault.Fault == DeviceFault.ReferenceUnlocked;
                PatternLossCount += fault.Fault == DeviceFault.PatternLost ? 1 : 0;
                _pattern = fault.Fault is DeviceFault.PatternLost or DeviceFault.NoAnswer ? null : _pattern;
                if (attempt >= aggregation.Attempts)
                {
                    throw Explain(Invariant($"{task} failed {attempt} times"), fault, cancellation);
                }

                RetryCount++;
                Observer.Log.Warning("{Task:l}, try {Attempt}: {Cause:l} ({Fault})", task, attempt, fault.Message, fault.Fault);
            }
        }
    }

    /// <summary>The final error. When a check failed, each node sends alone to find the one at fault.</summary>
    public DeviceFaultException Explain(string failure, DeviceFaultException last, CancellationToken cancellation)
    {
        var findings = new List<string>();
        try
        {
            for (var node = 0; last.Fault == DeviceFault.CheckFailed && node < Link.NodeCount; node++)
            {
                findings.AddRange(NodeProbe.Take(Link, node, cancellation).Finding(Link.Grid) is { } finding ? [finding] : []);
            }
        }
        catch (DeviceFaultException fault)
        {
            Observer.Log.Warning("The nodes could not be probed one by one: {Cause:l}", fault.Message);
        }

        return new DeviceFaultException(
            last.Fault,
            findings is [] ? $"{failure}. {last.Message}" : $"{failure}: {string.Join("; ", findings)}.",
            last
        );
    }
}
