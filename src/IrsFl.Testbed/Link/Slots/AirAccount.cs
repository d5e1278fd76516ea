using IrsFl.Testbed.Signalling;

namespace IrsFl.Testbed.Link.Slots;

/// <summary>What some work, such as a round, has cost so far. Every burst counts, whether or not it was of use.</summary>
internal sealed class AirAccount(SideChannel side)
{
    public SideChannel Side => side;

    public long AirTicks { get; set; }

    public int SoundingCount { get; set; }

    /// <summary>
    /// When it began, as <see cref="RadioSet.ElapsedTicks"/> counts; later by any time that a calibration took meanwhile.
    /// </summary>
    public long StartTicks { get; set; }
}
