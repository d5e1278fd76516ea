using IrsFl.Testbed.Modem;
using IrsFl.Testbed.Signalling;
using MathNet.Numerics;

namespace IrsFl.Testbed.Link.Slots;

/// <summary>
/// The slots in flight. It gives each its time and hides how the radios take them. Cancelling or disposing it stops the
/// transmitters, and drops what is still in flight.
/// </summary>
internal abstract class SlotQueue : IDisposable
{
    private readonly CancellationTokenSource _ending;
    private readonly CancellationTokenRegistration _stopAtOnce;

    protected SlotQueue(RadioLink link, CancellationToken cancellation)
    {
        Link = link;
        _ending = CancellationTokenSource.CreateLinkedTokenSource(cancellation);
        _stopAtOnce = _ending.Token.Register(link.Radios.Nodes.StopTransmitting);
    }

    public int Count => Flights.Count;

    protected RadioLink Link { get; }

    /// <summary>The oldest first.</summary>
    protected List<Flight> Flights { get; } = [];

    protected CancellationToken Cancellation => _ending.Token;

    public static SlotQueue For(RadioLink link, CancellationToken cancellation) =>
        link.Radios.IsTimed ? new TimedSlots(link, cancellation) : new UntimedSlots(link, cancellation);

    /// <summary>The length of a burst with this payload, and with its preamble if it needs one.</summary>
    public static int AirTicks(RadioLink link, int payloadSymbols)
    {
        var sampleCount = Framing.SampleCount(link.Grid, payloadSymbols);
        return sampleCount + (link.Radios.IsTimed ? 0 : UntimedSlots.PreambleSamples(sampleCount));
    }

    /// <summary>
    /// How long before its start a slot may be planned. Without timestamps it waits for every radio's transmission.
    /// </summary>
    public static long HorizonTicks(RadioLink link) =>
        link.LeadTicks
        + (link.Radios.IsTimed ? 0 : link.Radios.RadioOf.Distinct().Sum(radio => UntimedSlots.FullSamples(link, radio)));

    /// <summary>Waits until another slot is due to be granted. False if one should be taken out first.</summary>
    /// <param name="gapTicks">The silence before it.</param>
    /// <param name="busyTicks">How long the caller is away when it deals with a slot that has come back.</param>
    public abstract bool WaitForRoom(long gapTicks, long busyTicks);

    public abstract void Add(Flight flight, long gapTicks);

    /// <summary>Waits until a slot's time on the air is over. It stays in flight until it is removed.</summary>
    public abstract Flight WaitForEnd();

    /// <summary>Waits for the radios' word on a slot that has ended.</summary>
    public void Remove(Flight flight)
    {
        flight.Wait();
        Flights.Remove(flight);
        Cancellation.ThrowIfCancellationRequested();
    }

    public void Dispose()
    {
        if (Count > 0)
        {
            _ending.Cancel();
            Flights.ForEach(flight => flight.Wait());
        }

        _stopAtOnce.Dispose();
        _ending.Dispose();
    }

    /// <summary>Sends the nodes these grants, and notes how long they take.</summary>
    protected Task<BurstReport[]> Send(BurstGrant[] grants)
    {
        var beforeTicks = Link.Radios.NowTicks;
        var reports = Link.Radios.Nodes.Send(grants, Cancellation);
        Link.Lead.NotePreparation(Link.Radios.NowTicks - beforeTicks, grants.Sum(grant => (long)grant.SampleCount(Link.Grid)));
        return reports;
    }

    /// <summary>A driver may throw at once, or from its task.</summary>
    protected async Task Listen(long startTicks, Memory<Complex32> samples)
    {
        startTicks -= Link.Radios.LostTicks;
        var listening = Link.Radios.Queue is { } queue
            ? queue.QueueAsync(startTicks, samples, Cancellation)
            : Link.Radios.Receiver.ReceiveAsync(startTicks, samples, Cancellation);
        await listening.ConfigureAwait(false);
    }

    /// <summary>What a probe's sender undoes: only the difference of the clocks, as far as it can be read.</summary>
    protected Alignment Unaligned(int node, long ticks, long clockOffsetTicks) =>
        new(ticks, clockOffsetTicks - Link.ExpectedDelays[Link.TransmitterOf(node)], 0, 0, 0, 0);

    protected int RadioOf(Flight flight) => Link.Radios.RadioOf[Link.TransmitterOf(flight.Plan.Senders[0].Node)];
}
