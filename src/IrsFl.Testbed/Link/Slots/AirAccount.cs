using IrsFl.Testbed.Signalling;

namespace IrsFl.Testbed.Link.Slots;

/// <summary>What some work, such as a round, has cost so far. Every burst counts, whether or not it was of use.</summary>
internal sealed class AirAccount(SideChannel side)
{
    public SideChannel Side => side;

    public long AirTicks { get; set; }

    public int SoundingCount { get; set; }

    /// <summary>The time that was spent meanwhile on work with an account of its own, such as a calibration.</summary>
    public long ExcludedTicks { get; set; }
}
