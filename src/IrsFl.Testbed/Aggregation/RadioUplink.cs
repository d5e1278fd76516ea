using IrsFl.Testbed.Aggregation.Server;
using IrsFl.Testbed.Planning;
using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Aggregation;

/// <summary>One round over radios: the keeper sets the surface and sounds, the scheme chooses the shares, the sender sends.</summary>
internal sealed class RadioUplink(ChannelKeeper keeper, AggregationSettings settings, long seed) : IUplink
{
    private readonly BurstSender _sender = new(keeper, settings, seed);

    public ChannelKeeper Keeper => keeper;

    public PlannedRound? LastPlanned =>
        keeper.LastPlanned is { } planned ? planned with { NoisePower = planned.NoisePower * settings.NoiseFactor } : null;

    public Delivery Deliver(RoundParties round, double[] mean, CancellationToken cancellation)
    {
        if (settings.Access == Access.Together && !keeper.Control.Link.Radios.IsTimed)
        {
            throw new InvalidInputException("aggregation.access: radios without timestamps cannot send together; use turns or best.");
        }

        var server = round.Server;
        var retriesBefore = keeper.Control.RetryCount;
        var (sounding, recalibrated) = keeper.Prepare(server, cancellation);
        var startTicks = sounding.Ticks - (long)(keeper.Control.Link.LeadTimeS * keeper.Control.Link.SampleRateHz);

        var channels = keeper.Map.ForNodes(sounding.Channels);
        var signalPowers = UsableBand.SignalPowers(server, UsableBand.PowerGains(channels));
        var costs = WeightRule.Costs(channels, signalPowers, server.NodeCount);
        var shares = server.Weigh(costs, sounding.NoisePower * settings.NoiseFactor / UsableBand.EntriesPerCell).Shares;

        // Under the caller's own pattern nothing was calibrated, so there is nothing to compare with.
        double IrsGainDb() => LastPlanned is { } planned ? server.GainDb(signalPowers, channels, planned.Without) : double.NaN;
        var delivery = _sender.Send(round, shares, sounding, mean, cancellation);
        return delivery with
        {
            IrsGainDb = keeper.Control.Board is null ? 0 : IrsGainDb(),
            ClockTimeS = keeper.Control.Link.SecondsSince(startTicks),
            Retries = keeper.Control.RetryCount - retriesBefore,
            Recalibrated = recalibrated,
        };
    }
}
