using System.Numerics;
using IrsFl.Testbed.Aggregation.Schemes;
using IrsFl.Testbed.Planning;

namespace IrsFl.Testbed.Aggregation.Server;

/// <summary>A round's plan with what went into it, and the K x N channels with and without it, each through its combiner.</summary>
internal sealed record PlannedRound(
    Planner Planner,
    PlanOptions Options,
    Plan Plan,
    Complex[] With,
    Complex[] Without,
    double NoisePower
);

/// <summary>Puts a round to a surface planner, and checks the answer.</summary>
internal sealed class RoundPlanner(ISurfacePlanner planner, int? starts, long seed, int maxThreads)
{
    /// <summary>Plans for nodes with these K x N signal powers (beta), and perhaps the shares that have been chosen so far.</summary>
    public (PlanOptions Options, Plan Plan) Plan(
        ChannelModel model,
        ServerRound round,
        double[] signalPowers,
        double[]? chosenShares,
        Plan? warmStart,
        CancellationToken cancellation
    )
    {
        var options = OptionsFor(round, signalPowers, chosenShares) with { WarmStart = warmStart };
        var name = round.FixedSetting is null ? $"The setting from {planner.GetType().Name}" : "The pattern";
        var setting =
            round.FixedSetting
            ?? planner.Plan(new SurfaceProblem(model, options), cancellation)
            ?? throw new InvalidInputException($"{name} is null.");
        return (options, setting.ToPlan(model, options, name));
    }

    /// <summary>The combiner that suits these K x N x M channels best, with the same aims as a plan; null for one antenna.</summary>
    public Combiner? FindCombiner(Complex[] channels, ServerRound round, double[] signalPowers, Combiner? start) =>
        channels.Length / signalPowers.Length is > 1 and var antennaCount
            ? CombinerSearch.Run(channels, round.NodeCount, antennaCount, OptionsFor(round, signalPowers, null), start)
            : null;

    private PlanOptions OptionsFor(ServerRound round, double[] signalPowers, double[]? chosenShares)
    {
        var wanted = round.Scheme.WantedShares(round.FairShares, chosenShares);
        var subcarrierCount = signalPowers.Length / round.NodeCount;
        return new PlanOptions(round.PlannerRule.Scheme)
        {
            Total = round.PlannerRule.Total,
            Beta = [.. signalPowers.Select((power, link) => power * Math.Pow(round.NodeCount * wanted[link / subcarrierCount], 2))],
            Seed = (long)new SeededRandom(seed, "plan", round.Number).NextBits(),
            Starts = starts,
            MaxThreads = maxThreads,
        };
    }
}
