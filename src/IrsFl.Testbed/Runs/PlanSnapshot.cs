using System.Numerics;
using IrsFl.Testbed.Aggregation.Server;
using IrsFl.Testbed.Formats;

namespace IrsFl.Testbed.Runs;

/// <summary>A round's plan as a report shows it: each node's SNR on each subcarrier (K x N) with and without it, and how good it is.</summary>
internal sealed record PlanSnapshot(
    JsonTensor SnrWithDb,
    JsonTensor SnrWithoutDb,
    double[] Phases,
    byte[]? States,
    double ObjectiveDb,
    double? LowerBoundDb
)
{
    public static PlanSnapshot? Of(PlannedRound? round, CancellationToken cancellation)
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
                round.Planner.TryProveBoundDb(round.Options, cancellation)
            );
    }
}
