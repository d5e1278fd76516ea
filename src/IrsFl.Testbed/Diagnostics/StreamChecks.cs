using IrsFl.Testbed.Link;
using IrsFl.Testbed.Link.Slips;

namespace IrsFl.Testbed.Diagnostics;

/// <summary>Whether this computer holds the continuous streams: it counts their slips while it sounds without a rest.</summary>
internal static class StreamChecks
{
    private const double WatchedS = 5;

    // The lost burst, the search with its margins, and now and then a further pass.
    private const int LeadTimesPerSlip = 3;
    private const double MostLostShare = 0.25;

    public static Finding Examine(BenchControl control, CancellationToken cancellation)
    {
        var (link, slips) = (control.Link, new List<Slip>());
        var startTicks = link.Radios.NowTicks;
        link.Slips.Slipped += slips.Add;
        try
        {
            while (link.SecondsSince(startTicks) < WatchedS)
            {
                control.Recovery.Attempt("Watching the streams", () => control.Csi.Sound("doctor", 0, cancellation), cancellation);
            }
        }
        finally
        {
            link.Slips.Slipped -= slips.Add;
        }

        var watchedS = link.SecondsSince(startTicks);
        var lostShare = Math.Min(1, slips.Count * LeadTimesPerSlip * link.Lead.TimeS / watchedS);
        var byRadio = slips.CountBy(slip => slip.Radio).OrderBy(radio => radio.Key, StringComparer.Ordinal);
        var found = slips is []
            ? Invariant($"no slip in {watchedS:F0} s")
            : Invariant($"slips in {watchedS:F0} s: {string.Join(", ", byRadio.Select(radio => $"{radio.Value} of {radio.Key}"))}")
                + Invariant($", which cost about {100 * lostShare:F0} % of the time");
        var latency = Invariant($"Their latency adds {link.Lead.LatencyS * 1e3:F0} ms to the lead time");
        return lostShare < MostLostShare
            ? new Finding(Verdict.Pass, "streams", $"this computer holds them; {found}. {latency}")
            : new Finding(Verdict.Warn, "streams", $"this computer loses them too often; {found}. {latency}. {SlipWatch.Remedy}");
    }
}
