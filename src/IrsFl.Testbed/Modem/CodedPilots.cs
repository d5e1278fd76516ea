using System.Numerics;

namespace IrsFl.Testbed.Modem;

/// <summary>
/// The pilots of transmitters that send at once, each under its own cover code. They repeat after their period, and any run of
/// whole pairs of codes, wherever it starts, tells the senders apart.
/// </summary>
/// <param name="grid">The subcarriers.</param>
/// <param name="senderCount">The codes in use.</param>
/// <param name="periodSymbols">A multiple of four codes.</param>
internal sealed class CodedPilots(OfdmGrid grid, int senderCount, int periodSymbols)
{
    private readonly Complex[] _symbol = Pilots.Symbol(grid);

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

    /// <summary>The channel as each half of a run of symbols shows it.</summary>
    public (Complex[] First, Complex[] Second) Despread(Complex[] cells, int code, int firstSymbol, int symbolCount)
    {
        var (first, second) = (new Complex[_symbol.Length], new Complex[_symbol.Length]);
        for (var symbol = firstSymbol; symbol < firstSymbol + symbolCount; symbol++)
        {
            var sums = symbol - firstSymbol < symbolCount / 2 ? first : second;
            var row = cells.AsSpan(symbol * _symbol.Length, _symbol.Length);
            var uncover = Complex.Conjugate(Cover(code, symbol));
            for (var j = 0; j < sums.Length; j++)
            {
                sums[j] += row[j] * uncover;
            }
        }

        for (var j = 0; j < _symbol.Length; j++)
        {
            first[j] /= _symbol[j] * (symbolCount / 2);
            second[j] /= _symbol[j] * (symbolCount / 2);
        }

        return (first, second);
    }

    /// <summary>
    /// How far each symbol lies from the one so many whole codes before it. Only noise, unless a channel changed in between.
    /// </summary>
    public double[] Changes(Complex[] cells, int lagSymbols)
    {
        var width = _symbol.Length;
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
