using IrsFl.Testbed.Devices;

namespace IrsFl.Testbed.Link.Slots;

/// <summary>
/// Keeps the air busy: it grants slots a lead time ahead, and deals with each as it comes back. A slot that fails waits again,
/// while the others go on. Whatever needs the air to itself, such as a sounding, waits until all slots are back.
/// </summary>
internal sealed class Scheduler(RadioLink link, Recovery recovery, CsiTracker csi)
{
    /// <summary>Returns when the source has no more slots and all are done.</summary>
    /// <param name="task">What messages call the work.</param>
    /// <param name="source">The slots.</param>
    /// <param name="cancellation">Stops the transmitters.</param>
    /// <exception cref="DeviceFaultException">A slot failed at every try, or a device is gone. The transmitters are stopped.</exception>
    public void Run(string task, ISlotSource source, CancellationToken cancellation)
    {
        using var queue = SlotQueue.For(link, cancellation);
        new Schedule(link, recovery, csi, task, source, queue).Run(cancellation);
    }

    private sealed record Entry(ISlot Slot, Tries Tries)
    {
        public Regrant Regrant { get; set; } = new();
    }

    private sealed class Schedule(
        RadioLink link,
        Recovery recovery,
        CsiTracker csi,
        string task,
        ISlotSource source,
        SlotQueue queue
    )
    {
        private readonly Queue<Entry> _waiting = [];
        private readonly Dictionary<Flight, Entry> _inFlight = [];
        private long _busyTicks;
        private bool _lastFailed;

        private bool IsWaiting => _waiting.Count > 0 || source.HasNext;

        public void Run(CancellationToken cancellation)
        {
            while (IsWaiting || queue.Count > 0)
            {
                cancellation.ThrowIfCancellationRequested();
                if (queue.Count == 0)
                {
                    // What goes wrong here counts against the slot that waits for it.
                    var tries = _waiting.TryPeek(out var first) ? first.Tries : new Tries(task);
                    recovery.Attempt(tries, () => source.Prepare(cancellation), cancellation);
                    Grant();
                }
                else if (
                    IsWaiting
                    && source.IsReady
                    && csi.State != CsiState.Lost
                    && queue.WaitForRoom(source.GapTicks, _busyTicks)
                )
                {
                    Grant();
                }
                else
                {
                    Receive(queue.WaitForEnd(), cancellation);
                }
            }
        }

        private void Grant()
        {
            var entry =
                _waiting.TryDequeue(out var again) ? again
                : source.Next() is { } slot ? new Entry(slot, new Tries(task))
                : null;
            if (entry is not null)
            {
                var flight = link.NewFlight(entry.Slot.Plan(), entry.Regrant);
                _inFlight[flight] = entry;
                queue.Add(flight, source.GapTicks);
            }
        }

        private void Receive(Flight flight, CancellationToken cancellation)
        {
            var beforeTicks = link.Radios.NowTicks;
            _inFlight.Remove(flight, out var entry);
            try
            {
                if (!TryReceive(flight, entry!, cancellation))
                {
                    Requeue(entry!);
                }

                _lastFailed = false;
            }
            catch (DeviceFaultException fault) when (fault.IsTransient)
            {
                // One bad burst among good ones is only sent again. Anything more may be a channel that has changed.
                var isAlone =
                    entry!.Tries.Count == 0 && (fault.Fault != DeviceFault.CheckFailed || (queue.Count > 0 && !_lastFailed));
                csi.Degrade(isAlone ? CsiState.Fresh : CsiState.Stale);
                recovery.Note(entry.Tries, fault);
                Requeue(entry);
                _lastFailed = true;
            }

            _busyTicks = link.Radios.NowTicks - beforeTicks;
        }

        // False if the slot must be granted again, though nothing failed.
        private bool TryReceive(Flight flight, Entry entry, CancellationToken cancellation)
        {
            var (patternHex, isOfUse) = (link.PatternHex, true);
            try
            {
                isOfUse = flight.Capture is not { } capture || entry.Slot.End(capture.StartTicks, cancellation);
            }
            finally
            {
                queue.Remove(flight);
                link.Record(flight, isOfUse ? patternHex : null);
            }

            if (link.Check(flight, entry.Regrant, isLast: queue.Count == 0) is { } regrant)
            {
                entry.Regrant = regrant;
                return false;
            }

            if (isOfUse)
            {
                var burst = link.BurstOf(flight);
                if (burst is not null)
                {
                    link.RefuseInterference(burst);
                }

                entry.Slot.Receive(burst, cancellation);
            }

            return true;
        }

        private void Requeue(Entry entry)
        {
            entry.Slot.Requeue();
            _waiting.Enqueue(entry);
        }
    }
}
