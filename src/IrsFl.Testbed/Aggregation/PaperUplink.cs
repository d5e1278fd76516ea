using System.Numerics;
using IrsFl.Testbed.Aggregation.Schemes;
using IrsFl.Testbed.Aggregation.Server;
using IrsFl.Testbed.Planning;
using IrsFl.Testbed.Settings;
using IrsFl.Testbed.Signalling;

namespace IrsFl.Testbed.Aggregation;

/// <summary>
/// The paper's idealised channel: one real entry per cell, perfect CSI and so perfect precoders. What arrives is the intended
/// mean plus noise times the receive factor.
/// </summary>
internal sealed class PaperUplink(
    Func<int, ChannelSet> channelsInRound,
    double noisePower,
    bool keepsRealPart,
    bool isBlockPerSubcarrier,
    RoundPlanner planner,
    long seed
) : IUplink
{
    private const int Alternations = 2;
    private readonly double _noisePerEntry = keepsRealPart ? noisePower / 2 : noisePower;

    public PlannedRound? LastPlanned { get; private set; }

    public Delivery Deliver(RoundParties round, double[] mean, CancellationToken cancellation)
    {
        var (nodes, server, side) = round;
        nodes = server.Modulation == Modulation.Analog ? nodes : [.. nodes.Select(gradient => gradient.AsVotes())];
        var channels = channelsInRound(server.Number);
        var groupCount = PaperSchedule.GroupCount(server.Scheme, channels.SubcarrierCount);
        GroupLayout LayoutFor(int node) => new(node, groupCount, isBlockPerSubcarrier, server.Scheme.RemovesGroupMeans);
        GroupReport[] groups =
        [
            .. nodes.Select((gradient, node) => side.Up(node, gradient.ReportGroups(side.Down(LayoutFor(node))))),
        ];

        var schedule = new PaperSchedule(server, groups, channels.SubcarrierCount, _noisePerEntry);
        var planned = PlanSurface(server, schedule, channels, cancellation);
        var random = new SeededRandom(seed, "paper noise", server.Number);
        var (noiseEnergy, biasEnergy) = server.Scheme.Precoder is null
            ? (SendInverted(round, schedule, random, mean), 0)
            : SendPrecoded(round with { Nodes = nodes }, schedule, random, mean);
        return new Delivery(schedule.Shares!, noiseEnergy, server.GainDb(schedule.SignalPowers(), planned.With, planned.Without))
        {
            Access = Access.Together,
            Passes = 1,
            MisalignmentEnergy = biasEnergy,
            CsiErrorEnergy = 0,
        };
    }

    // Returns the noise's expected energy.
    private double SendInverted(RoundParties round, PaperSchedule schedule, SeededRandom random, double[] mean)
    {
        foreach (var (node, gradient) in round.Nodes.Index())
        {
            var grant = round.Side.Down(schedule.GrantFor(node, LastPlanned!.With));
            gradient.SendExactly(grant.Share, mean);
        }

        var noiseVariance = schedule.ReceiveFactorSquared * _noisePerEntry;
        foreach (ref var entry in mean.AsSpan())
        {
            entry += Math.Sqrt(noiseVariance) * random.NextGaussian();
        }

        return noiseVariance * mean.Length;
    }

    private (double NoiseEnergy, double BiasEnergy) SendPrecoded(
        RoundParties round,
        PaperSchedule schedule,
        SeededRandom random,
        double[] mean
    )
    {
        var (nodes, server, side) = round;
        var (channels, modulation, shares) = (LastPlanned!.With, server.Modulation, schedule.Shares!);
        var width = channels.Length / nodes.Count;

        // 4-QAM puts two signs in a cell, each of which meets half of its noise.
        var entriesPerCell = modulation == Modulation.OneBit ? 2 : 1;
        var cellNoise = modulation == Modulation.Analog ? _noisePerEntry : noisePower;
        double[][] cellPowers = [.. schedule.SignalPowers().Select(power => entriesPerCell * power).Chunk(width)];
        var precoding = new PrecodingChoice(
            server.Scheme.Precoder!,
            new SubcarrierInfo(shares, channels, cellPowers, cellNoise, modulation)
        );
        foreach (var node in server.Present)
        {
            var grant = schedule.GrantFor(node, channels) with { Weights = precoding.Weights[node] };
            side.Down(modulation == Modulation.Fsk ? grant with { Csi = [] } : grant);
        }

        var blockLength = (mean.Length + width - 1) / width;
        var sum = new PaperPrecodedSum(precoding, entry => isBlockPerSubcarrier ? entry / blockLength : entry % width, random);
        if (modulation != Modulation.Fsk)
        {
            var bias = precoding.Bias.Times(mean.Length);
            return (sum.AddEntries(nodes, shares, cellNoise / entriesPerCell, mean), bias.Common + bias.Own);
        }

        sum.AddTones(nodes, channels, cellNoise, mean);
        return (double.NaN, double.NaN);
    }

    // Where shares, places and phases depend on one another, start from the channels without the surface, and alternate.
    private PlannedRound PlanSurface(
        ServerRound server,
        PaperSchedule schedule,
        ChannelSet channels,
        CancellationToken cancellation
    )
    {
        Complex[] DirectThrough(Combiner? combiner) => combiner?.Apply(channels.Direct) ?? channels.Direct;

        if (server.Scheme.Alternates)
        {
            schedule.ChooseOn(DirectThrough(planner.FindCombiner(channels.Direct, server, schedule.SignalPowers(), null)));
        }

        var model = new ChannelModel(channels, new Surface());
        PlannedRound? planned = null;
        for (var turn = 0; turn < (server.Scheme.Alternates ? Alternations : 1); turn++)
        {
            var (options, plan) = planner.Plan(
                model,
                server,
                schedule.SignalPowers(),
                schedule.Shares,
                planned?.Plan,
                cancellation
            );
            var with = plan.Combine(model.Under(plan));
            planned = new PlannedRound(model.Solver, options, plan, with, with, noisePower);
            schedule.ChooseOn(with);
        }

        // Only the last plan is compared with the room without a surface, which takes a search of its own.
        if (channels.ElementCount > 0)
        {
            var combiner = CombinerSearch.Run(channels.Direct, channels.NodeCount, channels.AntennaCount, planned!.Options);
            planned = planned with { Without = DirectThrough(combiner) };
        }

        return LastPlanned = planned!;
    }
}
