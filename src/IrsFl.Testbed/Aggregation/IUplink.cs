using IrsFl.Testbed.Aggregation.Server;
using IrsFl.Testbed.Nodes;
using IrsFl.Testbed.Signalling;

namespace IrsFl.Testbed.Aggregation;

/// <summary>The two ends of a round, and the side channel through which all that they tell each other passes.</summary>
internal sealed record RoundParties(IReadOnlyList<LocalGradient> Nodes, ServerRound Server, SideChannel Side)
{
    /// <summary>See <see cref="GradientBatch.Unit"/>.</summary>
    public double Unit { get; init; } = 1;
}

/// <summary>A way from the nodes to the server. It only carries things between them: reports, grants and signals.</summary>
internal interface IUplink
{
    /// <summary>How the last round was planned; null if none was.</summary>
    PlannedRound? LastPlanned => null;

    /// <summary>Has the shares chosen, and writes the weighted mean, as the server gets it, over zeros.</summary>
    Delivery Deliver(RoundParties round, double[] mean, CancellationToken cancellation);
}

/// <summary>The error-free baseline.</summary>
internal sealed class IdealUplink : IUplink
{
    public Delivery Deliver(RoundParties round, double[] mean, CancellationToken cancellation)
    {
        var shares = round.Server.WantedShares;
        foreach (var (node, gradient) in round.Nodes.Index())
        {
            gradient.SendExactly(shares[node], mean);
        }

        return new Delivery(shares, 0, double.NaN);
    }
}
