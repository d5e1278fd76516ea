using IrsFl.Testbed.Link.Slips;
using IrsFl.Testbed.Signalling;
using MathNet.Numerics;

namespace IrsFl.Testbed.Link.Slots;

/// <summary>
/// Slots on radios with timestamps: back to back, and each granted a lead time ahead. Radios that take one burst at a time have
/// one slot in flight.
/// </summary>
internal sealed class TimedSlots(RadioLink link, CancellationToken cancellation) : SlotQueue(link, cancellation)
{
    // A controller that is a little behind still closes up; one that is further behind leaves a gap.
    private const double LeastLeadShare = 0.75;

    // Clocks that run free slide by a few samples between two slots, and echoes ring on.
    private const int LeastGapSymbols = 2;
    private long _endTicks;
    private long _preparationTicks;

    public override bool WaitForRoom(long gapTicks, long busyTicks)
    {
        if (Count == 0 || Link.Radios.Queue is not { } receiver)
        {
            return Count == 0;
        }

        // After one long stall, slots must not be granted further ahead than their phases can be predicted.
        var aheadTicks = Link.LeadTicks + _preparationTicks + Math.Min(busyTicks, Link.LeadTicks + gapTicks);
        var dueTicks = NextFreeTicks(gapTicks) - aheadTicks;
        if (dueTicks >= EndOf(Flights[0]))
        {
            return false;
        }

        receiver.WaitUntil(dueTicks - Link.Radios.LostTicks, Cancellation);
        return true;
    }

    public override void Add(Flight flight, long gapTicks)
    {
        var plan = flight.Plan;

        // Over a network, reading a clock may take longer than a lead time.
        var clockOffsetTicks = plan.IsProbe ? Link.Radios.ReadClockOffsetTicks(RadioOf(flight)) : 0;
        var syncs = Link.Radios.MaySlip && !plan.IsProbe ? plan.Syncs ?? SyncPilots.After(plan, Link.Grid) : null;
        var sampleCount = syncs?[0].BurstSymbols * Link.Grid.SymbolSamples ?? plan.Senders[0].Content.SampleCount(Link.Grid);
        _preparationTicks = Link.Lead.PreparationTicks((long)sampleCount * plan.Senders.Length);
        var readyTicks = Link.Radios.NowTicks + _preparationTicks;
        var leastLeadTicks = (long)double.Lerp(Link.TicksIn(Link.Lead.LatencyS), Link.LeadTicks, LeastLeadShare);
        var earliestTicks =
            Count == 0 ? readyTicks + Link.LeadTicks : Math.Max(NextFreeTicks(gapTicks), readyTicks + leastLeadTicks);
        var startTicks = plan.FixedStartTicks ?? Math.Max(earliestTicks, plan.NotBeforeTicks);
        var burstTicks = startTicks + plan.MarginSamples;
        BurstGrant GrantFor((int Node, BurstContent Content) sender, int place)
        {
            var alignment = plan.IsProbe
                ? Unaligned(sender.Node, burstTicks, clockOffsetTicks)
                : Link.TrackOf(sender.Node).At(burstTicks + (sampleCount / 2));
            return new BurstGrant(sender.Node, burstTicks, Link.Lead.HandOverS, flight.Level, alignment, sender.Content)
            {
                TurnOnSamples = Link.TurnOnSamples,
                Sync = syncs?[place],
            };
        }

        flight.Grants = [.. plan.Senders.Select(GrantFor)];
        flight.LeadGrowth = Link.Lead.Growth;
        Flights.Add(flight);
        flight.Reports = Send(flight.Grants);
        if (!flight.IsMissed)
        {
            // A probe is what finds the latency, so it may come later by all of that.
            var latencySamples = plan.IsProbe ? Link.TicksIn(Link.Radios.LongestLatencyS(RadioOf(flight))) : 0;
            var samples = new Complex32[(sampleCount + (2 * plan.MarginSamples) + latencySamples) * Link.AntennaCount];
            flight.Capture = new Capture(startTicks, samples, flight.Level, Link.AntennaCount);
            flight.Listening = Listen(startTicks, samples);
        }

        _endTicks = Math.Max(EndOf(flight), Count > 1 ? _endTicks : long.MinValue);
    }

    public override Flight WaitForEnd()
    {
        var oldest = Flights[0];
        if (Link.Radios.Queue is { } receiver && oldest.Capture is not null)
        {
            receiver.WaitUntil(EndOf(oldest) - Link.Radios.LostTicks, Cancellation);
        }
        else
        {
            oldest.Wait();
        }

        Cancellation.ThrowIfCancellationRequested();
        return oldest;
    }

    // A slot that was not sent is over at once.
    private static long EndOf(Flight flight) =>
        flight.Capture is { } capture ? capture.StartTicks + capture.Length : long.MinValue / 2;

    private long NextFreeTicks(long gapTicks) =>
        _endTicks + Math.Max(gapTicks, Link.GapSamples + (LeastGapSymbols * Link.Grid.SymbolSamples));
}
