using IrsFl.Testbed.Modem;

namespace IrsFl.Testbed.Link;

/// <summary>
/// The share of their nominal amplitude at which the nodes send each kind of burst. It halves when the receiver clips, and rises
/// again as soon as the captures leave room.
/// </summary>
internal sealed class TransmitLevels
{
    private const double LowestLevel = 1.0 / 64;
    private const double WantedPeak = 0.7;
    private Dictionary<string, double> _byPurpose = [];

    public Dictionary<string, double> State
    {
        get => new(_byPurpose);
        set => _byPurpose = new Dictionary<string, double>(value);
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

    public double Of(string purpose) => _byPurpose.GetValueOrDefault(purpose, 1);

    public void Adjust(string purpose, Capture capture)
    {
        var room = Math.Clamp(WantedPeak / Samples.Peak(capture.Samples), 1, 2);
        _byPurpose[purpose] = capture.IsClipped ? Math.Max(LowestLevel, capture.Level / 2) : Math.Min(1, Of(purpose) * room);
    }
}
