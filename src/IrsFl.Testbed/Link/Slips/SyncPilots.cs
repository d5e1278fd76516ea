using IrsFl.Testbed.Link.Slots;
using IrsFl.Testbed.Modem;
using IrsFl.Testbed.Signalling;
using MathNet.Numerics;
using Complex = System.Numerics.Complex;

namespace IrsFl.Testbed.Link.Slips;

/// <summary>What a sender's sync pilots show.</summary>
/// <param name="LateSamples">How much later than granted they arrived.</param>
/// <param name="Phase">The carrier's phase at their middle, as granted; null if there is no CSI to read it against.</param>
internal readonly record struct SyncReading(double LateSamples, PhaseLook? Phase);

/// <summary>
/// One sender's sync pilots, which it sends alone at the end of a slot. A slip lasts, so if they are on time, the sender's stream
/// and the receiver's were on time throughout the burst before them.
/// </summary>
/// <param name="link">The link, which has the sender's track.</param>
/// <param name="grant">What the sender was told.</param>
/// <param name="hasCsi">Whether the track's CSI is that of the present pattern, and so can time the pilots closely.</param>
internal sealed class SyncPilots(RadioLink link, BurstGrant grant, bool hasCsi)
{
    // With fewer cells, even clean pilots would hardly stand out from chance.
    private const int LeastCells = 96;

    // A quarter of a sounding's length shows a sender that is 13 dB weaker than the sounding was made for.
    private const int SoundingShare = 4;

    // How often anything else may pass for the pilots at one delay. A search tries up to a million.
    private const double FalseMatchRate = 1e-12;

    // Under another pattern, or in a fade, the strongest path may be another echo.
    private const double EchoSamples = 2.5;
    private readonly OfdmGrid _grid = link.Grid;
    private readonly SyncPlace _place = grant.Sync!;
    private readonly TransmitterTrack _track = link.TrackOf(grant.Node);
    private readonly bool _matchesCsi = hasCsi && !link.TrackOf(grant.Node).IsFading;

    /// <summary>Pilots that are further off their time than this have slipped.</summary>
    public double ToleranceSamples => _matchesCsi ? 0.5 : EchoSamples;

    /// <summary>As granted.</summary>
    public long MiddleTicks => grant.StartTicks + FirstSample + (Length / 2);

    private int FirstSample => _place.FirstSymbol * _grid.SymbolSamples;

    private int Length => _place.SymbolCount * _grid.SymbolSamples;

    private Complex[] Cells => field ??= Pilots.Sync(_place.SymbolCount * _grid.SubcarrierCount, grant.Node, grant.StartTicks);

    /// <summary>The places after a slot's content, each about as easy to hear as that sender's own pilots.</summary>
    public static SyncPlace[] After(SlotPlan plan, OfdmGrid grid)
    {
        int SymbolsFor(BurstContent content) =>
            content is SoundingContent sounding
                ? sounding.PeriodSymbols / Math.Max(SoundingShare, sounding.SenderCount)
                : ((DataContent)content).PilotSymbols;
        return InRow(plan.Senders[0].Content, [.. plan.Senders.Select(sender => SymbolsFor(sender.Content))], 0, grid);
    }

    /// <summary>Places of at least these lengths after this content, with a gap between each two.</summary>
    public static SyncPlace[] InRow(BurstContent content, int[] symbolCounts, int gapSymbols, OfdmGrid grid)
    {
        int[] lengths = [.. symbolCounts.Select(count => Math.Max(count, (LeastCells - 1) / grid.SubcarrierCount + 1))];
        var first = content.SampleCount(grid) / grid.SymbolSamples;
        var burstSymbols = first + lengths.Sum() + (gapSymbols * (lengths.Length - 1)) + Framing.GuardSymbols;
        var places = new SyncPlace[lengths.Length];
        for (var sender = 0; sender < places.Length; first += lengths[sender++] + gapSymbols)
        {
            places[sender] = new SyncPlace(first, lengths[sender], burstSymbols);
        }

        return places;
    }

    public bool AreOnTime(Capture burst) =>
        OnAnyAntenna(antenna => Read(Antennas.One(burst.Slice(FirstSample, Length), antenna, burst.AntennaCount), antenna, 0))
            is { } reading
        && Math.Abs(reading.LateSamples) <= ToleranceSamples;

    /// <summary>Looks for them in a capture with this margin on both sides of the slot; null if they are not there.</summary>
    public SyncReading? Find(Capture capture, int marginSamples) =>
        OnAnyAntenna(antenna => Find(capture.OfAntenna(antenna), antenna, marginSamples));

    private SyncReading? OnAnyAntenna(Func<int, SyncReading?> read) =>
        Antennas.BySnr(_track.Csi, link.AntennaCount).Select(read).FirstOrDefault(reading => reading is not null);

    private SyncReading? Find(ReadOnlySpan<Complex32> capture, int antenna, int marginSamples)
    {
        var sent = new Complex32[Length];
        new OfdmModem(_grid).Modulate(Cells, sent);
        var searched = capture.Slice(FirstSample, Length + (2 * marginSamples));
        var powers = new MatchedFilter(sent).Correlate(searched);

        // Each correlation counts against the energy that it was made from, so that a louder sender is not taken for this one.
        // Under a thousandth of the mean energy, rounding would decide.
        var leastEnergy = 1e-3 * Samples.Energy(searched) * Length / searched.Length;
        var (energy, best, bestScore) = ((double)Samples.Energy(searched[..(Length - 1)]), 0, 0.0);
        for (var start = 0; start < powers.Length; start++)
        {
            energy += searched[start + Length - 1].MagnitudeSquared - (start > 0 ? searched[start - 1].MagnitudeSquared : 0);
            var score = powers[start] / Math.Max(energy, leastEnergy);
            (best, bestScore) = score > bestScore ? (start, score) : (best, bestScore);
        }

        return Read(searched.Slice(best, Length), antenna, best - marginSamples);
    }

    // Null unless these samples, which lie so much later than granted, are the pilots to within the prefix.
    private SyncReading? Read(ReadOnlySpan<Complex32> samples, int antenna, int lateSamples)
    {
        var (received, channel) = (new Complex[Cells.Length], new Complex[_grid.SubcarrierCount]);
        new OfdmModem(_grid).Demodulate(samples, received);
        var csi = Antennas.One(_track.Csi, antenna, link.AntennaCount);
        var csiPower = Math.Max(Units.Energy(csi) / channel.Length, 1e-300);
        for (var cell = 0; cell < received.Length; cell++)
        {
            var j = cell % channel.Length;
            channel[j] += received[cell] * Complex.Conjugate(_matchesCsi ? Cells[cell] * csi[j] : Cells[cell]);
        }

        // The coherence of unrelated vectors with n entries passes x with a chance of (1 - x)^(n - 1).
        var fit = DelayFit.Of(channel, _grid, _grid.PrefixSamples / 2.0);
        var coherence = fit.Sum.Power() / (Units.Energy(received) * received.Length * (_matchesCsi ? csiPower : 1));
        if (!(Math.Pow(1 - Math.Min(1, coherence), received.Length - 1) < FalseMatchRate))
        {
            return null;
        }

        if (!_matchesCsi)
        {
            // The track keeps the strongest path near 0, but not on it.
            var isCsiClear = !csi.IsEmpty && csiPower > 2 * _track.CsiErrorPower;
            var usualSamples = isCsiClear ? DelayFit.Of(csi, _grid, EchoSamples).DelaySamples : 0;
            return new SyncReading(lateSamples + fit.DelaySamples - usualSamples, null);
        }

        var radians = grant.Alignment.RadiansAt(MiddleTicks) + fit.Sum.Phase;
        var noiseVariance = Math.Max(0, 1 - coherence) / (2 * coherence * received.Length);
        return new SyncReading(
            lateSamples + fit.DelaySamples,
            new PhaseLook(MiddleTicks, radians, noiseVariance, Length / link.SampleRateHz)
        );
    }
}
