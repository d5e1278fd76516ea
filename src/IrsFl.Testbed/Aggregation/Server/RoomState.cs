using System.Numerics;
using System.Runtime.InteropServices;

namespace IrsFl.Testbed.Aggregation.Server;

/// <summary>
/// What is known of the room beyond its calibration. Channels are T x N x M, as [re, im] pairs in a row, at the calibration's gains.
/// </summary>
internal sealed record RoomState
{
    /// <summary>The direct paths of the last update; null while the calibration's serve.</summary>
    public double[]? DirectParts { get; init; }

    /// <summary>The channels in state 0 when they were last seen to have changed; null while the calibration's serve.</summary>
    public double[]? StateZeroParts { get; init; }

    /// <summary>When that was.</summary>
    public long ChangedTicks { get; init; }

    /// <summary>Whether the room has been seen to move, and not to rest since.</summary>
    public bool IsMoving { get; init; }

    /// <summary>The largest mismatch between a round's sounding and the model that has been looked into.</summary>
    public double ExplainedMismatch { get; init; }

    /// <summary>What a plan lost against its promise just after the last update, which another would not win back.</summary>
    public double FreshLossDb { get; init; }

    /// <summary>The time that averaging would have needed, since then, to make up for the gain that was lost.</summary>
    public double WastedS { get; init; }

    /// <summary>Up to when that is counted.</summary>
    public long WastedUntilTicks { get; init; }

    /// <summary>Whether an update has shown that the elements' paths changed too.</summary>
    public bool NeedsSweep { get; init; }

    /// <summary>How many calibrations in a row, up to this one, were poor for another reason than noise.</summary>
    public int PoorSweeps { get; init; }

    public static Complex[] ChannelsOf(double[] parts) => [.. MemoryMarshal.Cast<double, Complex>(parts)];
}
