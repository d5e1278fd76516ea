using System.Numerics;
using IrsFl.Testbed.Aggregation.Server;
using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Formats;
using IrsFl.Testbed.Link;
using IrsFl.Testbed.Link.Slots;
using IrsFl.Testbed.Modem;
using IrsFl.Testbed.Settings;
using IrsFl.Testbed.Signalling;

namespace IrsFl.Testbed.Aggregation;

/// <summary>How a burst of the caller's cells joins the sum, for a recording. See <see cref="Combining"/>.</summary>
internal sealed record CellBurst(
    int FirstRow,
    int[] Nodes,
    int FirstSymbol,
    JsonTensor SymbolWeights,
    JsonTensor ColumnWeights,
    AddedNoise? AddedNoise
);

/// <summary>
/// A caller's K x symbols x N cells as slots: one for each group of nodes and each run of symbols that fits a burst.
/// </summary>
internal sealed class CellSlots(
    BenchControl control,
    AggregationSettings settings,
    CsiDemand demand,
    Complex[,,] cells,
    int[][] groups
) : ISlotSource
{
    private readonly RadioLink _link = control.Link;
    private readonly Queue<Slot> _waiting = [];
    private int _cutCount;

    /// <summary>The nodes whose cells are not all zero.</summary>
    public required int[] Senders { get; init; }

    /// <summary>The tracks whose CSI the caller was told.</summary>
    public required TransmitterTrack[] Told { get; init; }

    public required Func<PilotedBurst, AddedNoise?> NoiseToAdd { get; init; }

    public Reception Reception { get; } = new(cells.GetLength(0), cells.GetLength(1), control.Link.Grid, control.Link.AntennaCount);

    /// <summary>How much lower any burst was sent to keep the power limit.</summary>
    public double LargestBackOffDb { get; private set; }

    public bool HasNext => _waiting.Count > 0 || _cutCount < cells.GetLength(1);

    public bool IsReady => control.Csi.State == CsiState.Fresh;

    public void Prepare(CancellationToken cancellation)
    {
        if (!IsReady)
        {
            control.Csi.Settle(demand, demand.Senders, cancellation);
        }
    }

    public ISlot Next()
    {
        if (_waiting.Count == 0)
        {
            // As for nodes that send together, whose phases nothing follows within a burst.
            var count = Math.Min(cells.GetLength(1) - _cutCount, BurstLength.BodySymbols(control, settings, Access.Together));
            foreach (var group in groups)
            {
                // The caller cannot know where the bursts are cut, so a burst above the limit is lowered and not refused.
                var meanPower = group.Max(node => MeanPower(node, _cutCount, count));
                var backOff = meanPower > 1 + CellUplink.PowerTolerance ? meanPower : 1;
                LargestBackOffDb = Math.Max(LargestBackOffDb, Units.ToDb(backOff));
                _waiting.Enqueue(new Slot(this, group, new DataContent(_cutCount, count, Math.Sqrt(backOff))));
            }

            _cutCount += count;
        }

        return _waiting.Dequeue();
    }

    private double MeanPower(int node, int firstSymbol, int symbolCount)
    {
        var width = _link.Grid.SubcarrierCount;
        return Units.Energy(CellUplink.CellsOf(cells, node).Slice(firstSymbol * width, symbolCount * width))
            / (symbolCount * width);
    }

    // What makes a node's cells meet the phase and delay of the CSI that was told; null if that CSI still holds.
    private BurstGain? TurnToTold(int node)
    {
        var (now, told) = (_link.TrackOf(node), Told[_link.TransmitterOf(node)]);
        if (now.CsiParts == told.CsiParts)
        {
            return null;
        }

        Complex[] products =
        [
            .. now.Csi.ToArray().Zip(told.Csi.ToArray(), (present, earlier) => present * Complex.Conjugate(earlier)),
        ];
        var fit = DelayFit.Of(products, _link.Grid, _link.Grid.PrefixSamples / 2.0);
        return new BurstGain(1, -fit.Sum.Phase, -fit.Sum.Phase, -fit.DelaySamples);
    }

    // The pilots give a gain against the CSI as it is now, but the caller knows only the CSI that it was told.
    private BurstGain AgainstTold(BurstGain gain, int node)
    {
        var (now, told) = (_link.TrackOf(node), Told[_link.TransmitterOf(node)]);
        var growth = Math.Sqrt(now.CsiPower / told.CsiPower);
        return gain with { Amplitude = gain.Amplitude * growth };
    }

    private SlotPlan Plan(int[] group, DataContent content) =>
        PilotedBurst.Plan(control, group.Select(node => (node, content with { Precoding = TurnToTold(node) })));

    private void Receive(int[] group, DataContent content, ReceivedBurst? received, CancellationToken cancellation)
    {
        var burst = PilotedBurst.Read(control, received, group[0], toleranceRadians: null, takesNewChannels: false);
        control.Confirm(cancellation);
        if (!control.Holds(demand.Pattern))
        {
            throw new DeviceFaultException(DeviceFault.PatternLost, "The board may have lost its pattern during the burst.");
        }

        burst.Accept();
        BurstGain[] gains = [.. group.Select((node, sender) => AgainstTold(burst.Arrivals[sender].Gain, node))];

        // Without timestamps the phase is whatever the burst happened to meet, and says nothing of the bench.
        var undone = _link.Radios.IsTimed ? BurstGain.One : gains[0];
        var weight = new BurstGain(
            content.ReceiveFactor / undone.Amplitude,
            -undone.StartRadians,
            -undone.EndRadians,
            -undone.DelaySamples
        );
        var (ofSymbols, ofSubcarriers) = (weight.OverSymbols(content.BodySymbols), weight.OverSubcarriers(_link.Grid));
        var noise = NoiseToAdd(burst);
        var body = noise?.Draw(burst.Body.Length) ?? new Complex[burst.Body.Length];
        ComplexVectors.Add(burst.Body.Span, body);
        var (ofCells, width) = (Antennas.ForAll(ofSubcarriers, _link.AntennaCount), _link.CellsPerSymbol);
        for (var symbol = 0; symbol < ofSymbols.Length; symbol++)
        {
            var sum = Reception.Cells.Slice((content.First + symbol) * width, width);
            ComplexVectors.AddProduct(ofSymbols[symbol], body.AsSpan(symbol * width, width), ofCells, sum);
        }

        foreach (var (sender, node) in group.Index().Where(pair => Senders.Contains(pair.Item)))
        {
            var symbols = content.First..(content.First + content.BodySymbols);
            Reception.NoteArrival(node, symbols, _link.Radios.IsTimed ? gains[sender] : BurstGain.One);
        }

        var (symbolWeights, columnWeights) = (
            JsonTensor.Of(ofSymbols, ofSymbols.Length),
            JsonTensor.Of(ofSubcarriers, ofSubcarriers.Length)
        );
        _link.Recorder?.Describe(new CellBurst(content.First, group, burst.FirstBodySymbol, symbolWeights, columnWeights, noise));
    }

    private sealed class Slot(CellSlots owner, int[] group, DataContent content) : ISlot
    {
        public SlotPlan Plan() => owner.Plan(group, content);

        public void Receive(ReceivedBurst? burst, CancellationToken cancellation) =>
            owner.Receive(group, content, burst, cancellation);
    }
}
