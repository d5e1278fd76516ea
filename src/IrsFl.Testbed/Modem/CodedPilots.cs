using System.Numerics;

namespace IrsFl.Testbed.Modem;

/// <summary>
/// The pilots of transmitters that send at once, each under its own cover code. They repeat after their period, and any run of
/// whole pairs of codes, wherever it starts, tells the senders apart.
/// </summary>
/// <param name="grid">The subcarriers.</param>
/// <param name="senderCount">The codes in use.</param>
/// <param name="periodSymbols">A multiple of four codes.</param>
/// <param name="antennaCount">In the cells that are received.</param>
internal sealed class CodedPilots(OfdmGrid grid, int senderCount, int periodSymbols, int antennaCount = 1)
{
    private readonly Complex[] _symbol = Pilots.Symbol(grid);
    private readonly Complex[] _inverse = Antennas.ForAll(Array.ConvertAll(Pilots.Symbol(grid), Complex.Conjugate), antennaCount);

    public int SenderCount => senderCount;

    public int PeriodSymbols => periodSymbols;

    public int CodeLength { get; } = Pilots.CodeLength(senderCount);

    /// <summary>What one sender sends in a period.</summary>
    public Complex[] Cells(int code)
    {
        var cells = new Complex[periodSymbols * _symbol.Length];
        for (var symbol = 0; symbol < periodSymbols; symbol++)
        {
            var cover = Cover(code, symbol);
            for (var j = 0; j < _symbol.Length; j++)
            {
                cells[(symbol * _symbol.Length) + j] = _symbol[j] * cover;
            }
        }

        return cells;
    }

    /// <summary>The channel as each of several equally long blocks of symbols in a row shows it.</summary>
    /// <param name="cells">Symbols x N x M.</param>
    /// <param name="code">The sender's.</param>
    /// <param name="symbols">Where the blocks lie; any rest at the end is left out.</param>
    /// <param name="blockSymbols">Whole pairs of codes.</param>
    /// <param name="radiansPerSymbol">A turn that is taken out, about the middle of all the symbols.</param>
    public Complex[][] Despread(Complex[] cells, int code, Range symbols, int blockSymbols, double radiansPerSymbol = 0)
    {
        var (first, count) = symbols.GetOffsetAndLength(cells.Length / _inverse.Length);
        var blocks = new Complex[count / blockSymbols][];
        for (var block = 0; block < blocks.Length; block++)
        {
            var sums = blocks[block] = new Complex[_inverse.Length];
            for (var place = block * blockSymbols; place < (block + 1) * blockSymbols; place++)
            {
                // One phase for each pair of codes, which so stay orthogonal.
                var pairMiddle = (place / (2 * CodeLength) * 2 * CodeLength) + CodeLength;
                var turn = Units.Phasor(radiansPerSymbol * (pairMiddle - (count / 2.0)));
                var uncover = Complex.Conjugate(Cover(code, first + place) * turn) / blockSymbols;
                ComplexVectors.AddProduct(uncover, cells.AsSpan((first + place) * sums.Length, sums.Length), _inverse, sums);
            }
        }

        return blocks;
    }

    /// <summary>
    /// How far each symbol lies from the one so many whole codes before it. Only noise, unless a channel changed in between.
    /// </summary>
    public double[] Changes(Complex[] cells, int lagSymbols)
    {
        var width = _inverse.Length;
        var changes = new double[cells.Length / width];
        for (var symbol = lagSymbols; symbol < changes.Length; symbol++)
        {
            // The codes repeat, so this is the same for every sender.
            var turn = Cover(0, symbol) * Complex.Conjugate(Cover(0, symbol - lagSymbols));
            var energy = 0.0;
            for (var cell = symbol * width; cell < (symbol + 1) * width; cell++)
            {
                energy += (cells[cell] - (cells[cell - (lagSymbols * width)] * turn)).Power();
            }

            changes[symbol] = Math.Sqrt(energy);
        }

        return changes;
    }

    // An IQ image turns the other way, so a quarter turn from code to code keeps it out of the estimate.
    private Complex Cover(int code, int symbol) =>
        Pilots.Cover(code, symbol % periodSymbols) * Pilots.QuarterTurns(symbol / CodeLength);
}
