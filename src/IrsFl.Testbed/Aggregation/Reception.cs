using System.Numerics;
using IrsFl.Testbed.Modem;

namespace IrsFl.Testbed.Aggregation;

/// <summary>What the receiver got of the nodes' own cells: the sum over k of gain[k] * h[k] * cells[k], and noise.</summary>
public sealed class Reception
{
    private readonly int _nodeCount;
    private readonly OfdmGrid _grid;
    private readonly List<(int Node, Range Symbols, BurstGain Gain)> _arrivals = [];

    internal Reception(int nodeCount, int symbolCount, OfdmGrid grid)
    {
        _nodeCount = nodeCount;
        _grid = grid;
        Sum = new Complex[symbolCount, grid.SubcarrierCount];
    }

    /// <summary>Symbols x N, neither equalised nor weighted.</summary>
    public Complex[,] Sum { get; }

    /// <summary>
    /// K x symbols x N: the gain with which each node arrived, as its pilots show it. It is 1 where timing and phase were as
    /// predicted, and 0 for a node that did not send.
    /// </summary>
    public Complex[,,] GetGains()
    {
        var gains = new Complex[_nodeCount, Sum.GetLength(0), _grid.SubcarrierCount];
        foreach (var (node, symbols, gain) in _arrivals)
        {
            var (first, count) = symbols.GetOffsetAndLength(Sum.GetLength(0));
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
