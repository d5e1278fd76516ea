using IrsFl.Testbed.Devices;

namespace IrsFl.Testbed.Signalling;

/// <summary>A transmitting radio, once it is tuned.</summary>
/// <param name="Description">What it is.</param>
/// <param name="Tuning">As read back.</param>
/// <param name="ChannelCount">Its transmit channels.</param>
/// <param name="TimingUncertaintyS">0 if it has timestamps.</param>
/// <param name="GapSamples">The least silence between two bursts; null if it takes one burst at a time.</param>
/// <param name="RetunesForGain">Whether a change of its gain may reset its clock.</param>
internal sealed record RadioReport(
    RadioDescription Description,
    RadioTuning Tuning,
    int ChannelCount,
    double TimingUncertaintyS,
    int? GapSamples,
    bool RetunesForGain
)
{
    /// <summary>Of its continuous stream; null if it has none.</summary>
    public double? LongestLatencyS { get; init; }
}

/// <summary>The mean and the variance (delta) of a gradient's entries.</summary>
internal sealed record GradientReport(double Mean, double Variance) : IReport
{
    // Entries stay below this, so that their powers stay finite.
    private const double LargestEntry = 1e100;

    /// <summary>That of a gradient of zeros.</summary>
    public static GradientReport Silent { get; } = new(0, 0);

    public int ValueCount => 2;

    public static bool IsEntry(double value) => Math.Abs(value) < LargestEntry;

    /// <summary>A node with 0 samples takes no part in the round.</summary>
    public static bool IsSampleCount(double count) => count is >= 0 and < LargestEntry;

    /// <summary>What stands for the entries' signs, which are sent whole and at one level.</summary>
    public GradientReport OfVotes() => new(0, this == Silent ? 0 : 1);
}

/// <summary>What a node has made of the groups of its entries.</summary>
/// <param name="Powers">Each group's mean power in a cell (beta); one for all where groups are not placed.</param>
/// <param name="Offsets">What was taken off each group; null when that is the gradient's mean for all.</param>
internal sealed record GroupReport(double[] Powers, double[]? Offsets) : IReport
{
    public int ValueCount => Powers.Length + (Offsets?.Length ?? 0);
}

/// <summary>A node's residual: the part of its share of a segment that has not arrived yet.</summary>
/// <param name="Power">Its mean power in a cell.</param>
/// <param name="TransmitPower">The mean power of sending it through the node's precoder, with a receive factor of 1.</param>
internal readonly record struct ResidualReport(double Power, double TransmitPower) : IReport
{
    public int ValueCount => 2;
}

/// <summary>What became of a burst that was granted.</summary>
/// <param name="HighestLevel">What its peak and its mean power allow. The node sent at no more, whatever was granted.</param>
internal sealed record BurstReport(double HighestLevel) : IReport
{
    /// <summary>Whether it was ready too late, and so was not sent.</summary>
    public bool IsMissed { get; init; }

    /// <summary>What the radio said went wrong; or null.</summary>
    public DeviceFault? Fault { get; init; }

    public string? Cause { get; init; }

    public int ValueCount => 2;
}
