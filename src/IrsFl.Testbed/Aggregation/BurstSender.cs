using IrsFl.Testbed.Aggregation.Node;
using IrsFl.Testbed.Aggregation.Server;
using IrsFl.Testbed.Aggregation.Signalling;
using IrsFl.Testbed.Link;
using IrsFl.Testbed.Modem;
using IrsFl.Testbed.Settings;
using MathNet.Numerics;

namespace IrsFl.Testbed.Aggregation;

/// <summary>Sends a round's gradients in as many bursts as they need, and sounds again when the CSI has aged.</summary>
internal sealed class BurstSender(ChannelKeeper keeper, AggregationSettings settings)
{
    private readonly BenchControl _control = keeper.Control;
    private readonly RadioLink _link = keeper.Control.Link;
    private readonly NodeModulator[] _modulators =
    [
        .. Enumerable
            .Range(0, keeper.Map.NodeCount)
            .Select(_ => new NodeModulator(keeper.Control.Link.Grid, keeper.Control.Link.Headroom)),
    ];
    private Interleaver _interleaver = new(1, 1, false);

    private double SymbolS => _link.Grid.SymbolSamples / _link.SampleRateHz;

    // CSI lasts until the wander that the calibration measured has used up the budget.
    private double CsiLifetimeS =>
        settings.DriftBudgetDeg
        * settings.DriftBudgetDeg
        / keeper.Measurement.Quality.Nodes.Average(node => Math.Pow(node.WanderDegPerRootS, 2));

    // A burst shorter than the wait before it would save little drift and cost many soundings.
    private int MaxSymbols =>
        (int)Math.Clamp(Math.Max(CsiLifetimeS - _link.LeadTimeS, _link.LeadTimeS) / SymbolS, 1, settings.MaxBurstSymbols);

    public Delivery Send(RoundParties round, double[] shares, Sounding sounding, double[] mean, CancellationToken cancellation)
    {
        if (keeper.Map.TransmitterCount < keeper.Map.NodeCount)
        {
            throw new InvalidInputException("Nodes that send at once need a transmit channel each.");
        }

        var transfer = new Transfer(round, shares, mean) { Sounding = sounding };
        while (transfer.SentEntries < mean.Length)
        {
            transfer.SentEntries += _control.Attempt(
                Invariant($"Round {round.Server.Number}"),
                () => SendBurst(transfer, cancellation),
                cancellation
            );
            if (transfer.SentEntries < mean.Length)
            {
                _control.Observer.Progress("sending", transfer.SentEntries, mean.Length, "");
            }
        }

        return new Delivery(shares, transfer.NoiseEnergy, double.NaN)
        {
            Bursts = transfer.Bursts,
            Soundings = transfer.Soundings,
            Access = Access.Together,
            Passes = 1,
            ReceiverNoiseEnergy = transfer.NoiseEnergy,
        };
    }

    // Returns the number of entries that arrived.
    private int SendBurst(Transfer transfer, CancellationToken cancellation)
    {
        if (transfer.Sounding is null || (transfer.SentEntries > 0 && WouldExpire(transfer.Sounding)))
        {
            transfer.Sounding = keeper.Sound(transfer.Round.Server, cancellation);
            transfer.Soundings++;
        }

        // Unless this burst passes, and passes well, the next one is sounded anew.
        var sounding = transfer.Sounding;
        transfer.Sounding = null;
        var burst = Compose(transfer, sounding);
        var capture = _link.Exchange("data", burst, cancellation);
        var (noisePower, driftRadians) = burst.Receive(capture, _link.Grid, _interleaver, transfer.Mean);
        transfer.Sounding = driftRadians < _control.ToleranceRadians / 3 ? sounding : null;
        transfer.NoiseEnergy += Math.Pow(burst.ReceiveFactor, 2) * noisePower / UsableBand.EntriesPerCell * burst.EntryCount;
        transfer.Bursts++;
        return burst.EntryCount;
    }

    private bool WouldExpire(Sounding sounding) =>
        ((_link.NextStartTicks - sounding.StartTicks) / _link.SampleRateHz) + (MaxSymbols * SymbolS) > CsiLifetimeS;

    // The exchange of grants and reports that fills the transmitters' buffers.
    private DataBurst Compose(Transfer transfer, Sounding sounding)
    {
        var (nodes, server, side) = transfer.Round;
        var schedule = new BurstSchedule(server, transfer.Shares, sounding, keeper.Map);
        var layout = Layout(server, transfer.SentEntries, schedule.ColumnCount);
        GroupReport[] groups =
        [
            .. nodes.Select((gradient, node) => side.Up(node, _modulators[node].Pack(gradient, side.Down(node, layout)))),
        ];

        var allocated = schedule.Allocate(layout, groups, _control.ToleranceRadians);
        var symbolCount = _interleaver.SymbolCount + (2 * allocated.Check.SymbolCount);
        Span<Complex32> PayloadOf(int node) => _link.Payload(keeper.Map.TransmitterOf(node), 0, symbolCount);
        _link.Begin(symbolCount);
        var peaks = new List<PeakReport>();
        foreach (var node in schedule.Senders)
        {
            var grant = side.Down(node, schedule.GrantFor(node, allocated));
            var pilots = side.Down(node, BurstSchedule.PilotsFor(node, allocated.Check));
            peaks.Add(side.Up(node, _modulators[node].Modulate(grant, pilots, PayloadOf(node))));
        }

        var (burst, backoff) = schedule.BackOff(allocated, [.. peaks]);
        foreach (var node in schedule.Senders)
        {
            _modulators[node].BackOff(side.Down(node, backoff), PayloadOf(node));
        }

        return burst;
    }

    // Every node would build the same interleaver, so one is kept for all, and for as long as it fits.
    private BurstLayout Layout(ServerRound server, int firstEntry, int columnCount)
    {
        var entryCount = Math.Min(server.Length - firstEntry, UsableBand.EntriesPerCell * columnCount * MaxSymbols);
        var keepsGroups = server.Scheme.AssignsSubcarriers;
        if ((_interleaver.ValueCount, _interleaver.ColumnCount, _interleaver.KeepsGroups) != (entryCount, columnCount, keepsGroups))
        {
            _interleaver = new Interleaver(entryCount, columnCount, keepsGroups);
        }

        return new BurstLayout(firstEntry, _interleaver, server.Scheme.RemovesGroupMeans);
    }

    // How far a round has come.
    private sealed record Transfer(RoundParties Round, double[] Shares, double[] Mean)
    {
        /// <summary>Null when the next burst needs a new one.</summary>
        public Sounding? Sounding { get; set; }

        public int SentEntries { get; set; }

        public int Bursts { get; set; }

        public int Soundings { get; set; } = 1;

        public double NoiseEnergy { get; set; }
    }
}
