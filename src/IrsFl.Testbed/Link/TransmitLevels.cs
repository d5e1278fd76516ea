using IrsFl.Testbed.Modem;

namespace IrsFl.Testbed.Link;

/// <summary>The level for one kind of burst, and the peaks of its last captures as they would be at level 1.</summary>
internal sealed record TransmitLevel(double Level, double[] RecentPeaks);

/// <summary>
/// The share of their nominal amplitude at which the nodes send each kind of burst. It halves when the receiver clips, and rises
/// again as soon as the captures leave room.
/// </summary>
internal sealed class TransmitLevels
{
    private const double LowestLevel = 1.0 / 64;
    private const double WantedPeak = 0.7;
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

    /// <summary>The captures that must all leave room. Where transmitters send one after another, the strongest must be among them.</summary>
    public int RememberedCount { get; set; } = 1;

    /// <summary>A new kind of burst starts as low as any other.</summary>
    public double Of(string purpose) =>
        _byPurpose.GetValueOrDefault(purpose)?.Level ?? _byPurpose.Values.Select(known => known.Level).DefaultIfEmpty(1).Min();

    public void Adjust(string purpose, Capture capture)
    {
        var earlier = (_byPurpose.GetValueOrDefault(purpose)?.RecentPeaks ?? []).TakeLast(RememberedCount - 1);
        double[] peaks = [.. earlier, (capture.IsClipped ? 2 * WantedPeak : Samples.Peak(capture.Samples)) / capture.Level];
        var risen = Math.Clamp(WantedPeak / peaks.Max(), Of(purpose), 2 * Of(purpose));
        _byPurpose[purpose] = new TransmitLevel(
            capture.IsClipped ? Math.Max(LowestLevel, capture.Level / 2) : Math.Min(1, risen),
            peaks
        );
    }
}
