using System.Numerics;
using IrsFl.Testbed.Aggregation.Signalling;
using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Formats;
using IrsFl.Testbed.Link;
using IrsFl.Testbed.Modem;

namespace IrsFl.Testbed.Aggregation.Server;

/// <summary>The server's side of the nodes that send a segment at once: the sum of their passes, and how far it is from what they owe.</summary>
internal sealed class GroupSum
{
    // A packet of 200 us covers so many scattered pilots on the default grid, and more.
    private const int PilotsInWindow = 32;
    private const double InterferenceRatio = 4;
    private const double MostRatioOfOnePilot = 12;
    private const double ToleratedSignalShare = 0.125;
    private readonly SegmentSchedule _schedule;
    private readonly DataBlock _block;
    private readonly OfdmGrid _grid;
    private readonly ScatteredPilots _pilots;

    // Powers in a cell. Each column's share of the signal has a mean of 1.
    private readonly double[] _columnShares;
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
        _pilots = new ScatteredPilots(_block, schedule.PilotSum(nodes));
        double[] columnPowers =
        [
            .. Enumerable.Range(0, _block.ColumnCount).Select(column => nodes.Sum(node => schedule.PowerOf(node, column))),
        ];
        SignalPower = columnPowers.Average();
        _columnShares = [.. columnPowers.Select(power => power / SignalPower)];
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

    /// <summary>Adds a pass to the sum, unless its scattered pilots show an interferer.</summary>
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
        var owedPower = arrivals.Zip(powers, (arrival, power) => power * PassWeights.OwedShare(arrival.Gain, _grid)).Sum();
        var csiErrorPower =
            PassCount > 0 ? _csiErrorPower : tracks.Zip(powers, (track, power) => power * CsiErrorShare(track)).Sum();
        CheckForInterference(cells, columnNoises, owedPower + csiErrorPower + (ToleratedSignalShare * powers.Sum()));

        Cells = cells;
        PassCount++;
        _csiErrorPower = csiErrorPower;
        _noisePower += columnNoises.Average();
        _gainNoisePower = burst.Arrivals.Zip(powers, (arrival, power) => power * arrival.GainVariance).Sum();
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

    private double CsiErrorShare(TransmitterTrack track) =>
        _schedule.Subcarriers.Average(j => Math.Min(1, track.CsiErrorPower / track.Csi[j].Power()));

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

    // The guard band misses an interferer that keeps to the subcarriers; the scattered pilots do not.
    private void CheckForInterference(Complex[] cells, double[] columnNoises, double signalErrorPower)
    {
        var errors = _pilots.Errors(cells);
        var windowSum = 0.0;
        var ratios = new double[errors.Length];
        for (var i = 0; i < errors.Length; i++)
        {
            var column = _block.PilotCells[i] % _block.ColumnCount;
            var expected =
                columnNoises[column] + _noisePower + (Math.Max(1, _columnShares[column]) * (signalErrorPower + _measuredPower));
            ratios[i] = Math.Min(MostRatioOfOnePilot, errors[i].Power() / expected);
            windowSum += ratios[i] - (i >= PilotsInWindow ? ratios[i - PilotsInWindow] : 0);
            if (!(windowSum < InterferenceRatio * PilotsInWindow))
            {
                throw new DeviceFaultException(
                    DeviceFault.Interference,
                    "The pilots among the data show that something else transmitted."
                );
            }
        }
    }
}
