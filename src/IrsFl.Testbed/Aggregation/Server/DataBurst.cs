using System.Numerics;
using IrsFl.Testbed.Link;
using IrsFl.Testbed.Modem;

namespace IrsFl.Testbed.Aggregation.Server;

/// <summary>
/// All that the receiver must know of a data burst; a recording stores it beside the samples. The payload is a slot of check
/// pilots for each node, the data, and the check pilots again.
/// </summary>
/// <param name="FirstEntry">Where in the gradient the burst starts.</param>
/// <param name="EntryCount">The entries that it carries.</param>
/// <param name="Subcarriers">The subcarrier of each of the interleaver's columns.</param>
/// <param name="KeepsGroups">Whether the interleaver keeps runs of entries in one column.</param>
/// <param name="ReceiveFactor">m.</param>
/// <param name="Offsets">For each group of entries, the weighted mean of what the nodes took off it, which is added back.</param>
/// <param name="Check">What the check pilots should look like.</param>
internal sealed record DataBurst(
    int FirstEntry,
    int EntryCount,
    int[] Subcarriers,
    bool KeepsGroups,
    double ReceiveFactor,
    double[] Offsets,
    CheckPilots Check
)
{
    /// <summary>
    /// Checks the burst, and only then writes its entries of the mean. Returns the noise in a cell, and how far the nodes'
    /// phases had moved by its end (rms radians).
    /// </summary>
    public (double NoisePower, double DriftRadians) Receive(
        Capture capture,
        OfdmGrid grid,
        Interleaver interleaver,
        Span<double> mean
    )
    {
        var (cells, noisePower) = capture.Demodulate(grid);
        var drift = Check.Verify(cells, noisePower, grid, Subcarriers);
        var columns = new Complex[interleaver.CellCount];
        for (var cell = 0; cell < columns.Length; cell++)
        {
            var (symbol, column) = Math.DivRem(cell, Subcarriers.Length);
            columns[cell] = cells[((Check.SymbolCount + symbol) * grid.SubcarrierCount) + Subcarriers[column]];
        }

        interleaver.Unpack(columns, ReceiveFactor, Offsets, mean.Slice(FirstEntry, EntryCount));
        return (noisePower, drift);
    }
}
