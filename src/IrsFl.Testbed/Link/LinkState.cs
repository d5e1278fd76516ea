using IrsFl.Testbed.Link.Slips;

namespace IrsFl.Testbed.Link;

/// <summary>What the link has learnt. A later process that has it goes on exactly as this one would.</summary>
internal sealed record LinkState(
    TransmitterTrack[] Tracks,
    Dictionary<string, TransmitLevel> Levels,
    double[] RecentFloors,
    double LeadGrowth
)
{
    /// <summary>Null in a checkpoint of a version without gain control.</summary>
    public GainChanges? Gains { get; init; }

    public int TurnOnSamples { get; init; }

    /// <summary>Null if the bench never had continuous streams.</summary>
    public StreamState? Streams { get; init; }
}
