using System.Numerics;

namespace IrsFl.Testbed.Planning;

/// <summary>An element's reflection in each of its states.</summary>
public sealed class ElementStates
{
    private readonly Complex[,] _reflections;

    /// <summary>Copies the reflections.</summary>
    /// <param name="reflections">States x subcarriers; one column stands for all subcarriers.</param>
    /// <exception cref="InvalidInputException">There are not 2 to 256 states, or a value is not finite.</exception>
    public ElementStates(Complex[,] reflections)
    {
        _reflections = (Complex[,])reflections.Clone();
        if (Count is < 2 or > 256 || SubcarrierCount < 1 || !reflections.Cast<Complex>().All(value => value.Magnitude < 1e6))
        {
            throw new InvalidInputException("An element needs 2 to 256 states, each with a finite reflection below 1e6.");
        }
    }

    /// <summary>The number of states.</summary>
    public int Count => _reflections.GetLength(0);

    internal int SubcarrierCount => _reflections.GetLength(1);

    internal Complex this[int state, int subcarrier] => _reflections[state, SubcarrierCount == 1 ? 0 : subcarrier];

    /// <summary>Evenly spaced phases without loss, state 0 at phase 0.</summary>
    /// <exception cref="InvalidInputException">The bits are not 1 to 8.</exception>
    public static ElementStates Ideal(int bits) =>
        bits is < 1 or > 8
            ? throw new InvalidInputException(Invariant($"An element has 1 to 8 bits, not {bits}."))
            : Tabulate(1 << bits, 1, (state, _) => Units.Phasor(Math.Tau * state / (1 << bits)));

    internal static ElementStates Tabulate(int stateCount, int subcarrierCount, Func<int, int, Complex> reflection)
    {
        var table = new Complex[stateCount, subcarrierCount];
        for (var state = 0; state < stateCount; state++)
        {
            for (var subcarrier = 0; subcarrier < subcarrierCount; subcarrier++)
            {
                table[state, subcarrier] = reflection(state, subcarrier);
            }
        }

        return new ElementStates(table);
    }

    internal Complex AtCentre(int state) => this[state, SubcarrierCount / 2];
}
