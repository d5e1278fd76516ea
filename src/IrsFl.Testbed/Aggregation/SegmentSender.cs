using System.Numerics;
using System.Numerics.Tensors;
using IrsFl.Testbed.Aggregation.Node;
using IrsFl.Testbed.Aggregation.Server;
using IrsFl.Testbed.Aggregation.Signalling;
using IrsFl.Testbed.Link;
using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Aggregation;

/// <summary>How a segment arrived.</summary>
/// <param name="Errors">What the server can tell of its error.</param>
/// <param name="ReceivedEnergy">Its entries' energy, before noise was added.</param>
/// <param name="IndependentEnergy">What the reports give for that, if the gradients are independent.</param>
/// <param name="GroupCount">The groups that sent it, one after another.</param>
/// <param name="PassCount">Their passes in all.</param>
internal sealed record SegmentOutcome(
    ErrorBudget Errors,
    double ReceivedEnergy,
    double IndependentEnergy,
    int GroupCount,
    int PassCount
);

/// <summary>
/// Carries one segment of the gradients: send, measure what arrived, send the rest. It only passes reports, grants and cells
/// between the nodes, the server and the link.
/// </summary>
internal sealed class SegmentSender(
    RoundParties round,
    RoundAir air,
    RadioLink link,
    TransmitterMap map,
    AggregationSettings settings,
    long seed
)
{
    private readonly SideChannel _side = round.Side;

    // For each node, the sounding whose CSI it was last told.
    private readonly int[] _toldSounding = new int[map.NodeCount];
    private NodeSegment[] _nodes = [];

    public SegmentOutcome Send(
        SegmentLayout layout,
        int[] usable,
        double[] shares,
        Access access,
        Span<double> mean,
        CancellationToken cancellation
    )
    {
        _nodes =
        [
            .. round.Nodes.Select((gradient, node) => new NodeSegment(node, gradient, _side.Down(node, layout), link.Grid)),
        ];
        GroupReport[] reports = [.. _nodes.Select((segment, node) => _side.Up(node, segment.Groups))];
        var schedule = new SegmentSchedule(round.Server, shares, layout, reports, air.Csi, usable);
        foreach (var node in schedule.Senders)
        {
            _nodes[node].Accept(_side.Down(node, schedule.GrantFor(node)));
        }

        GroupSum[] groups =
        [
            .. schedule
                .Senders.GroupBy(node => access == Access.Turns ? node : node / map.TransmitterCount)
                .Select(nodes => new GroupSum([.. nodes], schedule, link.Grid)),
        ];
        Array.ForEach(groups, group => Pass(group, cancellation));
        var outcome = Assess(schedule, groups, mean);
        while (NextToPass(groups, outcome) is { } worst)
        {
            Pass(worst, cancellation);
            outcome = Assess(schedule, groups, mean);
        }

        if (settings.AddedNoiseDb is not null)
        {
            Unpack(schedule, groups.SelectMany(group => new[] { group.Cells, group.AddedCells! }), mean);
        }

        return outcome;
    }

    private static void Unpack(SegmentSchedule schedule, IEnumerable<Complex[]> blocks, Span<double> mean)
    {
        var sum = new Complex[schedule.Layout.Block.CellCount];
        foreach (var block in blocks)
        {
            for (var cell = 0; cell < sum.Length; cell++)
            {
                sum[cell] += block[cell];
            }
        }

        schedule.Layout.Block.Unpack(sum, schedule.Offsets, mean);
    }

    private static SegmentOutcome Assess(SegmentSchedule schedule, GroupSum[] groups, Span<double> mean)
    {
        Unpack(schedule, groups.Select(group => group.Cells), mean);
        var interleaver = schedule.Layout.Block.Interleaver;
        var offsetEnergy = schedule.Offsets.Select(
            (offset, group) => offset * offset * interleaver.Group(group).GetOffsetAndLength(interleaver.ValueCount).Length
        );
        return new SegmentOutcome(
            groups.Aggregate(default(ErrorBudget), (sum, group) => sum + group.Errors),
            TensorPrimitives.SumOfSquares<double>(mean),
            (groups.Sum(group => group.SignalPower) * interleaver.CellCount) + offsetEnergy.Sum(),
            groups.Length,
            groups.Sum(group => group.PassCount)
        );
    }

    private GroupSum? NextToPass(GroupSum[] groups, SegmentOutcome outcome)
    {
        var intendedEnergy = outcome.Errors.IntendedEnergy(outcome.ReceivedEnergy, outcome.IndependentEnergy);
        return outcome.Errors.NeedsPass(Units.PowerFromDb(settings.TargetNmseDb) * intendedEnergy)
            ? groups
                .Where(group => group.PassCount < settings.MaxPasses && group.MendablePower > 0)
                .MaxBy(group => group.MendablePower)
            : null;
    }

    private void Pass(GroupSum group, CancellationToken cancellation) =>
        air.Send(() => TryPass(group, cancellation), cancellation);

    private void TryPass(GroupSum group, CancellationToken cancellation)
    {
        foreach (var (sender, node) in group.Nodes.Index())
        {
            var isNews = _toldSounding[node] != air.SoundingCount;
            if (!group.IsTurn)
            {
                var csi = new CsiGrant([.. air.TrackOf(node).Csi]);
                _nodes[node].Accept(isNews ? _side.Down(node, csi) : csi);
                _toldSounding[node] = air.SoundingCount;
            }

            if (isNews || group.PassCount == 0)
            {
                group.Owed[sender] = _side.Up(node, _nodes[node].Report());
            }
        }

        var grant = group.NextPass();
        var mends = settings.MaxPasses > 1;
        var burst = PilotedBurst.Send(
            link,
            [.. group.Nodes.Select(node => (map.TransmitterOf(node), _nodes[node].Precode(_side.Down(node, grant))))],
            air.Sounding.NoisePower,
            mends || group.IsTurn ? null : double.DegreesToRadians(settings.ToleranceDeg),
            cancellation
        );
        var (combining, arrivals) = group.Add(burst, grant, [.. group.Nodes.Select(air.TrackOf)], mends, NoiseToAdd(burst));
        link.Recorder?.Describe(combining.Times(round.Unit));
        foreach (var (sender, node) in group.IsTurn ? [] : group.Nodes.Index())
        {
            _nodes[node].Accept(_side.Down(node, arrivals[sender]));
            group.Owed[sender] = _side.Up(node, _nodes[node].Report());
        }
    }

    private AddedNoise? NoiseToAdd(PilotedBurst burst) =>
        AddedNoise.Above(
            burst.NoisePower,
            settings.AddedNoiseDb,
            new SeededRandom(seed, "added noise", round.Server.Number, air.BurstCount)
        );
}
