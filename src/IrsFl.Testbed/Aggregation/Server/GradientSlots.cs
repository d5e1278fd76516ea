using IrsFl.Testbed.Link;
using IrsFl.Testbed.Link.Slots;
using IrsFl.Testbed.Modem;
using IrsFl.Testbed.Settings;
using IrsFl.Testbed.Signalling;

namespace IrsFl.Testbed.Aggregation.Server;

/// <summary>What the server has settled for a round before anything is sent.</summary>
/// <param name="Round">What the nodes reported.</param>
/// <param name="Demand">The pattern, and who may send.</param>
/// <param name="Shares">Each node's share of the mean.</param>
/// <param name="Access">Together or turns.</param>
/// <param name="Unit">What the gradients are counted in, for the recording.</param>
/// <param name="Beamformer">Gives the way to combine the antennas, under the CSI as it is then.</param>
internal sealed record RoundPlan(
    ServerRound Round,
    CsiDemand Demand,
    double[] Shares,
    Access Access,
    double Unit,
    Func<Beamformer> Beamformer
)
{
    /// <summary>Of a segment, after longer ones have failed.</summary>
    public int MostSymbols { get; init; } = int.MaxValue;
}

/// <summary>
/// A round's gradients as slots. It cuts them into segments that each fit a burst, and opens one whenever the air has room. Each
/// pass of each group is a slot, and a group whose residual is still too large queues another.
/// </summary>
internal sealed class GradientSlots(
    BenchControl control,
    AggregationSettings settings,
    DataBlocks blocks,
    RoundPlan plan,
    double[] mean,
    long seed
) : ISlotSource
{
    private readonly RadioLink _link = control.Link;
    private readonly INodes _nodes = control.Link.Radios.Nodes;
    private readonly Queue<Pass> _waiting = [];

    // The CSI that each node was last told.
    private readonly double[]?[] _toldCsi = new double[plan.Round.NodeCount][];
    private int _openedCount;
    private int _doneCount;

    /// <summary>Of the segments that are done.</summary>
    public Outcome Outcome { get; private set; }

    /// <summary>The bursts that joined the mean.</summary>
    public int BurstCount { get; private set; }

    /// <summary>Of the segments that were opened.</summary>
    public int LongestSymbols { get; private set; }

    public bool HasNext => _waiting.Count > 0 || _openedCount < mean.Length;

    public bool IsReady => control.Csi.State == CsiState.Fresh;

    private SideChannel Side => _link.Account.Side;

    /// <summary>Whether a segment is longer than what is now known of the radios would allow.</summary>
    public bool WereTooLong() =>
        _link.Tracks is not []
        && LongestSymbols > Math.Max(BurstLength.LeastSymbols, BurstLength.BodySymbols(control, settings, plan.Access));

    public void Prepare(CancellationToken cancellation)
    {
        // A board that restarts in mid-round shows as a fault or as CSI that is stale.
        if (!IsReady)
        {
            control.Confirm(cancellation);
            control.Csi.Refresh(plan.Demand, cancellation);
        }
    }

    public ISlot? Next()
    {
        if (_waiting.Count == 0)
        {
            Open();
        }

        return _waiting.TryDequeue(out var pass) ? pass : null;
    }

    private void Open()
    {
        var round = plan.Round;
        var csi = new TransmitterMap(round.NodeCount, _link.TransmitterCount).ForNodes(
            plan.Beamformer().CombineChannels(control.Csi.Channels, plan.Access == Access.Turns)
        );
        var usable = UsableBand.Subcarriers(round, UsableBand.PowerGains(csi), node => round.IsSending(node, plan.Shares));
        var dataSymbols = DataBlock.DataSymbolsIn(
            Math.Min(plan.MostSymbols, BurstLength.BodySymbols(control, settings, plan.Access))
        );
        var mostEntries = UsableBand.EntriesPerCell * usable.Length * dataSymbols / DataBlock.ValuesPerEntry(round.Modulation);
        var (first, count) = (_openedCount, Math.Min(mean.Length - _openedCount, mostEntries));
        _openedCount += count;

        var scheme = round.Scheme;
        OpenGrant GrantFor(int node) =>
            new(node, first, count, usable.Length, scheme.AssignsSubcarriers, scheme.RemovesGroupMeans)
            {
                Modulation = round.Modulation,
                Seed =
                    round.Modulation == Modulation.Fsk
                        ? (long)new SeededRandom(seed, "tones", round.Number, node, first).NextBits()
                        : 0,
            };
        var reported = round.Present.Zip(Side.Ask(Array.ConvertAll(round.Present, GrantFor), _nodes.Open)).ToDictionary();
        var silence = new GroupReport(new double[scheme.AssignsSubcarriers ? usable.Length : 1], null);
        GroupReport[] reports = [.. Enumerable.Range(0, round.NodeCount).Select(node => reported.GetValueOrDefault(node, silence))];
        var schedule = new SegmentSchedule(
            round,
            plan.Shares,
            first,
            blocks.Of(new BlockLayout(count, usable.Length, scheme.AssignsSubcarriers, round.Modulation)),
            reports,
            csi,
            usable,
            control.Csi.NoisePower * settings.NoiseFactor * round.Senders(plan.Shares).DistinctBy(GroupOf).Count()
        );
        GroupSum[] groups = [.. schedule.Senders.GroupBy(GroupOf).Select(nodes => new GroupSum([.. nodes], schedule, _link.Grid))];
        LongestSymbols = Math.Max(LongestSymbols, schedule.Block.SymbolCount);
        var segment = new Segment(schedule, groups, mean.AsMemory(first, count), settings);
        foreach (var group in groups)
        {
            _waiting.Enqueue(new Pass(this, segment, group, plan.Beamformer));
        }

        Review(segment);
    }

    // The nodes of a group send at once. Each group's burst brings its own noise.
    private int GroupOf(int node) => plan.Access == Access.Turns ? node : node / _link.TransmitterCount;

    private SlotPlan Grant(Segment segment, GroupSum group, Beamformer beamformer)
    {
        var schedule = segment.Schedule;
        var startTicks = _link.NextStartTicks;
        double[][] csi = [.. group.Nodes.Select(node => beamformer.CombineCsi(_link.TrackOf(node).CsiPartsAt(startTicks)))];
        if (group.Csi is [] || (group.UsesCsi && !group.Csi.SequenceEqual(csi)))
        {
            var isFirst = group.Csi is [];
            Update(segment, group, csi, (grant, _) =>
                grant with
                {
                    Placement = isFirst ? schedule.PlacementOf(grant.Node, group.IsTurn) : null,
                }
            );
        }

        var content = new DataContent(schedule.FirstEntry, schedule.Block.SymbolCount, group.ReceiveFactor);
        return PilotedBurst.Plan(control, group.Nodes.Select(node => (node, content)));
    }

    private void Receive(Segment segment, GroupSum group, Beamformer beamformer, ReceivedBurst? received)
    {
        var isStrict = settings.MaxPasses == 1 && !group.IsTurn && plan.Round.Scheme.Precoder is null;
        var piloted = PilotedBurst.Read(
            control,
            received,
            group.Nodes[0],
            isStrict ? double.DegreesToRadians(settings.ToleranceDeg) : null,
            takesNewChannels: !isStrict
        );
        var burst = beamformer.CombineBurst(piloted);
        var random = new SeededRandom(seed, "added noise", plan.Round.Number, BurstCount);
        var noise = AddedNoise.Above(burst.NoisePower, settings.AddedNoiseDb, random);
        var (combining, arrivals) = group.Add(burst, weighsBurst: group.IsTurn || (group.UsesCsi && !isStrict), noise);
        BurstCount++;
        _link.Recorder?.Describe(combining.Times(plan.Unit));
        if (group.UsesCsi)
        {
            Update(segment, group, [.. burst.Tracks.Select(track => track.CsiParts)], (grant, sender) =>
                grant with
                {
                    Arrival = arrivals[sender],
                }
            );
        }

        Review(segment);
    }

    // Tells the group's nodes their news, with their CSI if that has changed, and takes their reports.
    private void Update(Segment segment, GroupSum group, double[][] csiParts, Func<UpdateGrant, int, UpdateGrant> withNews)
    {
        group.Csi = csiParts;
        var grants = new UpdateGrant[group.Nodes.Length];
        foreach (var (sender, node) in group.Nodes.Index())
        {
            var csi = !group.UsesCsi || _toldCsi[node] == group.Csi[sender] ? null : group.Csi[sender];
            _toldCsi[node] = csi ?? _toldCsi[node];
            grants[sender] = withNews(new UpdateGrant(node, segment.Schedule.FirstEntry) { CsiParts = csi }, sender);
        }

        group.Residuals = Side.Ask(grants, _nodes.Update);
    }

    // Once all of a segment's passes are back, it needs another or is done.
    private void Review(Segment segment)
    {
        if (!segment.IsHeard)
        {
            return;
        }

        var outcome = segment.Assess();
        if (segment.NextToPass(outcome, plan.Round.Scheme.PassLimit(settings)) is { } worst)
        {
            _waiting.Enqueue(new Pass(this, segment, worst, plan.Beamformer));
            return;
        }

        segment.Finish();
        _nodes.Close([.. plan.Round.Present.Select(node => Side.Down(new CloseGrant(node, segment.Schedule.FirstEntry)))]);
        Outcome += outcome;
        _doneCount += segment.Schedule.Block.Layout.EntryCount;
        if (_doneCount < mean.Length)
        {
            control.Observer.Progress("sending", _doneCount, mean.Length, "");
        }
    }

    private sealed class Pass(GradientSlots owner, Segment segment, GroupSum group, Func<Beamformer> current) : ISlot
    {
        // The nodes precode for it, so the burst is received through it, even if a better one is known by then.
        private Beamformer _beamformer = null!;

        public SlotPlan Plan()
        {
            _beamformer = current();
            return owner.Grant(segment, group, _beamformer);
        }

        public void Receive(ReceivedBurst? burst, CancellationToken cancellation) =>
            owner.Receive(segment, group, _beamformer, burst);
    }
}
