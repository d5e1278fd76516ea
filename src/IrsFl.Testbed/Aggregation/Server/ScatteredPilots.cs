using System.Numerics;
using IrsFl.Testbed.Modem;

namespace IrsFl.Testbed.Aggregation.Server;

/// <summary>
/// The pilots among a block's data. They are sent, weighted and sent again like any cell, and the server knows their sum, so they show
/// the whole error of the data, whatever its cause.
/// </summary>
/// <param name="block">Where they lie.</param>
/// <param name="expected">What they should add up to.</param>
internal sealed class ScatteredPilots(DataBlock block, Complex[] expected)
{
    // So many pilots in a row meet about the same phase noise.
    private const int PilotsAtOnce = 4;

    public Complex[] Errors(Complex[] cells) => [.. block.PilotCells.Select((cell, i) => cells[cell] - expected[i])];

    /// <summary>By how much the error in a cell would fall if these residuals of the pilots arrived too.</summary>
    public double GainFromAdding(Complex[] cells, Complex[][] residuals)
    {
        var errors = Errors(cells);
        var before = Units.MeanPower(errors);
        Array.ForEach(residuals, residual => ComplexVectors.Add(residual, errors));
        return before - Units.MeanPower(errors);
    }

    /// <summary>For each symbol, its pilots times the conjugates of what they should be, each over its column's noise.</summary>
    public Complex[] Match(Complex[] pilots, double[] columnNoises)
    {
        var matches = new Complex[block.SymbolCount];
        for (var i = 0; i < pilots.Length; i++)
        {
            matches[block.PilotSymbols[i]] += pilots[i] / columnNoises[block.PilotColumns[i]] * Complex.Conjugate(expected[i]);
        }

        return matches;
    }

    /// <summary>
    /// The error in a data cell. An error that all nodes share, such as the receiver's phase noise, is in proportion to their sum,
    /// and gradients that cancel have a smaller sum than the pilots; so that part is found and scaled to the data.
    /// </summary>
    public double ErrorPower(Complex[] cells)
    {
        var errors = Errors(cells);
        var runCount = errors.Length / PilotsAtOnce;
        var (errorEnergy, pilotEnergy) = (Units.Energy(errors), Units.Energy(expected));
        if (runCount < 2 || !(pilotEnergy > 0))
        {
            return errorEnergy / errors.Length;
        }

        var alongSum = 0.0;
        for (var first = 0; first + PilotsAtOnce <= errors.Length; first += PilotsAtOnce)
        {
            var sent = expected.AsSpan(first, PilotsAtOnce);
            var size = Math.Sqrt(Units.Energy(sent));
            alongSum += size > 0 ? (Units.InnerProduct(errors.AsSpan(first, PilotsAtOnce), sent) / size).Power() : 0;
        }

        var ownPower = (errorEnergy - alongSum) / (errors.Length - runCount);
        var sharedEnergy = Math.Max(0, alongSum - (runCount * ownPower));
        var dataEnergy = Units.Energy(cells) - block.PilotCells.Sum(cell => cells[cell].Power());
        var sumPower = Math.Max(0, (dataEnergy / block.Interleaver.CellCount) - ownPower);
        // Noise alone makes some error look shared, which must not grow with a sum that is larger than the pilots'.
        var isShared = sharedEnergy > 3 * Math.Sqrt(runCount) * ownPower;
        return isShared ? ownPower + (sharedEnergy / pilotEnergy * sumPower) : errorEnergy / errors.Length;
    }
}
