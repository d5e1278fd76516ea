using System.Numerics;
using IrsFl.Testbed.Planning;

namespace IrsFl.Testbed.Aggregation;

/// <summary>A way from the nodes to the server.</summary>
internal interface IUplink
{
    /// <summary>How the last round was planned; null if none was.</summary>
    PlannedRound? LastPlanned { get; }

    /// <summary>Chooses the nodes' shares and writes their weighted mean as the server gets it.</summary>
    Delivery Deliver(GradientBatch batch, double[] mean, CancellationToken cancellation);
}

/// <summary>How a round went.</summary>
/// <param name="Shares">Each node's share of the mean.</param>
/// <param name="NoiseEnergy">The expected squared error of the whole mean, by the paper's formula.</param>
/// <param name="IrsGainDb">The worst node's cost with every element in state 0 (or no surface) over that with the plan.</param>
internal sealed record Delivery(double[] Shares, double NoiseEnergy, double IrsGainDb)
{
    /// <summary>The numbers that each node told the server beside the air.</summary>
    public int SideValues { get; init; }

    public int Bursts { get; init; }

    public int Soundings { get; init; }

    public int Retries { get; init; }

    public bool Recalibrated { get; init; }

    /// <summary>A round in which every gradient is constant: the means, which travel beside the air, are all there is.</summary>
    public static Delivery WithoutAir(GradientBatch batch, double[] shares, double[] mean)
    {
        batch.Mix(shares, 0, mean);
        return new Delivery(shares, 0, double.NaN);
    }
}

/// <summary>A round's plan with what went into it, and the K x N channels with and without it.</summary>
internal sealed record PlannedRound(
    Planner Planner,
    PlanOptions Options,
    Plan Plan,
    Complex[] With,
    Complex[] Without,
    double NoisePower
);

/// <summary>The error-free baseline.</summary>
internal sealed class IdealUplink : IUplink
{
    public PlannedRound? LastPlanned => null;

    public Delivery Deliver(GradientBatch batch, double[] mean, CancellationToken cancellation) =>
        Delivery.WithoutAir(batch, batch.FairShares, mean);
}
