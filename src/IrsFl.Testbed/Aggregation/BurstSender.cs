using IrsFl.Testbed.Aggregation.Server;
using IrsFl.Testbed.Aggregation.Signalling;
using IrsFl.Testbed.Link;
using IrsFl.Testbed.Modem;
using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Aggregation;

/// <summary>Sends a round's gradients: chooses the access, and cuts them into segments that each fit a burst.</summary>
internal sealed class BurstSender(ChannelKeeper keeper, AggregationSettings settings, long seed)
{
    private readonly RadioLink _link = keeper.Control.Link;
    private DataBlock _block = new(1, 1, false);
    private Access? _lastAccess;

    /// <summary>The link's usage must have been reset before the sounding.</summary>
    public Delivery Send(RoundParties round, double[] shares, Sounding sounding, double[] mean, CancellationToken cancellation)
    {
        var server = round.Server;
        bool IsSending(int node) => shares[node] > 0 && server.Reports[node].Variance > 0;
        var senderCount = Enumerable.Range(0, server.NodeCount).Count(IsSending);
        var choice = AccessChoice.For(_link, settings, senderCount, server.Length, sounding.NoisePower, keeper.AccessHistory);
        Announce(choice, server.Number);
        var soundingS = _link.Usage.AirTimeS;
        var air = new RoundAir(keeper, server, settings, sounding);
        if (choice.Access == Access.Together)
        {
            air.LetPhasesSettle(cancellation);
        }

        var sender = new SegmentSender(round, air, _link, keeper.Map, settings, seed);
        var segments = new List<(int EntryCount, SegmentOutcome Outcome)>();
        for (var first = 0; first < mean.Length; first += segments[^1].EntryCount)
        {
            var usable = UsableBand.Subcarriers(UsableBand.PowerGains(air.Csi), _link.Grid.SubcarrierCount, IsSending);
            var layout = Layout(server, first, usable.Length, BurstSymbols(choice.Access, air));
            var entries = mean.AsSpan(first, layout.Block.Interleaver.ValueCount);
            segments.Add((entries.Length, sender.Send(layout, usable, shares, choice.Access, entries, cancellation)));
            if (first + entries.Length < mean.Length)
            {
                keeper.Control.Observer.Progress("sending", first + entries.Length, mean.Length, "");
            }
        }

        CountAlignments(round.Side);
        return Summarise(shares, segments, choice) with
        {
            Bursts = air.BurstCount,
            Soundings = air.SoundingCount,
            AirTimeS = _link.Usage.AirTimeS,
            TurnsAirTimeS = choice.Access == Access.Turns ? _link.Usage.AirTimeS : soundingS + choice.TurnsAirTimeS,
        };
    }

    private void Announce(AccessChoice choice, int round)
    {
        if (choice.Access != _lastAccess)
        {
            var how = choice.Access == Access.Turns ? "take turns" : "send together";
            keeper.Control.Observer.Log.Information("Round {Round}: the nodes {How:l}: {Reason:l}", round, how, choice.Reason);
        }

        _lastAccess = choice.Access;
    }

    // With one pass, a burst also ends before its CSI does; but one shorter than the wait before it would save little drift.
    private int BurstSymbols(Access access, RoundAir air)
    {
        var withinCsi = Math.Max(air.LifeS - _link.LeadTimeS, _link.LeadTimeS) / _link.SymbolS;
        return (int)
            Math.Min(AccessChoice.BurstSymbols(_link, settings, access), settings.MaxPasses == 1 ? withinCsi : int.MaxValue);
    }

    // Every node would build the same block, so one is kept for all, and for as long as it fits.
    private SegmentLayout Layout(ServerRound server, int firstEntry, int columnCount, int burstSymbols)
    {
        // In steps, so that a slowly changing estimate of the wander does not call for a new block each time.
        var symbols = burstSymbols < 128 ? burstSymbols : burstSymbols / 32 * 32;
        var entryCount = Math.Min(
            server.Length - firstEntry,
            UsableBand.EntriesPerCell * columnCount * DataBlock.DataSymbolsIn(symbols)
        );
        var keepsGroups = server.Scheme.AssignsSubcarriers;
        if (
            (_block.Interleaver.ValueCount, _block.ColumnCount, _block.Interleaver.KeepsGroups)
            != (entryCount, columnCount, keepsGroups)
        )
        {
            _block = new DataBlock(entryCount, columnCount, keepsGroups);
        }

        return new SegmentLayout(firstEntry, _block, server.Scheme.RemovesGroupMeans);
    }

    // Nodes that share a transmitter share its bursts.
    private void CountAlignments(SideChannel side)
    {
        foreach (var nodes in Enumerable.Range(0, keeper.Map.NodeCount).GroupBy(keeper.Map.TransmitterOf))
        {
            var burstCount = (_link.Usage.Bursts[nodes.Key] + nodes.Count() - 1) / nodes.Count();
            foreach (var node in nodes)
            {
                side.Down(node, new AlignmentGrants(burstCount * Alignment.DownlinkValues));
                side.Up(node, new PeakReports(burstCount * Alignment.UplinkValues));
            }
        }
    }

    private Delivery Summarise(double[] shares, List<(int EntryCount, SegmentOutcome Outcome)> segments, AccessChoice choice)
    {
        var errors = segments.Aggregate(default(ErrorBudget), (sum, segment) => sum + segment.Outcome.Errors);
        var independentEnergy = segments.Sum(segment => segment.Outcome.IndependentEnergy);
        var intendedEnergy = errors.IntendedEnergy(segments.Sum(segment => segment.Outcome.ReceivedEnergy), independentEnergy);
        var sentEntries = segments.Sum(segment => (double)segment.EntryCount * segment.Outcome.PassCount);
        var groupEntries = segments.Sum(segment => (double)segment.EntryCount * segment.Outcome.GroupCount);
        var passesTogether = choice.Access == Access.Together && groupEntries > 0 ? sentEntries / groupEntries : 0;
        keeper.AccessHistory = keeper.AccessHistory.After(independentEnergy / intendedEnergy, passesTogether);
        return new Delivery(shares, errors.Noise + errors.AddedNoise, double.NaN)
        {
            Access = choice.Access,
            AccessReason = choice.Reason,
            Passes = sentEntries / segments.Sum(segment => segment.EntryCount),
            EstimatedNmseDb = Units.ToDb(errors.Total / intendedEnergy),
            MisalignmentEnergy = errors.Misalignment,
            CsiErrorEnergy = errors.CsiError,
        };
    }
}
