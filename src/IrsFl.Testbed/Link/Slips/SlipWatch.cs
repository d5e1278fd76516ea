using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Link.Slots;
using IrsFl.Testbed.Signalling;

namespace IrsFl.Testbed.Link.Slips;

/// <summary>What a later process must know of the continuous streams.</summary>
/// <param name="LostTicks">See <see cref="RadioSet.LostTicks"/>.</param>
/// <param name="Failure">Why they were given up; null if they were not.</param>
internal sealed record StreamState(long LostTicks, string? Failure);

/// <summary>What the earlier tries of one slot showed of the streams.</summary>
/// <param name="Count">How many of them were lost to a slip.</param>
/// <param name="Epoch">That of the watch at the last of them; null before the first.</param>
internal sealed record SlotSlips(int Count = 0, int? Epoch = null)
{
    /// <summary>The senders whose sync pilots were missing in that epoch.</summary>
    public int[] Missing { get; init; } = [];
}

/// <summary>
/// Keeps slips of continuous streams out of every slot. A slot whose sync pilots are not all on time is granted again, after a
/// <see cref="SlipSearch"/>. If a stream cannot be started, or slips keep a slot from ever getting through, the watch gives up.
/// </summary>
internal sealed class SlipWatch(RadioLink link)
{
    public const string Remedy =
        "Lower radio.sample_rate_hz or the computer's load, or spread the radios over more USB controllers.";

    // If one try in five meets a slip, under one slot in a million meets so many in a row.
    private const int MostSlipsInRow = 9;

    // Goes up whenever a search or a driver shows a slip.
    private int _epoch;
    private bool _hasCsi;
    private SlipSearch? _lastSearch;

    public event Action<Slip>? Slipped;

    /// <summary>A radio is neither where its track nor where its clock says, and must be acquired anew.</summary>
    public event Action? RadioLost;

    public bool IsSearchDue { get; private set; }

    /// <summary>Why the streams cannot be held, and the remedy; null while they can.</summary>
    public string? Failure { get; private set; }

    /// <summary>The same, with what follows from it.</summary>
    public string? Warning =>
        Failure is null ? null : $"This computer cannot hold the radios' streams, so the nodes take turns. {Failure}";

    public StreamState? State => link.Radios.MaySlip || Failure is not null ? new(link.Radios.LostTicks, Failure) : null;

    public void Restore(StreamState? state)
    {
        if (state is not null && link.Radios.MaySlip)
        {
            if (state.Failure is not null)
            {
                link.Radios.FallBackToBursts();
            }

            (link.Radios.LostTicks, Failure) = state;
        }
    }

    /// <summary>Has the streams searched before the next slot.</summary>
    public void Suspect() => (IsSearchDue, _hasCsi) = (link.Radios.MaySlip, false);

    /// <summary>With nothing in flight: starts the streams that have stopped, and does any search that is due.</summary>
    /// <param name="cancellation">Stops the transmitters.</param>
    /// <param name="isTracked">False before a probe or a search, which find their own time.</param>
    /// <exception cref="DeviceFaultException">A radio failed. If that sets <see cref="Failure"/>, it is not transient.</exception>
    public void Recover(CancellationToken cancellation, bool isTracked = true)
    {
        if (!link.Radios.MaySlip)
        {
            IsSearchDue = false;
            return;
        }

        StartStreams(cancellation);
        if (IsSearchDue && isTracked && link.Tracks is not [])
        {
            var search = new SlipSearch(link, _hasCsi);
            search.Run(cancellation).ForEach(slip => Slipped?.Invoke(slip));
            _epoch += search.HasSeenJump ? 1 : 0;
            IsSearchDue = false;
            var lost = _lastSearch is null ? null : search.MissedAgain(_lastSearch);
            _lastSearch = lost is null ? search : null;
            if (lost is { } radio)
            {
                RadioLost?.Invoke();
                var node = link.Radios.FirstTransmitterOf(radio);
                throw Capture.Failed(Invariant($"Two searches did not find node {node}."), node);
            }
        }
    }

    /// <summary>Null if a slot that has landed may be used; else what its next try must know.</summary>
    /// <exception cref="DeviceFaultException">The streams cannot be held.</exception>
    public SlotSlips? Check(Flight flight)
    {
        if (flight.WithSync is not { } capture)
        {
            return null;
        }

        var known = Update(flight.Regrant.Slips);

        // Behind a slot that has slipped, any other may hold a stray part of it.
        if (!IsSearchDue)
        {
            var hasCsi = flight.Grants[0].Content is DataContent;
            bool IsMissing(BurstGrant grant) => !new SyncPilots(link, grant, hasCsi).AreOnTime(capture);
            int[] missing = [.. flight.Grants.Where(IsMissing).Select(grant => grant.Node)];

            // A sender that is missing again, though no slip was found, is silent or in a fade. The slot's own checks judge that.
            if (!missing.Except(known.Missing).Any())
            {
                return null;
            }

            (IsSearchDue, _hasCsi, known) = (true, hasCsi, known with { Missing = [.. known.Missing.Union(missing)] });
        }

        return ForNextTry(known);
    }

    /// <summary>Whether a radio's fault is a slip that its driver has flagged.</summary>
    public bool IsSlip(DeviceFaultException fault) =>
        link.Radios.MaySlip && fault.Fault is DeviceFault.Underflow or DeviceFault.Overflow;

    /// <summary>What the next try of a slot must know, after such a fault.</summary>
    /// <exception cref="DeviceFaultException">The streams cannot be held.</exception>
    public SlotSlips AfterFlag(Flight flight)
    {
        var known = Update(flight.Regrant.Slips);
        _epoch++;
        return ForNextTry(known);
    }

    // Only the search after a try tells whether that try was lost to a slip.
    private SlotSlips Update(SlotSlips before)
    {
        var lastTrySlipped = before.Epoch is { } epoch && epoch != _epoch;
        return lastTrySlipped ? new SlotSlips(before.Count + 1, _epoch) : before with { Epoch = _epoch };
    }

    private SlotSlips ForNextTry(SlotSlips known)
    {
        var withThisTry = known.Count + 1;
        return withThisTry < MostSlipsInRow
            ? known
            : throw GiveUp(Invariant($"They slipped in {MostSlipsInRow} tries of one burst in a row. {Remedy}"));
    }

    private void StartStreams(CancellationToken cancellation, bool isLastTry = false)
    {
        try
        {
            if (link.Radios.StartStreams(cancellation) && link.Tracks is not [])
            {
                // The LO may have been switched off meanwhile.
                link.Tracks = [.. link.Tracks.Select(track => track.Disturbed(double.MaxValue, 0))];
                Suspect();
            }
        }
        catch (DeviceFaultException fault) when (IsSlip(fault))
        {
            if (isLastTry)
            {
                throw GiveUp(fault.Message);
            }

            // One stall of the computer can spoil a start.
            StartStreams(cancellation, isLastTry: true);
        }
    }

    private DeviceFaultException GiveUp(string cause)
    {
        Failure = cause;
        return new DeviceFaultException(
            DeviceFault.Unsupported,
            $"This computer cannot hold the radios' streams. {cause} Or set radio.continuous = false."
        );
    }
}
