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
/// Finds which streams have slipped and how far, in one slot of sync pilots, and moves their delays. No LO notices a slip, so the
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

    /// <summary>Whether any radio was off its time: by its pilots, or by its clock if those were not found.</summary>
    public bool HasSeenJump { get; private set; }

    /// <summary>For each radio that was not found although its clock is off: how late that clock says it is.</summary>
    public Dictionary<int, long> MissedTicks { get; private set; } = [];

    /// <summary>A radio that both searches missed, with no new slip on its clock between them; else null.</summary>
    public int? MissedAgain(SlipSearch earlier) =>
        MissedTicks
            .Keys.Intersect(earlier.MissedTicks.Keys)
            .Cast<int?>()
            .FirstOrDefault(radio =>
                Math.Abs(MissedTicks[radio!.Value] - earlier.MissedTicks[radio.Value]) <= link.TicksIn(ReadingErrorS)
            );

    public List<Slip> Run(CancellationToken cancellation)
    {
        List<Slip> slips = [];
        int[] radios = [.. _radioOf.Distinct().Where(link.Radios.Nodes.IsPresent)];
        var mayBeReceiver = link.Radios.ReceiverStream is not null;
        for (var effort = 0; effort <= MostEffort && radios is not []; effort++)
        {
            var lateByClock = radios.ToDictionary(radio => radio, ReadLateTicks);
            var arrivals = Find(lateByClock, effort, cancellation);
            slips.AddRange(Follow(arrivals, mayBeReceiver));
            mayBeReceiver &= arrivals is [];
            radios = [.. radios.Except(arrivals.Select(arrival => _radioOf[arrival.Transmitter]))];
            MissedTicks = lateByClock.Where(pair => pair.Value != 0 && radios.Contains(pair.Key)).ToDictionary();
            HasSeenJump |= MissedTicks.Count > 0;
        }

        return slips;
    }

    // Samples that the receiver has lost make all radios early by the same amount. So the largest group of radios that agree
    // tells; of two such groups, the one that is nearer its time.
    private static long LostByReceiver(Arrival[] radios)
    {
        Arrival[] AgreeingWith(Arrival one) =>
            Array.FindAll(radios, other => Math.Abs(other.LateSamples - one.LateSamples) <= one.ToleranceSamples);
        var group = radios.OrderBy(arrival => Math.Abs(arrival.LateSamples)).Select(AgreeingWith).MaxBy(alike => alike.Length);
        if (group is null)
        {
            return 0;
        }

        var earlySamples = -group.Average(arrival => arrival.LateSamples);
        return earlySamples > group[0].ToleranceSamples ? (long)Math.Round(earlySamples) : 0;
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
            TransmitterTrack ByClock(TransmitterTrack track, int radio) =>
                track with
                {
                    ClockOffsetTicks = track.ClockOffsetTicks - lateByClock.GetValueOrDefault(radio),
                };
            link.Tracks = [.. tracks.Zip(_radioOf, ByClock)];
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
            if (pilots.Find(burst.Capture, plan.MarginSamples) is { } reading)
            {
                var lateSamples = reading.LateSamples + (lateByClock[_radioOf[grant.Node]] * ticksPerCount);
                var ticks = pilots.MiddleTicks + (long)Math.Round(reading.LateSamples);
                arrivals.Add(new Arrival(grant.Node, ticks, lateSamples, ticksPerCount, pilots.ToleranceSamples, reading.Phase));
            }
        }

        return [.. arrivals];
    }

    private List<Slip> Follow(Arrival[] arrivals, bool mayBeReceiver)
    {
        // The channels of one radio slip together.
        Arrival[] radios = [.. arrivals.DistinctBy(arrival => _radioOf[arrival.Transmitter])];
        bool HasWrongRate(Arrival arrival) => link.Tracks[arrival.Transmitter].RepeatsJump(arrival.Ticks, arrival.LateSamples);
        var lostTicks = mayBeReceiver && !radios.Any(HasWrongRate) ? LostByReceiver(radios) : 0;
        link.Radios.LostTicks += lostTicks;
        List<Slip> slips = lostTicks > 0 ? [new Slip(null, lostTicks)] : [];
        foreach (var arrival in radios)
        {
            var (radio, own) = (_radioOf[arrival.Transmitter], (arrival.LateSamples + lostTicks) / arrival.TicksPerCount);
            var samples = Math.Abs(own) > arrival.ToleranceSamples ? (long)Math.Round(own) : 0;
            if (samples != 0 && !HasWrongRate(arrival))
            {
                slips.Add(new Slip(link.Radios.FirstTransmitterOf(radio), samples));
            }

            if (samples != 0 || lostTicks > 0)
            {
                HasSeenJump = true;
                TransmitterTrack Followed(TransmitterTrack track, int of) =>
                    of == radio ? track.AfterJump(arrival.Ticks + lostTicks, arrival.LateSamples, samples) : track;
                link.Tracks = [.. link.Tracks.Zip(_radioOf, Followed)];
            }
        }

        // A slip that is put down to the wrong radio, or is wrong by a sample, turns the phase by its share of the CFO.
        var isCertain = slips is [] || (hasCsi && slips.Count == 1 && radios.Length > 1);
        foreach (var arrival in arrivals)
        {
            var track = link.Tracks[arrival.Transmitter];
            track = isCertain ? track : track.Disturbed(double.MaxValue, 0);
            // The search has seen the phase too, which saves a sounding.
            link.Tracks[arrival.Transmitter] = arrival.Phase is { } look
                ? track with
                {
                    Phase = track.Phase.After(look with { Ticks = arrival.Ticks + lostTicks }),
                }
                : track;
        }

        return slips;
    }

    /// <param name="Transmitter">Who sent.</param>
    /// <param name="Ticks">When its pilots came, before any slip of the receiver is counted.</param>
    /// <param name="LateSamples">How much later than its track says its bursts arrive.</param>
    /// <param name="TicksPerCount">The receiver's sample rate over its own.</param>
    /// <param name="ToleranceSamples">Less than this is no slip.</param>
    /// <param name="Phase">What its pilots showed of that, if anything.</param>
    private sealed record Arrival(
        int Transmitter,
        long Ticks,
        double LateSamples,
        double TicksPerCount,
        double ToleranceSamples,
        PhaseLook? Phase
    );
}
