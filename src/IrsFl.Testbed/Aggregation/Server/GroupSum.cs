using System.Numerics;
using System.Runtime.InteropServices;
using IrsFl.Testbed.Formats;
using IrsFl.Testbed.Link;
using IrsFl.Testbed.Modem;
using IrsFl.Testbed.Signalling;

namespace IrsFl.Testbed.Aggregation.Server;

/// <summary>The server's side of the nodes that send a segment at once: the sum of their passes, and its error.</summary>
internal sealed class GroupSum
{
    private readonly SegmentSchedule _schedule;
    private readonly DataBlock _block;
    private readonly OfdmGrid _grid;
    private readonly ScatteredPilots _pilots;

    // The residual of each node's scattered pilots.
    private readonly Complex[][] _pilotResiduals;

    // Powers in a cell.
    private double _noisePower;
    private double _addedNoisePower;
    private double _csiErrorPower;
    private double _reduciblePower;
    private double _measuredPower;
    private double _shortfallPower;

    public GroupSum(int[] nodes, SegmentSchedule schedule, OfdmGrid grid)
    {
        Nodes = nodes;
        _schedule = schedule;
        _block = schedule.Block;
        _grid = grid;
        _pilotResiduals = [.. nodes.Select(schedule.PilotsOf)];
        var pilotSum = new Complex[_block.PilotCells.Length];
        foreach (var pilots in _pilotResiduals)
        {
            ComplexVectors.Add(pilots, pilotSum);
        }

        _pilots = new ScatteredPilots(_block, pilotSum);
        SignalPower = Enumerable.Range(0, _block.ColumnCount).Average(column => nodes.Sum(node => schedule.PowerOf(node, column)));
        Cells = new Complex[_block.CellCount];
    }

    public int[] Nodes { get; }

    /// <summary>A node that sends alone needs no precoder: the receiver equalises it.</summary>
    public bool IsTurn => Nodes.Length == 1;

    /// <summary>Whether the nodes invert their channels, and keep track of what has not arrived.</summary>
    public bool UsesCsi => !IsTurn && !_schedule.IsNoncoherent;

    public int PassCount { get; private set; }

    /// <summary>Of the nodes' shares in a cell, if they are independent.</summary>
    public double SignalPower { get; }

    /// <summary>The data block as received so far.</summary>
    public Complex[] Cells { get; }

    /// <summary>The noise that the server adds to it; null for none.</summary>
    public Complex[]? AddedCells { get; private set; }

    /// <summary>Each node's last report.</summary>
    public ResidualReport[] Residuals { get; set; } = [];

    /// <summary>
    /// The CSI that each node had when it reported, and so precodes its next pass by; empty before the first report.
    /// </summary>
    public double[][] Csi { get; set; } = [];

    /// <summary>
    /// What another pass could remove, as the scattered pilots show it. Residuals that are only noise in the gains do not count.
    /// </summary>
    public double ReduciblePower => IsTurn ? 0 : Math.Clamp(_reduciblePower, 0, Residuals.Sum(report => report.Power));

    public ErrorBudget Errors
    {
        get
        {
            var cellCount = _block.Interleaver.ValueCount / (double)UsableBand.EntriesPerCell;
            var filledCount = (double)_block.Interleaver.CellCount;
            // A short segment leaves cells empty: they take no noise, while the signal's errors are as large as it is.
            var measured =
                (_noisePower * cellCount)
                + ((_measuredPower - _noisePower) * (_measuredPower > _noisePower ? filledCount : cellCount));
            return new ErrorBudget(
                measured,
                _noisePower * cellCount,
                _addedNoisePower * cellCount,
                ReduciblePower * filledCount,
                _csiErrorPower * filledCount,
                _shortfallPower * filledCount
            );
        }
    }

    /// <summary>
    /// Propositions 1 and 2: the least m with which every node keeps its mean power limit. A scheme's own receive factors are not
    /// lowered for its first pass.
    /// </summary>
    public double ReceiveFactor =>
        Math.Max(
            Math.Sqrt(Math.Max(Residuals.Max(report => report.TransmitPower), double.Epsilon)),
            PassCount == 0 && !IsTurn ? _schedule.Precoding?.LeastCommonFactor ?? 0 : 0
        );

    /// <summary>Accepts a pass and adds it to the sum, unless its scattered pilots show a fault.</summary>
    /// <param name="burst">What arrived.</param>
    /// <param name="weighsBurst">When false, the nodes are taken as they arrive, with w = 1.</param>
    /// <param name="addedNoise">What to add to the cells, if anything.</param>
    /// <returns>How the pass was taken, and the gain w g with which each node has thereby delivered.</returns>
    public (Combining Combining, BurstGain[] Arrivals) Add(CombinedBurst burst, bool weighsBurst, AddedNoise? addedNoise)
    {
        var tracks = burst.Tracks;
        BurstGain[] gains = [.. burst.Piloted.Arrivals.Select(arrival => arrival.Gain)];
        double[] powers = [.. Residuals.Select(report => report.Power)];
        var weight = weighsBurst ? PassWeights.LeastSquares(gains, powers) : BurstGain.One;
        Complex[][] delivered = [.. gains.Select((gain, sender) => Delivered(gain.Times(weight), sender, tracks[sender]))];
        if (weighsBurst && !IsTurn)
        {
            weight = weight.Times(PassWeights.Rescale(delivered, _pilotResiduals));
        }

        var columnWeights = ColumnWeights(weight, tracks[0]);
        Complex[] symbolWeights = [.. weight.OverSymbols(_block.SymbolCount).Select(value => value * ReceiveFactor)];
        var noiseGain = symbolWeights[0].Power();
        double[] columnNoises = [.. columnWeights.Select(value => value.Power() * noiseGain * burst.NoisePower)];
        if (IsTurn)
        {
            PassWeights.FollowPhase(symbolWeights, _pilots.Match(PilotsIn(burst, symbolWeights, columnWeights), columnNoises));
        }

        BurstGain[] arrivals = [.. gains.Select(gain => gain.Times(weight))];
        var sent = SentInColumns(tracks);
        var gainNoisePower = burst.Piloted.Arrivals.Zip(powers, (arrival, power) => power * arrival.GainVariance).Sum();
        var arrived = PilotsIn(burst, symbolWeights, columnWeights);
        ColumnPowers[] columns =
        [
            .. sent.Zip(columnNoises, (column, noise) => new ColumnPowers(column.Signal, noise + column.CsiError)),
        ];
        var check = new BodyCheck(_block, arrived, delivered, columns, gainNoisePower / powers.Sum());
        check.Verify(Nodes);
        // Later passes are not evenly strong along the body, and a turn's phase has been taken out.
        burst.Piloted.Accept(PassCount == 0 && !IsTurn ? check.Phases() : null);

        for (var sender = 0; sender < Nodes.Length; sender++)
        {
            ComplexVectors.Subtract(delivered[sender], _pilotResiduals[sender]);
        }

        var combining = CombiningOf(burst, symbolWeights, columnWeights);
        combining.Add(burst.Body.Span, Cells);
        _csiErrorPower = PassCount > 0 ? _csiErrorPower : sent.Average(column => column.CsiError);
        PassCount++;
        _noisePower += columnNoises.Average();
        _reduciblePower = _pilots.GainFromAdding(Cells, _pilotResiduals);
        (_measuredPower, _shortfallPower) = _pilots.ErrorPowers(Cells);
        if (addedNoise is not null)
        {
            combining.Add(addedNoise.Draw(burst.Body.Length), AddedCells ??= new Complex[Cells.Length]);
            _addedNoisePower += columnNoises.Average() * addedNoise.Power / burst.NoisePower;
        }

        return (combining with { AddedNoise = addedNoise }, arrivals);
    }

    private Complex[] ColumnWeights(BurstGain weight, TransmitterTrack first)
    {
        var ofSubcarriers = weight.OverSubcarriers(_grid);
        // A subcarrier that lies within the error of its CSI may seem to be in any null, and is not inverted further.
        Complex Equaliser(Complex csi) => Complex.Conjugate(csi) / Math.Max(csi.Power(), first.CsiErrorPower);
        Complex Together(int j) =>
            _schedule.Precoding is { } precoding ? ofSubcarriers[j] * precoding.OwnFactor(j) : ofSubcarriers[j];
        return [.. _schedule.Subcarriers.Select(j => IsTurn ? ofSubcarriers[j] * Equaliser(first.Csi[j]) : Together(j))];
    }

    // The scattered pilots of a pass, weighted.
    private Complex[] PilotsIn(CombinedBurst burst, Complex[] symbolWeights, Complex[] columnWeights)
    {
        var body = burst.Body.Span;
        var pilots = new Complex[_block.PilotCells.Length];
        for (var i = 0; i < pilots.Length; i++)
        {
            var (symbol, column) = (_block.PilotSymbols[i], _block.PilotColumns[i]);
            pilots[i] =
                body[(symbol * _grid.SubcarrierCount) + _schedule.Subcarriers[column]]
                * symbolWeights[symbol]
                * columnWeights[column];
        }

        return pilots;
    }

    private Combining CombiningOf(CombinedBurst burst, Complex[] symbolWeights, Complex[] columnWeights) =>
        new(
            _schedule.FirstEntry,
            _block.Layout.EntryCount,
            _schedule.Subcarriers,
            _block.Interleaver.KeepsGroups,
            _schedule.Offsets,
            Nodes,
            burst.Piloted.FirstBodySymbol,
            JsonTensor.Of(symbolWeights, symbolWeights.Length),
            JsonTensor.Of(columnWeights, columnWeights.Length)
        )
        {
            Modulation = _block.Layout.Modulation,
            Combiner = burst.Combiner is { } used ? JsonTensor.Of(used.Weights, used.SubcarrierCount, used.AntennaCount) : null,
        };

    // What a node put into the scattered pilots, if it arrived with this gain. It precoded by the CSI that it had then,
    // or by its mean gain alone.
    private Complex[] Delivered(BurstGain gain, int sender, TransmitterTrack track)
    {
        var (ofSymbols, ofSubcarriers) = (gain.OverSymbols(_block.SymbolCount), gain.OverSubcarriers(_grid));
        var precodedBy = MemoryMarshal.Cast<double, Complex>(Csi[sender]);
        double? meanGain = _schedule.IsNoncoherent ? _schedule.Precoding!.MeanGain(Nodes[sender]) : null;
        if (!IsTurn && (meanGain is not null || track.CsiParts != Csi[sender]))
        {
            for (var j = 0; j < ofSubcarriers.Length; j++)
            {
                ofSubcarriers[j] *= track.Csi[j] / (meanGain ?? precodedBy[j]);
            }
        }

        Complex[] ofColumns = [.. _schedule.Subcarriers.Select(subcarrier => ofSubcarriers[subcarrier])];
        var (residuals, symbols, columns) = (_pilotResiduals[sender], _block.PilotSymbols, _block.PilotColumns);
        var delivered = GC.AllocateUninitializedArray<Complex>(residuals.Length);
        for (var i = 0; i < delivered.Length; i++)
        {
            delivered[i] = residuals[i] * ofSymbols[symbols[i]] * ofColumns[columns[i]];
        }

        return delivered;
    }

    // For each column, the power of the nodes' residuals, and what the errors of their CSI make of it.
    private (double Signal, double CsiError)[] SentInColumns(TransmitterTrack[] tracks)
    {
        var columns = new (double Signal, double CsiError)[_block.ColumnCount];
        foreach (var (sender, node) in Nodes.Index())
        {
            var leftShare =
                Residuals[sender].Power / Enumerable.Range(0, columns.Length).Average(column => _schedule.PowerOf(node, column));
            foreach (var (column, subcarrier) in _schedule.Subcarriers.Index())
            {
                var power = leftShare * _schedule.PowerOf(node, column);
                columns[column].Signal += power;
                columns[column].CsiError +=
                    power * Math.Min(1, tracks[sender].CsiErrorPower / tracks[sender].Csi[subcarrier].Power());
            }
        }

        return columns;
    }
}
