using System.Text.Json.Serialization;
using IrsFl.Testbed.Aggregation;

namespace IrsFl.Testbed.Runs;

/// <summary>checkpoint.json: the state after a round. A round counts once this names it. Models are doubles in base64, to the last bit.</summary>
internal sealed record Checkpoint(
    string Format,
    AggregatorState Aggregator,
    string? Calibration,
    long SimulatedTicks,
    byte[] Model,
    byte[] Twin
)
{
    public const string CurrentFormat = "irsfl-checkpoint/1";

    public PlanSnapshot? LastPlan { get; init; }

    /// <summary>Null unless this is the state after a calibration, within the next round.</summary>
    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingNull)]
    public BegunRound? Begun { get; init; }
}

/// <summary>A round that has come as far as the end of its calibration.</summary>
/// <param name="BoardPattern">What the calibration left on the board.</param>
/// <param name="Retries">Those so far, which count among the round's.</param>
/// <param name="Recalibrated">Whether there was a calibration before.</param>
internal sealed record BegunRound(byte[]? BoardPattern, int Retries, bool Recalibrated)
{
    /// <summary>The whole round's record, from that of its rest.</summary>
    public RoundRecord With(RoundRecord rest) =>
        rest with
        {
            Retries = Retries + rest.Retries,
            Recalibrated = Recalibrated || rest.Recalibrated,
        };
}
