using IrsFl.Testbed.Devices;

namespace IrsFl.Testbed.Link;

/// <summary>How often one piece of work has failed.</summary>
/// <param name="task">What messages call it.</param>
internal sealed class Tries(string task)
{
    public string Task => task;

    public int Failures { get; set; }

    /// <summary>By an interferer or a fade.</summary>
    public int Disturbances { get; set; }

    public int Count => Failures + Disturbances;
}

/// <summary>
/// What follows a fault: another try, a new acquisition when faults recur, and after a bounded number of tries an error that names
/// any node that acquisition could not find.
/// </summary>
internal sealed class Recovery(BenchControl control, int attempts)
{
    // A shared band is busy again and again, and a moving room fades again and again. Neither says anything of the bench.
    private const int Patience = 8;
    private bool _needsAlignment;

    /// <summary>Faults that were followed by another try.</summary>
    public int RetryCount { get; private set; }

    /// <summary>Does work that needs the air or the board to itself, again after each fault that may pass.</summary>
    public void Attempt(Tries tries, Action work, CancellationToken cancellation, bool isProbe = false)
    {
        while (true)
        {
            try
            {
                cancellation.ThrowIfCancellationRequested();
                if (_needsAlignment)
                {
                    control.Link.Radios.Realign(cancellation);
                    _needsAlignment = false;
                }

                work();
                return;
            }
            catch (DeviceFaultException fault) when (fault.IsTransient)
            {
                Note(tries, fault, isProbe);
            }
        }
    }

    public void Attempt(string task, Action work, CancellationToken cancellation) => Attempt(new Tries(task), work, cancellation);

    public T Attempt<T>(string task, Func<T> work, CancellationToken cancellation, bool isProbe = false)
    {
        T result = default!;
        Attempt(new Tries(task), () => result = work(), cancellation, isProbe);
        return result;
    }

    /// <summary>
    /// Counts and logs a fault, and throws if that was the last try. A probe's faults say nothing against the tracks.
    /// </summary>
    public void Note(Tries tries, DeviceFaultException fault, bool isProbe = false)
    {
        control.NoteFault(fault.Fault);
        if (fault.Fault != DeviceFault.PatternLost)
        {
            control.Link.Checks.Reject(fault.Fault);
        }

        var isDisturbance =
            fault.Fault == DeviceFault.Interference
            || (fault.Fault == DeviceFault.CheckFailed && control.Link.PresentTracks.Any(track => track.IsFading));
        var count = isDisturbance ? ++tries.Disturbances : ++tries.Failures;
        var isLast = count >= (isDisturbance ? Patience * attempts : attempts);
        _needsAlignment |= fault.Fault == DeviceFault.ReferenceUnlocked;
        // A wrong track can show as any fault: one whose delay has run away makes every burst late.
        if (_needsAlignment || (!isProbe && (isLast || (isDisturbance ? count % Patience == 0 : count > 1))))
        {
            control.Csi.Degrade(CsiState.Lost);
        }

        if (isLast)
        {
            throw Explain(Invariant($"{tries.Task} failed {tries.Count} times"), fault);
        }

        RetryCount++;
        control.Observer.Log.Warning(
            "{Task:l}, try {Attempt}: {Cause:l} ({Fault})",
            tries.Task,
            tries.Count,
            fault.Message,
            fault.Fault
        );
    }

    /// <summary>Counts and logs a fault in a part of some work, which the caller does again.</summary>
    public void NoteRepeat(string part, DeviceFaultException fault)
    {
        RetryCount++;
        control.Observer.Log.Warning("{Task:l} is measured again: {Cause:l} ({Fault})", part, fault.Message, fault.Fault);
    }

    /// <summary>Counts and logs a slip. It is how such streams are, so it is no warning and uses up no try.</summary>
    public void NoteSlip(Slips.Slip slip)
    {
        RetryCount++;
        control.Observer.Log.Information("The sample count of {Radio:l} slipped by {Samples}", slip.Radio, slip.Samples);
    }

    /// <summary>The final error, with what the last acquisition found if a check failed.</summary>
    public DeviceFaultException Explain(string failure, DeviceFaultException last)
    {
        var probes = control.Csi.Probes.Where(probe => control.Link.Radios.IsPresent(probe.Transmitter)).ToArray();
        var unheard = last.Fault == DeviceFault.CheckFailed ? Array.FindAll(probes, probe => !probe.IsHeard) : [];
        if (unheard is [])
        {
            return new DeviceFaultException(last.Fault, $"{failure}. {last.Message}", last) { Node = last.Node };
        }

        // If none is heard, or the receiver clips, the fault is the receiver's.
        var findings = string.Join("; ", unheard.Select(probe => probe.Finding()));
        return new DeviceFaultException(last.Fault, $"{failure}: {findings}.", last)
        {
            Node = unheard.Length < probes.Length && !unheard[0].IsClipped ? unheard[0].Transmitter : null,
        };
    }
}
