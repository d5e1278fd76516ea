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

    // A sum that arrives weaker than this says too little of its own power.
    private const double LeastGainPower = 0.1;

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
    /// <returns>
    /// That, and the power by which the cells fall short of signal plus error, when a part of the error is signal that never came.
    /// </returns>
    public (double Error, double Shortfall) ErrorPowers(Complex[] cells)
    {
        var errors = Errors(cells);
        var runCount = errors.Length / PilotsAtOnce;
        var (errorEnergy, pilotEnergy) = (Units.Energy(errors), Units.Energy(expected));
        if (runCount < 2 || !(pilotEnergy > 0))
        {
            return (errorEnergy / errors.Length, 0);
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
        // Noise alone makes some error look shared, which must not grow with a sum that is larger than the pilots'.
        if (!(sharedEnergy > 3 * Math.Sqrt(runCount) * ownPower))
        {
            return (errorEnergy / errors.Length, 0);
        }

        // The sum arrives with a gain g, where the mean of |1 - g|² is the shared error, and that of 1 - g is the missing share.
        var (shared, missing) = (sharedEnergy / pilotEnergy, -Units.InnerProduct(errors, expected).Real / pilotEnergy);
        var dataEnergy = Units.Energy(cells) - block.PilotCells.Sum(cell => cells[cell].Power());
        var arrivedPower = Math.Max(0, (dataEnergy / block.Interleaver.CellCount) - ownPower);
        var sumPower = arrivedPower / Math.Max(LeastGainPower, 1 - (2 * missing) + shared);
        return (ownPower + (shared * sumPower), 2 * missing * sumPower);
    }
}
