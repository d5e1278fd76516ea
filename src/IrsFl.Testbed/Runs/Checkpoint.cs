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
}
