using IrsFl.Testbed.Link.Slots;
using IrsFl.Testbed.Signalling;

namespace IrsFl.Testbed.Link.Slips;

/// <summary>A jump of a stream's count.</summary>
/// <param name="Transmitter">The first of its radio; null for the receiver.</param>
/// <param name="Samples">How far the count fell behind.</param>
internal sealed record Slip(int? Transmitter, long Samples)
{
    /// <summary>What messages call its radio.</summary>
    public string Radio => Transmitter is { } node ? Invariant($"node {node}") : "the receiver";
}

/// <summary>
/// Finds which streams have slipped and how far, in one slot of sync pilots, and moves their offsets. No LO notices a slip, so the
/// tracks keep their carriers and their CSI.
/// </summary>
/// <param name="link">The link, with all transmitters tracked.</param>
/// <param name="hasCsi">Whether the tracks' CSI is that of the present pattern.</param>
internal sealed class SlipSearch(RadioLink link, bool hasCsi)
{
    private const string Purpose = "search";

    // The clocks can be read to about this. They show any longer slip, and the search spans twice as much on each side.
    private const double ReadingErrorS = 0.002;
    private const int ShortestSymbols = 16;

    // Each further effort, for the radios that were not found, has twice the span and four times the pilots.
    private const int MostEffort = 2;
    private readonly int[] _radioOf = link.Radios.RadioOf;

    /// <summary>Whether the clocks showed a slip that the pilots then did not.</summary>
    public bool HasLostStream { get; private set; }

    public List<Slip> Run(CancellationToken cancellation)
    {
        List<Slip> slips = [];
        int[] radios = [.. _radioOf.Distinct()];
        var mayBeReceiver = link.Radios.ReceiverStream is not null;
        for (var effort = 0; effort <= MostEffort && radios is not []; effort++)
        {
            var lateByClock = radios.ToDictionary(radio => radio, ReadLateTicks);
            var arrivals = Find(lateByClock, effort, cancellation);
            slips.AddRange(Follow(arrivals, mayBeReceiver));
            mayBeReceiver &= arrivals is [];
            radios = [.. radios.Except(arrivals.Select(arrival => _radioOf[arrival.Transmitter]))];
            HasLostStream = radios.Any(radio => lateByClock[radio] != 0);
        }

        return slips;
    }

    // Samples that the receiver lost make all radios early alike. So that is what most of them have in common, if it is early.
    private static long LostByReceiver(Arrival[] radios)
    {
        var most = radios
            .OrderBy(arrival => Math.Abs(arrival.LateSamples))
            .Select(one => Array.FindAll(radios, other => Math.Abs(other.LateSamples - one.LateSamples) <= one.ToleranceSamples))
            .MaxBy(alike => alike.Length);
        var earlySamples = -most?.Average(arrival => arrival.LateSamples) ?? 0;
        return earlySamples > most?[0].ToleranceSamples ? (long)Math.Round(earlySamples) : 0;
    }

    // How late the clocks say that a radio's bursts now arrive; 0 if that is within their error.
    private long ReadLateTicks(int radio)
    {
        var transmitter = link.Radios.FirstTransmitterOf(radio);
        var track = link.Tracks[transmitter];
        var read = link.Radios.ReadClockOffsetTicks(radio) - link.ExpectedDelays[transmitter] - track.LatencySamples;
        var lateTicks = (long)(track.ClockOffsetTicks - track.At(link.Radios.NowTicks).DelaySamples - read);
        return Math.Abs(lateTicks) > link.TicksIn(ReadingErrorS) ? lateTicks : 0;
    }

    private Arrival[] Find(Dictionary<int, long> lateByClock, int effort, CancellationToken cancellation)
    {
        int[] senders = [.. Enumerable.Range(0, _radioOf.Length).Where(index => lateByClock.ContainsKey(_radioOf[index]))];
        var (content, errorSamples) = (new SearchContent(), (int)link.TicksIn(ReadingErrorS));
        // So far apart that a sender that has slipped seldom meets the next.
        var gapSymbols = errorSamples / link.Grid.SymbolSamples;
        var plan = new SlotPlan(Purpose, [.. senders.Select(sender => (sender, (BurstContent)content))])
        {
            MarginSamples = (2 * errorSamples) << effort,
            OwnLevel = link.LevelOf("probe"),
            Syncs = SyncPilots.InRow(content, [.. senders.Select(_ => ShortestSymbols << (2 * effort))], gapSymbols, link.Grid),
        };

        var tracks = link.Tracks;
        ReceivedBurst burst;
        try
        {
            // For this slot alone, each radio sends by what its clock says.
            link.Tracks = [.. tracks.Zip(_radioOf, (track, radio) => track.Slipped(lateByClock.GetValueOrDefault(radio)))];
            burst = link.Exchange(plan, cancellation)!;
        }
        finally
        {
            link.Tracks = tracks;
        }

        List<Arrival> arrivals = [];
        foreach (var grant in burst.Grants)
        {
            var (pilots, ticksPerCount) = (new SyncPilots(link, grant, hasCsi), 1 + grant.Alignment.DelayPerSample);
            if (pilots.Find(burst.Capture.Samples, plan.MarginSamples) is { } reading)
            {
                var lateSamples = reading.LateSamples + (lateByClock[_radioOf[grant.Node]] * ticksPerCount);
                arrivals.Add(new Arrival(grant.Node, lateSamples, ticksPerCount, pilots.ToleranceSamples, reading));
            }
        }

        return [.. arrivals];
    }

    private List<Slip> Follow(Arrival[] arrivals, bool mayBeReceiver)
    {
        // The channels of one radio slip together.
        Arrival[] radios = [.. arrivals.DistinctBy(arrival => _radioOf[arrival.Transmitter])];
        var lostTicks = mayBeReceiver ? LostByReceiver(radios) : 0;
        link.Radios.LostTicks += lostTicks;
        List<Slip> slips = lostTicks > 0 ? [new Slip(null, lostTicks)] : [];
        foreach (var arrival in radios)
        {
            var (radio, own) = (_radioOf[arrival.Transmitter], (arrival.LateSamples + lostTicks) / arrival.TicksPerCount);
            if (Math.Abs(own) > arrival.ToleranceSamples)
            {
                var samples = (long)Math.Round(own);
                link.Tracks = [.. link.Tracks.Zip(_radioOf, (track, of) => track.Slipped(of == radio ? samples : 0))];
                slips.Add(new Slip(link.Radios.FirstTransmitterOf(radio), samples));
            }
        }

        // A slip that is put down to the wrong radio, or is wrong by a sample, turns the phase by its share of the CFO.
        var isCertain = slips is [] || (hasCsi && slips.Count == 1 && radios.Length > 1);
        foreach (var (transmitter, _, _, _, (lateSamples, phase)) in arrivals)
        {
            var track = isCertain ? link.Tracks[transmitter] : link.Tracks[transmitter].Disturbed(double.MaxValue, 0);
            // The search saves a sounding: it has seen the phase, at the moment at which the pilots really came.
            link.Tracks[transmitter] = phase is { } look
                ? track with { Phase = track.Phase.After(look with { Ticks = look.Ticks + lostTicks + (long)Math.Round(lateSamples) }) }
                : track;
        }

        return slips;
    }

    /// <param name="Transmitter">Who sent.</param>
    /// <param name="LateSamples">How much later than its track says its bursts arrive.</param>
    /// <param name="TicksPerCount">The receiver's sample rate over its own.</param>
    /// <param name="ToleranceSamples">Less than this is no slip.</param>
    /// <param name="Reading">What its pilots showed.</param>
    private sealed record Arrival(int Transmitter, double LateSamples, double TicksPerCount, double ToleranceSamples, SyncReading Reading);
}
