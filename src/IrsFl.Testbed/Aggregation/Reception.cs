using System.Numerics;
using IrsFl.Testbed.Modem;
using IrsFl.Testbed.Planning;

namespace IrsFl.Testbed.Aggregation;

/// <summary>What the receiver got of the nodes' own cells: the sum over k of gain[k] * h[k] * cells[k], and noise.</summary>
public sealed class Reception
{
    private readonly int _nodeCount;
    private readonly OfdmGrid _grid;
    private readonly List<(int Node, Range Symbols, BurstGain Gain)> _arrivals = [];
    private readonly Complex[,] _sum;

    internal Reception(int nodeCount, int symbolCount, OfdmGrid grid, int antennaCount)
    {
        _nodeCount = nodeCount;
        _grid = grid;
        _sum = new Complex[symbolCount, grid.SubcarrierCount * antennaCount];
    }

    /// <summary>Symbols x N, neither equalised nor weighted.</summary>
    /// <exception cref="InvalidInputException">There are several antennas.</exception>
    public Complex[,] Sum => AntennaCount == 1 ? _sum : throw ChannelSet.OneAntennaOnly(AntennaCount, nameof(GetSumByAntenna));

    /// <summary>Symbols x N x M.</summary>
    internal Span<Complex> Cells => RowMajor.Entries(_sum);

    private int AntennaCount => _sum.GetLength(1) / _grid.SubcarrierCount;

    /// <summary>A copy of the sum at each antenna, symbols x N x M. The gains are the same at all of them.</summary>
    public Complex[,,] GetSumByAntenna() => RowMajor.Cube(Cells, _sum.GetLength(0), _grid.SubcarrierCount, AntennaCount);

    /// <summary>
    /// K x symbols x N: the gain with which each node arrived, as its pilots show it. It is 1 where timing and phase were as
    /// predicted, and 0 for a node that did not send.
    /// </summary>
    public Complex[,,] GetGains()
    {
        var gains = new Complex[_nodeCount, _sum.GetLength(0), _grid.SubcarrierCount];
        foreach (var (node, symbols, gain) in _arrivals)
        {
            var (first, count) = symbols.GetOffsetAndLength(_sum.GetLength(0));
            var ofSubcarriers = gain.OverSubcarriers(_grid);
            foreach (var (symbol, ofSymbol) in gain.OverSymbols(count).Index())
            {
                for (var j = 0; j < ofSubcarriers.Length; j++)
                {
                    gains[node, first + symbol, j] = ofSymbol * ofSubcarriers[j];
                }
            }
        }

        return gains;
    }

    internal void NoteArrival(int node, Range symbols, BurstGain gain) => _arrivals.Add((node, symbols, gain));
}
