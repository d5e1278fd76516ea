using System.Numerics;
using IrsFl.Testbed.Aggregation.Server;
using IrsFl.Testbed.Formats;

namespace IrsFl.Testbed.Runs;

/// <summary>Some entries of a round's mean, as they should have arrived and as they did.</summary>
internal sealed record ValueSample(double[] Intended, double[] Received);

/// <summary>A round and its plan as a report shows it: each node's SNR on each subcarrier (K x N) with and without it, and how good it is.</summary>
internal sealed record PlanSnapshot(
    JsonTensor SnrWithDb,
    JsonTensor SnrWithoutDb,
    double[] Phases,
    byte[]? States,
    double ObjectiveDb,
    double? LowerBoundDb
)
{
    public ValueSample? Values { get; init; }

    /// <summary>Why the nodes sent together or took turns.</summary>
    public string? AccessReason { get; init; }

    public static PlanSnapshot? Of(PlannedRound? round, CancellationToken cancellation, bool withBound = true)
    {
        JsonTensor Snr(Complex[] channels) =>
            new(
                [round.Plan.Weights.Count, channels.Length / round.Plan.Weights.Count],
                [.. channels.Select(channel => Math.Max(-300, Units.ToDb(channel.Power() / round.NoisePower)))]
            );
        return round is null
            ? null
            : new PlanSnapshot(
                Snr(round.With),
                Snr(round.Without),
                [.. round.Plan.Phases],
                round.Plan.States?.ToArray(),
                round.Plan.ObjectiveDb,
                withBound ? round.Planner.TryProveBoundDb(round.Options, cancellation) : null
            );
    }
}
