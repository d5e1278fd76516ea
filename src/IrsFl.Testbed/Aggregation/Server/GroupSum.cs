using System.Numerics;
using IrsFl.Testbed.Signalling;
using IrsFl.Testbed.Formats;
using IrsFl.Testbed.Link;
using IrsFl.Testbed.Modem;

namespace IrsFl.Testbed.Aggregation.Server;

/// <summary>The server's side of the nodes that send a segment at once: the sum of their passes, and how far it is from what they owe.</summary>
internal sealed class GroupSum
{
    private readonly SegmentSchedule _schedule;
    private readonly DataBlock _block;
    private readonly OfdmGrid _grid;
    private readonly ScatteredPilots _pilots;

    // Each node's scattered pilots, as far as it still owes them.
    private readonly Complex[][] _owedPilots;

    // Powers in a cell.
    private double _noisePower;
    private double _addedNoisePower;
    private double _csiErrorPower;
    private double _gainNoisePower;
    private double _measuredPower;

    public GroupSum(int[] nodes, SegmentSchedule schedule, OfdmGrid grid)
    {
        Nodes = nodes;
        _schedule = schedule;
        _block = schedule.Layout.Block;
        _grid = grid;
        _owedPilots = [.. nodes.Select(schedule.PilotsOf)];
        Complex[] pilotSum =
        [
            .. _block.PilotCells.Select((_, i) => _owedPilots.Aggregate(Complex.Zero, (sum, pilots) => sum + pilots[i])),
        ];
        _pilots = new ScatteredPilots(_block, pilotSum);
        SignalPower = Enumerable
            .Range(0, _block.ColumnCount)
            .Average(column => nodes.Sum(node => schedule.PowerOf(node, column)));
        Cells = new Complex[_block.CellCount];
        Owed = new OwedReport[nodes.Length];
    }

    public int[] Nodes { get; }

    /// <summary>A node that sends alone needs no precoder: the receiver equalises it.</summary>
    public bool IsTurn => Nodes.Length == 1;

    public int PassCount { get; private set; }

    /// <summary>Of the nodes' shares in a cell, if they are independent.</summary>
    public double SignalPower { get; }

    /// <summary>The data block as received so far.</summary>
    public Complex[] Cells { get; private set; }

    /// <summary>The noise that the server adds to it; null for none.</summary>
    public Complex[]? AddedCells { get; private set; }

    /// <summary>Each node's last report.</summary>
    public OwedReport[] Owed { get; }

    /// <summary>What another pass could mend. It would put the noise of the last gains in the place of the error that they show.</summary>
    public double MendablePower => IsTurn ? 0 : Math.Max(0, Owed.Sum(report => report.Power) - (2 * _gainNoisePower));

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
                MendablePower * filledCount,
                _csiErrorPower * filledCount
            );
        }
    }

    /// <summary>Propositions 1 and 2: the least m with which every node keeps its mean power limit.</summary>
    public PassGrant NextPass() => new(Math.Sqrt(Math.Max(Owed.Max(report => report.TransmitPower), double.Epsilon)));

    /// <summary>Adds a pass to the sum, unless its scattered pilots show a fault.</summary>
    /// <param name="burst">What arrived.</param>
    /// <param name="grant">What the nodes sent it by.</param>
    /// <param name="tracks">The track of each node's transmitter.</param>
    /// <param name="weighsBurst">When false, nodes that send together are taken as they arrive, with w = 1.</param>
    /// <param name="addedNoise">What to add to the cells, if anything.</param>
    /// <returns>How the pass was taken, and what each node has thereby delivered.</returns>
    public (Combining Combining, ArrivalGrant[] Arrivals) Add(
        PilotedBurst burst,
        PassGrant grant,
        TransmitterTrack[] tracks,
        bool weighsBurst,
        AddedNoise? addedNoise
    )
    {
        BurstGain[] gains = [.. burst.Arrivals.Select(arrival => arrival.Gain)];
        double[] powers = [.. Owed.Select(report => report.Power)];
        var weight = weighsBurst || IsTurn ? PassWeights.LeastSquares(gains, powers) : BurstGain.One;
        var columnWeights = ColumnWeights(weight, tracks[0]);
        Complex[] symbolWeights = [.. weight.OverSymbols(_block.SymbolCount).Select(value => value * grant.ReceiveFactor)];
        var noiseGain = symbolWeights[0].Power();
        double[] columnNoises = [.. columnWeights.Select(value => value.Power() * noiseGain * burst.NoisePower)];
        if (IsTurn)
        {
            PassWeights.FollowPhase(symbolWeights, _pilots.Match(Sum(burst, symbolWeights, columnWeights).Cells, columnNoises));
        }

        var (combining, cells) = Sum(burst, symbolWeights, columnWeights);
        ArrivalGrant[] arrivals = [.. gains.Select(gain => new ArrivalGrant(gain.Times(weight)))];
        Complex[][] delivered = [.. arrivals.Select(Delivered)];
        var owed = OwedInColumns(tracks);
        var gainNoisePower = burst.Arrivals.Zip(powers, (arrival, power) => power * arrival.GainVariance).Sum();
        Complex[] arrived = [.. _block.PilotCells.Select(cell => cells[cell] - Cells[cell])];
        ColumnPowers[] columns =
        [
            .. owed.Zip(columnNoises, (column, noise) => new ColumnPowers(column.Signal, noise + column.CsiError)),
        ];
        new BodyCheck(_block, arrived, delivered, columns, gainNoisePower / powers.Sum()).Verify(Nodes);

        for (var sender = 0; sender < Nodes.Length; sender++)
        {
            _owedPilots[sender] = [.. _owedPilots[sender].Zip(delivered[sender], Complex.Subtract)];
        }

        Cells = cells;
        _csiErrorPower = PassCount > 0 ? _csiErrorPower : owed.Average(column => column.CsiError);
        PassCount++;
        _noisePower += columnNoises.Average();
        _gainNoisePower = gainNoisePower;
        _measuredPower = _pilots.ErrorPower(cells);
        if (addedNoise is not null)
        {
            combining.Add(addedNoise.Draw(burst.Body.Length), AddedCells ??= new Complex[cells.Length]);
            _addedNoisePower += columnNoises.Average() * addedNoise.Power / burst.NoisePower;
        }

        return (combining with { AddedNoise = addedNoise }, arrivals);
    }

    private Complex[] ColumnWeights(BurstGain weight, TransmitterTrack first)
    {
        var ofSubcarriers = weight.OverSubcarriers(_grid);
        return [.. _schedule.Subcarriers.Select(j => IsTurn ? ofSubcarriers[j] / first.Csi[j] : ofSubcarriers[j])];
    }

    private (Combining Combining, Complex[] Cells) Sum(PilotedBurst burst, Complex[] symbolWeights, Complex[] columnWeights)
    {
        var combining = new Combining(
            _schedule.Layout.FirstEntry,
            _block.Interleaver.ValueCount,
            _schedule.Subcarriers,
            _block.Interleaver.KeepsGroups,
            _schedule.Offsets,
            Nodes,
            burst.FirstBodySymbol,
            JsonTensor.Of(symbolWeights, symbolWeights.Length),
            JsonTensor.Of(columnWeights, columnWeights.Length)
        );
        Complex[] cells = [.. Cells];
        combining.Add(burst.Body, cells);
        return (combining, cells);
    }

    // What each node put into the scattered pilots, if it arrived with this gain.
    private Complex[] Delivered(ArrivalGrant arrival, int sender)
    {
        var (ofSymbols, ofSubcarriers) = (arrival.Gain.OverSymbols(_block.SymbolCount), arrival.Gain.OverSubcarriers(_grid));
        var delivered = new Complex[_block.PilotCells.Length];
        for (var i = 0; i < delivered.Length; i++)
        {
            var (symbol, column) = Math.DivRem(_block.PilotCells[i], _block.ColumnCount);
            delivered[i] = _owedPilots[sender][i] * ofSymbols[symbol] * ofSubcarriers[_schedule.Subcarriers[column]];
        }

        return delivered;
    }

    // For each column, the power that the nodes owe, and what the errors of their CSI make of it.
    private (double Signal, double CsiError)[] OwedInColumns(TransmitterTrack[] tracks)
    {
        var columns = new (double Signal, double CsiError)[_block.ColumnCount];
        foreach (var (sender, node) in Nodes.Index())
        {
            var owedShare =
                Owed[sender].Power / Enumerable.Range(0, columns.Length).Average(column => _schedule.PowerOf(node, column));
            foreach (var (column, subcarrier) in _schedule.Subcarriers.Index())
            {
                var power = owedShare * _schedule.PowerOf(node, column);
                columns[column].Signal += power;
                columns[column].CsiError +=
                    power * Math.Min(1, tracks[sender].CsiErrorPower / tracks[sender].Csi[subcarrier].Power());
            }
        }

        return columns;
    }
}
