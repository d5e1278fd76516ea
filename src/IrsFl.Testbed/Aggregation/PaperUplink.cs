using System.Numerics;
using IrsFl.Testbed.Planning;

namespace IrsFl.Testbed.Aggregation;

/// <summary>
/// The paper's idealised channel: one real entry per cell, perfect channel knowledge and so perfect equalisers. What arrives is
/// the intended mean plus noise times the receive factor.
/// </summary>
internal sealed class PaperUplink(
    Func<int, ChannelSet> channelsInRound,
    double noisePower,
    bool keepsRealPart,
    bool isBlockPerSubcarrier,
    Weighting weighting,
    long seed
) : IUplink
{
    private const int Alternations = 2;
    private readonly double _noisePerEntry = keepsRealPart ? noisePower / 2 : noisePower;

    public PlannedRound? LastPlanned { get; private set; }

    public Delivery Deliver(GradientBatch batch, double[] mean, CancellationToken cancellation)
    {
        if (batch.IsConstant)
        {
            return Delivery.WithoutAir(batch, batch.FairShares, mean);
        }

        var channels = channelsInRound(batch.Round);
        var planner = new Planner(channels);
        var groupCount = weighting.GroupCount(channels.SubcarrierCount);
        var (groupPowers, groupsEach) = (GroupPowers(batch, groupCount), groupCount / channels.SubcarrierCount);
        int[] places = [.. Enumerable.Range(0, groupCount)];
        double[] Placed() =>
            [
                .. groupPowers.SelectMany(powers =>
                    powers
                        .Index()
                        .OrderBy(group => places[group.Index])
                        .Select(group => group.Item)
                        .Chunk(groupsEach)
                        .Select(shared => shared.Average())
                ),
            ];
        ShareChoice Judge(double[] costs) => weighting.Choose(batch, costs, _noisePerEntry);
        (ShareChoice Choice, double[] Costs) ChooseOn(Complex[] effective)
        {
            double[][] inverseGains =
            [
                .. effective.SelectMany(channel => Enumerable.Repeat(1 / channel.Power(), groupsEach)).Chunk(groupCount),
            ];
            places = weighting.AssignsSubcarriers ? SubcarrierAssignment.Choose(groupPowers, inverseGains, Judge) : places;
            var costs = SubcarrierAssignment.Costs(groupPowers, inverseGains, places);
            return (Judge(costs), costs);
        }

        // Shares, places and phases depend on one another: start from the channels without the surface, and alternate.
        var (choice, costs) = ChooseOn(channels.Direct);
        Plan? plan = null;
        for (var turn = 0; turn < (weighting.Alternates ? Alternations : 1); turn++)
        {
            (var options, plan) = weighting.PlanSurface(planner, batch, Placed(), choice.Shares, plan, cancellation);
            LastPlanned = new PlannedRound(planner, options, plan, channels.Effective(plan.Phases), channels.Direct, noisePower);
            (choice, costs) = ChooseOn(LastPlanned.With);
        }

        var noiseVariance = ShareChoice.ReceiveFactorSquared(choice.Shares, costs) * _noisePerEntry;
        var random = new SeededRandom(seed, "paper noise", batch.Round);
        batch.Mix(choice.Shares, 0, mean);
        foreach (ref var entry in mean.AsSpan())
        {
            entry += Math.Sqrt(noiseVariance) * random.NextGaussian();
        }

        return new Delivery(
            choice.Shares,
            noiseVariance * mean.Length,
            weighting.GainDb(batch, Placed(), LastPlanned!.With, channels.Direct)
        )
        {
            SideValues =
                GradientBatch.StatisticCount + weighting.SideValues(groupCount, (batch.Length + groupCount - 1) / groupCount),
        };
    }

    // beta, by node and then by group: a group rides on one subcarrier, alone or in turn with others.
    private double[][] GroupPowers(GradientBatch batch, int groupCount)
    {
        var slots = (batch.Length + groupCount - 1) / groupCount;
        return [.. batch.Gradients.Zip(batch.Means, (gradient, mean) => Enumerable
                    .Range(0, groupCount)
                    .Select(group =>
                    {
                        ReadOnlySpan<double> entries = isBlockPerSubcarrier
                            ? gradient.AsSpan(
                                Math.Min(group * slots, gradient.Length)..Math.Min((group + 1) * slots, gradient.Length)
                            )
                            : [.. gradient.Where((_, entry) => entry % groupCount == group)];
                        return GradientBatch.CentredEnergy(entries, weighting.OffsetOf(entries, mean)) / slots;
                    })
                    .ToArray())];
    }
}
