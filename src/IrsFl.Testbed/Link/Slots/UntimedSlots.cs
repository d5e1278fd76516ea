using System.Buffers;
using System.Numerics;
using IrsFl.Testbed.Modem;
using IrsFl.Testbed.Signalling;
using Complex32 = MathNet.Numerics.Complex32;

namespace IrsFl.Testbed.Link.Slots;

/// <summary>
/// Slots on radios without timestamps. Such a radio starts at an unknown moment, and the air must be left free for all of that
/// time. So its slots are gathered and sent in a row, as one transmission, and each is found in the capture by its preamble.
/// </summary>
internal sealed class UntimedSlots(RadioLink link, CancellationToken cancellation) : SlotQueue(link, cancellation)
{
    // A transmission of so many timing uncertainties keeps the air busy for about three quarters of the time.
    private const int UncertaintiesInTransmission = 4;
    private const int MostSamples = 1 << 21;
    private const int ShortestPreamble = 1024;
    private const int LongestPreamble = 32768;

    // The most that a burst can lie from the end of the one before.
    private const int SearchedSymbols = 2;
    private readonly Queue<Flight> _ended = [];
    private readonly long[] _gatheredSamples = new long[link.Radios.RadioOf[^1] + 1];

    /// <summary>Pilots are lengthened on weak links, and the preamble grows with them.</summary>
    public static int PreambleSamples(int sampleCount) =>
        Math.Clamp(1 << BitOperations.Log2((uint)sampleCount / 8), ShortestPreamble, LongestPreamble);

    /// <summary>The samples from which on a radio's transmission is long enough.</summary>
    public static long FullSamples(RadioLink link, int radio) =>
        Math.Min(MostSamples, link.TicksIn(UncertaintiesInTransmission * link.Radios.UncertaintyS(radio)));

    public override bool WaitForRoom(long gapTicks, long busyTicks) =>
        _ended.Count == 0 && !_gatheredSamples.Where((count, radio) => count > FullSamples(Link, radio)).Any();

    public override void Add(Flight flight, long gapTicks)
    {
        Flights.Add(flight);
        _gatheredSamples[RadioOf(flight)] += LengthOf(flight);
    }

    public override Flight WaitForEnd()
    {
        if (_ended.Count == 0)
        {
            var radio = RadioOf(Flights[0]);
            Flight[] row = [.. Flights.Where(flight => RadioOf(flight) == radio)];
            Transmit(radio, row);
            _gatheredSamples[radio] = 0;
            Array.ForEach(row, _ended.Enqueue);
        }

        Cancellation.ThrowIfCancellationRequested();
        return _ended.Dequeue();
    }

    private static int? FindNear(Chirp preamble, ReadOnlySpan<Complex32> window, int expected, int reach)
    {
        var first = Math.Clamp(expected - reach, 0, window.Length);
        return first + preamble.Find(window[first..Math.Min(window.Length, first + preamble.Samples.Length + (2 * reach))]);
    }

    private static async Task<BurstReport[]> One(Task<BurstReport[]> reports, int index) =>
        [(await reports.ConfigureAwait(false))[index]];

    private int SampleCountOf(Flight flight) => flight.Plan.Senders[0].Content.SampleCount(Link.Grid);

    private int PreambleOf(Flight flight) => flight.Plan.IsProbe ? 0 : PreambleSamples(SampleCountOf(flight));

    private int LengthOf(Flight flight) => PreambleOf(flight) + SampleCountOf(flight);

    private void Transmit(int radio, Flight[] row)
    {
        var first = row[0].Plan;
        var sampleCount = row.Sum(LengthOf);
        var marginSamples = first.IsProbe ? first.MarginSamples : (int)Link.TicksIn(2 * RadioSet.ClockAgeS);
        var windowSamples =
            ((int)Link.TicksIn(Link.Radios.UncertaintyS(radio)) + sampleCount + (2 * marginSamples)) * Link.AntennaCount;
        var offsetTicks = Link.Radios.ReadClockOffsetTicks(radio);
        var startTicks = Math.Max(first.NotBeforeTicks, Link.NextStartTicks + Link.Lead.PreparationTicks(sampleCount));
        var burstTicks = startTicks + marginSamples;
        foreach (var flight in row)
        {
            flight.Grants = [GrantFor(flight, burstTicks, offsetTicks)];
            flight.LeadGrowth = Link.Lead.Growth;
            burstTicks += LengthOf(flight);
        }

        var reports = Send([.. row.Select(flight => flight.Grants[0])]);
        foreach (var (index, flight) in row.Index())
        {
            flight.Reports = One(reports, index);
        }

        if (!row[0].IsMissed)
        {
            var window = ArrayPool<Complex32>.Shared.Rent(windowSamples);
            var listening = Listen(startTicks, window.AsMemory(0, windowSamples));
            Array.ForEach(row, flight => flight.Listening = listening);
            row[0].Wait();
            // After a fault the window holds anything, and a driver that was given up may still write to it.
            Cut(
                row,
                listening.IsCompletedSuccessfully ? window.AsSpan(0, windowSamples) : new Complex32[windowSamples],
                startTicks
            );
            if (listening.IsCompletedSuccessfully)
            {
                ArrayPool<Complex32>.Shared.Return(window);
            }
        }
    }

    // Without timestamps only the sample rate and the CFO can be foreseen.
    private BurstGrant GrantFor(Flight flight, long ticks, long offsetTicks)
    {
        var (node, content) = flight.Plan.Senders.Single();
        var middleTicks = ticks + PreambleOf(flight) + (SampleCountOf(flight) / 2);
        var alignment = flight.Plan.IsProbe
            ? Unaligned(node, ticks, offsetTicks)
            : Link.TrackOf(node).At(middleTicks) with
            {
                ClockOffsetTicks = offsetTicks,
                DelaySamples = 0,
            };
        return new BurstGrant(node, ticks, Link.Lead.TimeS, flight.Level, alignment, content)
        {
            PreambleSamples = PreambleOf(flight),
            TurnOnSamples = Link.TurnOnSamples,
        };
    }

    private void Cut(Flight[] row, ReadOnlySpan<Complex32> interleaved, long windowTicks)
    {
        var antennaCount = Link.AntennaCount;
        if (row is [{ Plan.IsProbe: true } probe])
        {
            probe.Capture = new Capture(windowTicks, interleaved.ToArray(), probe.Level, antennaCount);
            return;
        }

        var clearest = BurstFinder.AntennasByClarity(interleaved, antennaCount, row.Sum(LengthOf)).First();
        var window = Antennas.One(interleaved, clearest, antennaCount);
        var byEnergy = BurstFinder.LoudestStart(window, row.Sum(LengthOf));
        var expected = byEnergy;
        foreach (var flight in row)
        {
            // After a burst that is missing, only the energy tells roughly where the next one lies.
            var chirp = Link.Chirps.Of(PreambleOf(flight), rises: flight == row[0]);
            var found =
                flight == row[0]
                    ? BurstFinder.Find(chirp, window, LengthOf(flight), byEnergy)
                    : FindNear(chirp, window, expected, SearchedSymbols * Link.Grid.SymbolSamples)
                        ?? FindNear(chirp, window, byEnergy, LengthOf(flight) / 2);
            // A preamble begins a symbol after its burst does.
            var start = (found + PreambleOf(flight) - Link.Grid.SymbolSamples) ?? -1;
            flight.IsFound = start >= 0 && start + SampleCountOf(flight) <= window.Length;
            // The wait around a burst is not worth keeping; of a burst that is missing, the window's start stands in.
            start = flight.IsFound ? start : 0;
            var samples = interleaved.Slice(start * antennaCount, SampleCountOf(flight) * antennaCount).ToArray();
            flight.Capture = new Capture(windowTicks + start, samples, flight.Level, antennaCount);
            expected = (found ?? expected) + LengthOf(flight);
            byEnergy += LengthOf(flight);
        }
    }
}
