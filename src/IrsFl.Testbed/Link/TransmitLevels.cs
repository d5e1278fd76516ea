using MathNet.Numerics.Statistics;

namespace IrsFl.Testbed.Link;

/// <summary>What is known of one kind of burst.</summary>
/// <param name="Level">The share of the nominal amplitude that the receiver bears.</param>
/// <param name="RecentPeaks">
/// For each transmitter, the peak of the last capture that it had a part in, as it would be at level 1.
/// </param>
internal sealed record TransmitLevel(double Level, double[] RecentPeaks)
{
    /// <summary>For each of the last slots, the highest level that the senders' own peaks allowed.</summary>
    public double[] RecentHighestLevels { get; init; } = [];
}

/// <summary>
/// The share of their nominal amplitude at which the nodes send each kind of burst. It halves when the receiver clips, and rises
/// again as soon as the captures leave room. It also stays below what the nodes' peaks have lately allowed.
/// </summary>
internal sealed class TransmitLevels(int transmitterCount)
{
    /// <summary>The peak of a burst moves by about this much when it is modulated anew.</summary>
    public const double PeakMargin = 0.9;

    private const double LowestLevel = 1.0 / 64;
    private const double WantedPeak = 0.7;
    private const int RememberedSlots = 5;
    private Dictionary<string, TransmitLevel> _byPurpose = [];

    public Dictionary<string, TransmitLevel> State
    {
        get => new(_byPurpose);
        set => _byPurpose = new Dictionary<string, TransmitLevel>(value);
    }

    public static void RefuseClipped(Capture capture)
    {
        if (capture.IsClipped)
        {
            throw Capture.Failed(
                "The receiver clipped, so the nodes send lower until there is room. If it recurs, lower receiver.gain_db."
            );
        }
    }

    /// <summary>A new kind of burst starts as low as any other.</summary>
    public double Of(string purpose) =>
        _byPurpose.GetValueOrDefault(purpose)?.Level ?? _byPurpose.Values.Select(known => known.Level).DefaultIfEmpty(1).Min();

    /// <summary>One burst with a spike must not lower all that follow, so the usual level counts and not the lowest.</summary>
    public double ToGrant(string purpose) =>
        _byPurpose.GetValueOrDefault(purpose)?.RecentHighestLevels is [_, ..] levels
            ? Math.Min(Of(purpose), PeakMargin * levels.Median())
            : Of(purpose);

    public void Set(string purpose, double level) => _byPurpose[purpose] = new TransmitLevel(Math.Max(LowestLevel, level), []);

    public void Adjust(string purpose, Capture capture, IEnumerable<int> senders, double highestLevel)
    {
        var known = _byPurpose.GetValueOrDefault(purpose) ?? new TransmitLevel(Of(purpose), []);
        double[] peaks = known.RecentPeaks.Length == transmitterCount ? [.. known.RecentPeaks] : new double[transmitterCount];
        var peak = (capture.IsClipped ? 2 * WantedPeak : capture.Peak) / capture.Level;
        foreach (var transmitter in senders)
        {
            peaks[transmitter] = peak;
        }

        // Where transmitters send one after another, a weak one must not raise the level at which a strong one clips.
        var risen = Math.Clamp(WantedPeak / peaks.Max(), known.Level, 2 * known.Level);
        var level = capture.IsClipped ? Math.Max(LowestLevel, capture.Level / 2) : Math.Min(1, risen);
        _byPurpose[purpose] = new TransmitLevel(level, peaks)
        {
            RecentHighestLevels =
            [
                .. known.RecentHighestLevels.TakeLast(RememberedSlots - 1),
                Math.Min(highestLevel, 1 / PeakMargin),
            ],
        };
    }
}
