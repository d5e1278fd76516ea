using IrsFl.Testbed.Devices;

namespace IrsFl.Testbed.Link.Slots;

/// <summary>
/// Keeps the air busy: it grants slots a lead time ahead, and deals with each as it comes back. A slot that fails waits again,
/// while the others go on. Whatever needs the air to itself, such as a sounding, waits until all slots are back.
/// </summary>
internal sealed class Scheduler : IDisposable
{
    private readonly BenchControl _control;
    private readonly RadioLink _link;
    private readonly string _task;
    private readonly ISlotSource _source;
    private readonly CancellationToken _cancellation;

    // A slot that is in neither of these is done.
    private readonly Queue<Entry> _waiting = [];
    private readonly List<(Flight Flight, Entry Entry)> _inFlight = [];
    private SlotQueue _queue;

    // How long the last slot that came back took to deal with.
    private long _busyTicks;

    private Scheduler(BenchControl control, string task, ISlotSource source, CancellationToken cancellation)
    {
        (_control, _link, _task, _source, _cancellation) = (control, control.Link, task, source, cancellation);
        _queue = SlotQueue.For(_link, cancellation);
    }

    private bool HasWork => _waiting.Count > 0 || _source.HasNext;

    /// <summary>Returns when the source has no more slots and all are done.</summary>
    /// <param name="control">The bench.</param>
    /// <param name="task">What messages call the work.</param>
    /// <param name="source">The slots.</param>
    /// <param name="cancellation">Stops the transmitters.</param>
    /// <exception cref="DeviceFaultException">
    /// A slot failed at every try, or a device is gone. The transmitters are stopped.
    /// </exception>
    public static void Run(BenchControl control, string task, ISlotSource source, CancellationToken cancellation)
    {
        using var scheduler = new Scheduler(control, task, source, cancellation);
        while (scheduler.HasWork || scheduler._inFlight.Count > 0)
        {
            cancellation.ThrowIfCancellationRequested();
            scheduler.Step();
        }
    }

    public void Dispose() => _queue.Dispose();

    private void Step()
    {
        if (_inFlight.Count == 0)
        {
            // What goes wrong here counts against the slot that waits for it.
            _control.Recovery.Attempt(FirstTries(), Prepare, _cancellation);
        }

        Entry? ended = null;
        try
        {
            var mayGrant = HasWork && _source.IsReady && _control.Csi.State != CsiState.Lost && !_link.Slips.IsSearchDue;
            if (_inFlight.Count == 0 || (mayGrant && _queue.WaitForRoom(_source.GapTicks, _busyTicks)))
            {
                Grant();
                return;
            }

            var flight = _queue.WaitForEnd();
            var beforeTicks = _link.Radios.NowTicks;
            var place = _inFlight.FindIndex(pair => pair.Flight == flight);
            ended = _inFlight[place].Entry;
            _inFlight.RemoveAt(place);
            Receive(flight, ended);
            ended = null;
            _busyTicks = _link.Radios.NowTicks - beforeTicks;
        }
        catch (DeviceFaultException fault) when (fault.IsTransient)
        {
            Recover(ended, fault);
        }
    }

    private void Prepare()
    {
        _link.Slips.Recover(_cancellation);
        _source.Prepare(_cancellation);
    }

    private void Grant()
    {
        var entry =
            _waiting.TryDequeue(out var again) ? again
            : _source.Next() is { } slot ? new Entry(slot, new Tries(_task), new Regrant())
            : null;
        if (entry is not null)
        {
            var flight = _link.Checks.NewFlight(entry.Slot.Plan(), entry.Regrant);
            _inFlight.Add((flight, entry));
            _queue.Add(flight, _source.GapTicks);
        }
    }

    private void Receive(Flight flight, Entry entry)
    {
        var (patternHex, isOfUse) = (_link.PatternHex, true);
        try
        {
            isOfUse = flight.Capture is not { } capture || entry.Slot.End(capture.StartTicks, _cancellation);
        }
        finally
        {
            _link.Checks.Land(_queue, flight, isOfUse ? patternHex : null);
        }

        if (_link.Checks.Check(flight, isLast: _queue.Count == 0) is { } regrant)
        {
            Requeue(entry with { Regrant = regrant });
        }
        else if (isOfUse)
        {
            var burst = _link.Checks.BurstOf(flight);
            if (burst is not null)
            {
                _link.Checks.RefuseInterference(burst, isLast: _queue.Count == 0);
            }

            entry.Slot.Receive(burst, _cancellation);
        }
    }

    // The slot is null if the fault was no slot's own, as when a clock could not be read.
    private void Recover(Entry? failed, DeviceFaultException fault)
    {
        if (failed is not null)
        {
            Requeue(failed);
        }

        if (failed is null || fault.Fault == DeviceFault.ReferenceUnlocked)
        {
            // None of the slots in flight can be trusted, and none is to blame.
            _queue.Dispose();
            _queue = SlotQueue.For(_link, _cancellation);
            _inFlight.ForEach(pair => Requeue(pair.Entry));
            _inFlight.Clear();
        }

        // A failed check may be a channel that has changed, and so may what passes for another fault twice.
        var tries = failed?.Tries ?? FirstTries();
        if (fault.Fault == DeviceFault.CheckFailed || tries.Count > 0)
        {
            _control.Csi.Degrade(CsiState.Stale);
        }

        _control.Recovery.Note(tries, fault);
    }

    private Tries FirstTries() => _waiting.TryPeek(out var first) ? first.Tries : new Tries(_task);

    private void Requeue(Entry entry)
    {
        entry.Slot.Requeue();
        _waiting.Enqueue(entry);
    }

    private sealed record Entry(ISlot Slot, Tries Tries, Regrant Regrant);
}
