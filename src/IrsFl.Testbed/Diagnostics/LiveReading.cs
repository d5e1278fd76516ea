using System.Text.Json.Serialization;
using IrsFl.Testbed.Link;

namespace IrsFl.Testbed.Diagnostics;

/// <summary>One update of a live measurement, and one line of its JSON.</summary>
/// <param name="Format">The version of these lines.</param>
/// <param name="Update">Counted from 1.</param>
/// <param name="TimeS">Since the start, on the receiver's clock.</param>
/// <param name="Simulated">Whether the radios are.</param>
/// <param name="Nodes">Nodes that share a transmitter have the same figures.</param>
/// <param name="Receiver">Null if no samples came.</param>
/// <param name="Fault">The last thing that went wrong during this update.</param>
internal sealed record LiveReading(
    string Format,
    long Update,
    double TimeS,
    bool Simulated,
    IReadOnlyList<NodeReading> Nodes,
    ReceiverReading? Receiver,
    string? Fault
)
{
    public const string CurrentFormat = "irsfl-watch/1";

    /// <summary>Null for one antenna, and if no sounding passed its checks.</summary>
    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingNull)]
    public AntennaLevel[]? Antennas { get; init; }
}

/// <summary>A node as its pilots show it. A figure that they do not show is NaN.</summary>
internal sealed record NodeReading(int Node, int Transmitter, string State)
{
    public const string Heard = "heard";

    /// <summary>Never heard.</summary>
    public const string Silent = "silent";

    /// <summary>Heard before, and not now.</summary>
    public const string Lost = "lost";

    /// <summary>Within 3 dB of the strongest, while the receiver clips.</summary>
    public const string Clipping = "clipping";

    /// <summary>No sounding passed its checks.</summary>
    public const string Unknown = "unknown";

    public double SnrDb { get; init; } = double.NaN;

    public double DelaySamples { get; init; } = double.NaN;

    public double CfoHz { get; init; } = double.NaN;

    public double PhaseDeg { get; init; } = double.NaN;
}

/// <summary>The receiver's samples during a sounding.</summary>
/// <param name="PeakDbfs">The highest |I| or |Q|.</param>
/// <param name="RmsDbfs">The mean power of the whole capture.</param>
/// <param name="NoiseDbfs">The power in its quiet symbols, without DC.</param>
/// <param name="Clipping">Whether it clipped, or would have if the nodes had not backed off.</param>
/// <param name="BackedOffDb">How much lower they sent for that reason.</param>
/// <param name="SampleRateHz">The width of the spectrum.</param>
/// <param name="SpectrumDbfs">The power in each bin, from half the sample rate below the carrier upward.</param>
internal sealed record ReceiverReading(
    double PeakDbfs,
    double RmsDbfs,
    double NoiseDbfs,
    bool Clipping,
    double BackedOffDb,
    double SampleRateHz,
    double[] SpectrumDbfs
);
