using System.Numerics;
using System.Runtime.CompilerServices;
using IrsFl.Testbed.Link;
using IrsFl.Testbed.Modem;
using MathNet.Numerics.Statistics;

namespace IrsFl.Testbed.Aggregation;

/// <summary>The nodes' side of a data burst: each removes its mean, packs, applies b = share / (m h) and modulates.</summary>
internal sealed class BurstBuilder(RadioLink link, Weighting weighting, double toleranceRadians)
{
    private const double NullBelowMedianDb = -20;
    private readonly OfdmModem _modem = new(link.Grid);
    private Complex[][] _packed = [];
    private Complex[] _cells = [];

    /// <summary>The interleaver of the last burst.</summary>
    public Interleaver Interleaver { get; private set; } = new(1, 1, false);

    /// <summary>The subcarriers on which none of these nodes is in a null. Inverting one would raise the noise on all the others.</summary>
    public static int[] UsableSubcarriers(double[] linkPowers, int subcarrierCount, Func<int, bool> isSending)
    {
        var senders = linkPowers
            .Chunk(subcarrierCount)
            .Where((_, node) => isSending(node))
            .Select(powers => (Powers: powers, Floor: powers.Median() * Units.PowerFromDb(NullBelowMedianDb)))
            .ToArray();
        int[] all = [.. Enumerable.Range(0, subcarrierCount)];
        int[] usable = [.. all.Where(j => senders.All(sender => sender.Powers[j] > sender.Floor))];
        return usable is [] ? all : usable;
    }

    /// <summary>Writes the next entries, as many as fit in so many symbols, into the link's burst.</summary>
    public DataBurst Build(GradientBatch batch, double[] shares, Sounding sounding, int firstEntry, int maxSymbols)
    {
        var grid = link.Grid;
        int[] senders = [.. Enumerable.Range(0, link.NodeCount).Where(node => shares[node] > 0 && batch.Variances[node] > 0)];
        var subcarriers = UsableSubcarriers(
            [.. sounding.Channels.Select(channel => channel.Power())],
            grid.SubcarrierCount,
            senders.Contains
        );
        var entryCount = Math.Min(batch.Length - firstEntry, 2 * subcarriers.Length * maxSymbols);
        var (powers, offsets) = Pack(batch, shares, firstEntry, entryCount, subcarriers.Length);

        // Unused subcarriers carry no power, which leaves more for the others.
        var usedShare = (double)subcarriers.Length / grid.SubcarrierCount;
        double[][] inverseGains =
        [
            .. Enumerable
                .Range(0, link.NodeCount)
                .Select(node => subcarriers.Select(j => usedShare / sounding.Of(node)[j].Power()).ToArray()),
        ];
        int[] places = weighting.AssignsSubcarriers
            ? SubcarrierAssignment.Choose(powers, inverseGains, costs => ShareChoice.Of(shares, costs))
            : [.. Enumerable.Range(0, subcarriers.Length)];
        var receiveFactor = Math.Sqrt(
            ShareChoice.ReceiveFactorSquared(shares, SubcarrierAssignment.Costs(powers, inverseGains, places))
        );
        subcarriers = [.. places.Select(place => subcarriers[place])];

        var amplitudes = new double[link.NodeCount];
        Array.ForEach(senders, node => amplitudes[node] = 1 / Math.Sqrt(inverseGains[node].Average()));
        var weakest = senders.Select(node => amplitudes[node]).DefaultIfEmpty(1).Min();
        var check = new CheckPilots(
            amplitudes,
            CheckPilots.RepeatsFor(weakest * weakest / sounding.NoisePower, subcarriers.Length),
            sounding.EstimateNoisePower,
            toleranceRadians
        );
        link.Begin(Interleaver.SymbolCount + (2 * check.SymbolCount));
        var headroom = 1.0;
        foreach (var node in senders)
        {
            WriteCheckPilots(node, check, sounding, subcarriers);
            var data = link.Payload(node, check.SymbolCount, Interleaver.SymbolCount);
            Equalise(
                _packed[node].AsSpan(0, Interleaver.CellCount),
                receiveFactor > 0 ? shares[node] / receiveFactor : 0,
                sounding.Of(node),
                subcarriers,
                data
            );
            headroom = Math.Min(headroom, link.Headroom(data));
        }

        // If any node's peak is past full scale, all back off together: m grows, and nobody clips.
        Array.ForEach(senders, node => Samples.Scale(link.Payload(node, check.SymbolCount, Interleaver.SymbolCount), headroom));
        return new DataBurst(
            firstEntry,
            entryCount,
            subcarriers,
            weighting.AssignsSubcarriers,
            receiveFactor / headroom,
            offsets,
            check
        );
    }

    // Returns beta, each node's mean power in each column, and what the receiver must add back to each group.
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private (double[][] Powers, double[] Offsets) Pack(
        GradientBatch batch,
        double[] shares,
        int firstEntry,
        int entryCount,
        int columnCount
    )
    {
        if (
            (Interleaver.ValueCount, Interleaver.ColumnCount, Interleaver.KeepsGroups)
            != (entryCount, columnCount, weighting.AssignsSubcarriers)
        )
        {
            Interleaver = new Interleaver(entryCount, columnCount, weighting.AssignsSubcarriers);
        }

        if (_packed is [] || _packed[0].Length < Interleaver.CellCount)
        {
            _packed = [.. batch.Gradients.Select(_ => new Complex[Interleaver.CellCount])];
        }

        var (powers, offsets, ownOffsets) = (new double[_packed.Length][], new double[columnCount], new double[columnCount]);
        for (var node = 0; node < _packed.Length; node++)
        {
            var entries = batch.Gradients[node].AsSpan(firstEntry, entryCount);
            for (var group = 0; group < columnCount; group++)
            {
                ownOffsets[group] =
                    batch.Variances[node] > 0
                        ? weighting.OffsetOf(entries[Interleaver.Group(group)], batch.Means[node])
                        : batch.Means[node];
                offsets[group] += shares[node] * ownOffsets[group];
            }

            Interleaver.Pack(entries, ownOffsets, _packed[node]);
            var (sums, perSymbol) = (powers[node] = new double[columnCount], 1.0 / Interleaver.SymbolCount);
            for (var symbol = 0; symbol < Interleaver.SymbolCount; symbol++)
            {
                var row = _packed[node].AsSpan(symbol * columnCount, columnCount);
                for (var column = 0; column < row.Length; column++)
                {
                    sums[column] += row[column].Power() * perSymbol;
                }
            }
        }

        return (powers, offsets);
    }

    private void WriteCheckPilots(int node, CheckPilots check, Sounding sounding, int[] subcarriers)
    {
        var pilot = Pilots.Symbol(link.Grid);
        var head = link.Payload(node, node * check.Repeats, check.Repeats);
        Complex[] cells = [.. Enumerable.Range(0, check.Repeats).SelectMany(_ => subcarriers.Select(j => pilot[j]))];
        Equalise(cells, check.Amplitudes[node], sounding.Of(node), subcarriers, head);
        var headroom = link.Headroom(head);
        Samples.Scale(head, headroom);
        check.Amplitudes[node] *= headroom;
        head.CopyTo(link.Payload(node, check.SymbolCount + Interleaver.SymbolCount + (node * check.Repeats), check.Repeats));
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Equalise(
        ReadOnlySpan<Complex> columns,
        double gain,
        ReadOnlySpan<Complex> channel,
        int[] subcarriers,
        Span<MathNet.Numerics.Complex32> samples
    )
    {
        var (width, symbolCount) = (link.Grid.SubcarrierCount, columns.Length / subcarriers.Length);
        _cells = _cells.Length < symbolCount * width ? new Complex[symbolCount * width] : _cells;
        var cells = _cells.AsSpan(0, symbolCount * width);
        cells.Clear();
        var equalisers = new Complex[subcarriers.Length];
        for (var column = 0; column < subcarriers.Length; column++)
        {
            equalisers[column] = gain / channel[subcarriers[column]];
        }

        for (var symbol = 0; symbol < symbolCount; symbol++)
        {
            for (var column = 0; column < subcarriers.Length; column++)
            {
                cells[(symbol * width) + subcarriers[column]] =
                    columns[(symbol * subcarriers.Length) + column] * equalisers[column];
            }
        }

        _modem.Modulate(cells, samples);
    }
}
