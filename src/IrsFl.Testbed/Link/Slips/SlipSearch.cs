using IrsFl.Testbed.Link.Slots;
using IrsFl.Testbed.Signalling;

namespace IrsFl.Testbed.Link.Slips;

/// <summary>A jump of a stream's count.</summary>
/// <param name="Radio">What messages call its radio.</param>
/// <param name="Samples">How far the count fell behind.</param>
internal sealed record Slip(string Radio, long Samples);

/// <summary>
/// Finds which streams have slipped and how far, in one slot of sync pilots, and moves their offsets. Carriers, CSI and the
/// other radios' tracks stay as they are.
/// </summary>
/// <param name="link">The link, with all transmitters tracked.</param>
/// <param name="hasCsi">Whether the tracks' CSI is that of the present pattern.</param>
internal sealed class SlipSearch(RadioLink link, bool hasCsi)
{
    private const string Purpose = "search";

    // The clocks can be read to about this. They show any longer slip, and the search spans twice as much on each side.
    private const double ReadingErrorS = 0.002;
    private const int ShortestSymbols = 16;

    // For a radio that was not found, in its pilots' length and in its span.
    private const int WiderSearch = 8;

    /// <summary>Whether the clocks showed a slip that the pilots then did not.</summary>
    public bool HasLostStream { get; private set; }

    public List<Slip> Run(CancellationToken cancellation)
    {
        List<Slip> slips = [];
        int[] radios = [.. link.Radios.RadioOf.Distinct()];
        for (var effort = 1; effort <= WiderSearch && radios is not []; effort *= WiderSearch)
        {
            var readings = radios.ToDictionary(radio => radio, ReadLateTicks);
            var found = Find(readings, effort, cancellation);
            slips.AddRange(Follow(found, mayBeReceiver: link.Radios.ReceiverStream is not null && radios.Length == RadioCount));
            radios = [.. radios.Except(found.Select(arrival => arrival.Radio))];
            HasLostStream = radios.Any(radio => readings[radio] != 0);
        }

        return slips;
    }

    private int RadioCount => link.Radios.RadioOf[^1] + 1;

    private int FirstTransmitterOf(int radio) => Array.IndexOf(link.Radios.RadioOf, radio);

    // How late the clocks say that a radio's bursts now arrive; 0 if that is within their error.
    private long ReadLateTicks(int radio)
    {
        var transmitter = FirstTransmitterOf(radio);
        var track = link.Tracks[transmitter];
        var read = link.Radios.ReadClockOffsetTicks(radio) - link.ExpectedDelays[transmitter] - track.LatencySamples;
        var lateTicks = (long)(track.ClockOffsetTicks - track.At(link.Radios.NowTicks).DelaySamples - read);
        return Math.Abs(lateTicks) > link.TicksIn(ReadingErrorS) ? lateTicks : 0;
    }

    private Arrival[] Find(Dictionary<int, long> readings, int effort, CancellationToken cancellation)
    {
        var (content, grid, tracks) = (new SearchContent(), link.Grid, link.Tracks);
        int[] senders = [.. Enumerable.Range(0, tracks.Length).Where(index => readings.ContainsKey(link.Radios.RadioOf[index]))];
        var errorSamples = (int)link.TicksIn(ReadingErrorS);
        var plan = new SlotPlan(Purpose, [.. senders.Select(sender => (sender, (BurstContent)content))])
        {
            MarginSamples = 2 * errorSamples * effort,
            OwnLevel = link.LevelOf("probe"),
            // So far apart that a sender that has slipped seldom meets the next.
            Syncs = SyncPilots.InRow(content, [.. senders.Select(_ => ShortestSymbols * effort)], errorSamples / grid.SymbolSamples, grid),
        };

        ReceivedBurst burst;
        try
        {
            // For this slot alone, each radio sends by what its clock says.
            link.Tracks = [.. tracks.Select((track, index) => track.Slipped(readings.GetValueOrDefault(link.Radios.RadioOf[index])))];
            burst = link.Exchange(plan, cancellation)!;
        }
        finally
        {
            link.Tracks = tracks;
        }

        List<Arrival> arrivals = [];
        foreach (var grant in burst.Grants)
        {
            var (radio, ticksPerCount) = (link.Radios.RadioOf[grant.Node], 1 + grant.Alignment.DelayPerSample);
            var pilots = new SyncPilots(grid, grant, tracks[grant.Node], hasCsi);
            if (pilots.Find(burst.Capture.Samples, plan.MarginSamples) is { } late)
            {
                arrivals.Add(new Arrival(radio, late + (readings[radio] * ticksPerCount), ticksPerCount, pilots.ToleranceSamples));
            }
        }

        // The channels of one radio slip together.
        return [.. arrivals.DistinctBy(arrival => arrival.Radio)];
    }

    private List<Slip> Follow(Arrival[] arrivals, bool mayBeReceiver)
    {
        List<Slip> slips = [];
        var lostTicks = mayBeReceiver ? LostByReceiver(arrivals) : 0;
        if (lostTicks > 0)
        {
            link.Radios.LostTicks += lostTicks;
            slips.Add(new Slip("the receiver", lostTicks));
        }

        foreach (var (radio, lateSamples, ticksPerCount, toleranceSamples) in arrivals)
        {
            var own = (lateSamples + lostTicks) / ticksPerCount;
            if (Math.Abs(own) > toleranceSamples)
            {
                var samples = (long)Math.Round(own);
                link.Tracks = [.. link.Tracks.Select((track, index) => track.Slipped(link.Radios.RadioOf[index] == radio ? samples : 0))];
                slips.Add(new Slip(Invariant($"node {FirstTransmitterOf(radio)}"), samples));
            }
        }

        return slips;
    }

    // Samples that the receiver lost make all radios early alike. So that is what most of them have in common, if it is early.
    private static long LostByReceiver(Arrival[] arrivals)
    {
        var most = arrivals
            .OrderBy(arrival => Math.Abs(arrival.LateSamples))
            .Select(one => Array.FindAll(arrivals, other => Math.Abs(other.LateSamples - one.LateSamples) <= one.ToleranceSamples))
            .MaxBy(alike => alike.Length);
        var earlySamples = -most?.Average(arrival => arrival.LateSamples) ?? 0;
        return earlySamples > most?[0].ToleranceSamples ? (long)Math.Round(earlySamples) : 0;
    }

    /// <param name="Radio">The transmitting radio.</param>
    /// <param name="LateSamples">How much later than its track says its bursts arrive.</param>
    /// <param name="TicksPerCount">The receiver's sample rate over its own.</param>
    /// <param name="ToleranceSamples">Less than this is no slip.</param>
    private sealed record Arrival(int Radio, double LateSamples, double TicksPerCount, double ToleranceSamples);
}
