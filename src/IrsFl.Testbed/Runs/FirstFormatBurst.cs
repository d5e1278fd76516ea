using System.Numerics;
using IrsFl.Testbed.Link;
using IrsFl.Testbed.Modem;

namespace IrsFl.Testbed.Runs;

/// <summary>A data burst of <c>irsfl-recording/1</c>: check pilots, a segment in one pass and without scattered pilots, check pilots.</summary>
internal sealed record FirstFormatBurst(
    int FirstEntry,
    int EntryCount,
    int[] Subcarriers,
    bool KeepsGroups,
    double ReceiveFactor,
    double[] Offsets,
    FirstFormatBurst.CheckPilots Check
)
{
    private long FirstSymbol => (long)Check.Amplitudes.Length * Check.Repeats;

    public bool Fills(long payloadSymbols) =>
        Check.Repeats > 0 && payloadSymbols == (2 * FirstSymbol) + (long)Math.Ceiling(EntryCount / (2.0 * Subcarriers.Length));

    public void Unpack(Capture capture, OfdmGrid grid, Span<double> mean)
    {
        var cells = capture.Demodulate(grid).Cells;
        var interleaver = new Interleaver(EntryCount, Subcarriers.Length, KeepsGroups);
        var columns = new Complex[interleaver.CellCount];
        for (var cell = 0; cell < columns.Length; cell++)
        {
            var (symbol, column) = Math.DivRem(cell, Subcarriers.Length);
            columns[cell] = cells[((FirstSymbol + symbol) * grid.SubcarrierCount) + Subcarriers[column]];
        }

        interleaver.Unpack(columns, ReceiveFactor, Offsets, mean.Slice(FirstEntry, EntryCount));
    }

    internal sealed record CheckPilots(double[] Amplitudes, int Repeats);
}
