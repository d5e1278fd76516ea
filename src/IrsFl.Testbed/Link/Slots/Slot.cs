using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Modem;
using IrsFl.Testbed.Signalling;

namespace IrsFl.Testbed.Link.Slots;

/// <summary>Who is to send what in a slot. All contents are equally long.</summary>
/// <param name="Purpose">What recordings call it. Each purpose has a level of its own.</param>
/// <param name="Senders">At most one node for each transmitter.</param>
internal sealed record SlotPlan(string Purpose, (int Node, BurstContent Content)[] Senders)
{
    /// <summary>For a probe or a search: how long to listen before and after it is expected.</summary>
    public int MarginSamples { get; init; }

    /// <summary>For a search, which places each sender's sync pilots by itself.</summary>
    public SyncPlace[]? Syncs { get; init; }

    /// <summary>For a caller that chooses the level, and deals with clipping, by itself.</summary>
    public double? OwnLevel { get; init; }

    public long NotBeforeTicks { get; init; } = long.MinValue;

    /// <summary>For a slot that is of use at this tick only.</summary>
    public long? FixedStartTicks { get; init; }

    public bool IsProbe => Senders[0].Content is ProbeContent;
}

/// <summary>A slot as it arrived, and the grants by which it was sent, in the order of its plan.</summary>
internal sealed record ReceivedBurst(Capture Capture, BurstGrant[] Grants)
{
    private Demodulated? _payload;

    public required OfdmGrid Grid { get; init; }

    public Demodulated Payload => _payload ??= Capture.Demodulate(Grid);

    /// <summary>When a point of the payload, counted in symbols, arrived.</summary>
    public long TicksAt(double symbol) => Capture.StartTicks + (long)((Framing.FirstPayloadSymbol + symbol) * Grid.SymbolSamples);
}

/// <summary>One burst's worth of work. It waits, is in flight, and is then done; or after a fault it waits again.</summary>
internal interface ISlot
{
    /// <summary>Called anew each time that the slot is granted.</summary>
    SlotPlan Plan();

    /// <summary>Called as soon as its time on the air is over, before it is decoded. False if it is of no use after all.</summary>
    /// <exception cref="DeviceFaultException">The slot has failed.</exception>
    bool End(long startTicks, CancellationToken cancellation) => true;

    /// <summary>Takes what arrived, which is null if a burst without a timestamp was not found.</summary>
    /// <exception cref="DeviceFaultException">It fails a check. Nothing of it may have been used.</exception>
    void Receive(ReceivedBurst? burst, CancellationToken cancellation);

    /// <summary>Called when it must be sent again.</summary>
    void Requeue() { }
}

/// <summary>Work for the scheduler: a round's gradients, a caller's cells, or a calibration's patterns.</summary>
internal interface ISlotSource
{
    /// <summary>Whether a new slot waits. More may follow from those that are in flight.</summary>
    bool HasNext { get; }

    /// <summary>When false, nothing more is granted until all slots are back and <see cref="Prepare"/> has run.</summary>
    bool IsReady { get; }

    /// <summary>The silence to leave before the next slot.</summary>
    long GapTicks => 0;

    /// <summary>Called whenever nothing is in flight, to set the board, acquire or sound.</summary>
    /// <exception cref="DeviceFaultException">It is called again.</exception>
    void Prepare(CancellationToken cancellation);

    /// <summary>Null if what was left turns out to need no air.</summary>
    ISlot? Next();
}
