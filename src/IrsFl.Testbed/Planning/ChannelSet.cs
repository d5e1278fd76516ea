using System.Numerics;

namespace IrsFl.Testbed.Planning;

/// <summary>
/// The channels of K nodes on N subcarriers through P elements: h = direct + sum over p of cascade[p] * reflection[p].
/// </summary>
public sealed class ChannelSet
{
    internal const int MaxCascadeEntries = 1 << 25;
    private const double LargestMagnitude = 1e100;

    /// <summary>Copies the channels.</summary>
    /// <param name="direct">K x N: the paths that the surface does not change.</param>
    /// <param name="cascade">K x N x P: the path through each element at unit reflection.</param>
    /// <exception cref="InvalidInputException">The shapes disagree, or a value is not finite.</exception>
    public ChannelSet(Complex[,] direct, Complex[,,] cascade)
        : this(direct.GetLength(0), direct.GetLength(1), [.. direct.Cast<Complex>()], Flatten(cascade, direct)) { }

    /// <summary>Takes over two row-major arrays.</summary>
    internal ChannelSet(int nodeCount, int subcarrierCount, Complex[] direct, Complex[] cascade)
    {
        if (nodeCount < 1 || subcarrierCount < 1)
        {
            throw new InvalidInputException("Channels need at least one node and one subcarrier.");
        }

        (NodeCount, SubcarrierCount, ElementCount) = (nodeCount, subcarrierCount, cascade.Length / direct.Length);
        (Direct, Cascade) = (direct, cascade);
        CheckValues(direct, "direct", 1);
        CheckValues(cascade, "cascade", ElementCount);
    }

    /// <summary>K.</summary>
    public int NodeCount { get; }

    /// <summary>N.</summary>
    public int SubcarrierCount { get; }

    /// <summary>P.</summary>
    public int ElementCount { get; }

    /// <summary>K x N. A link, one node on one subcarrier, is an index into this.</summary>
    internal Complex[] Direct { get; }

    /// <summary>K x N x P.</summary>
    internal Complex[] Cascade { get; }

    internal ReadOnlySpan<Complex> CascadeOf(int link) => Cascade.AsSpan(link * ElementCount, ElementCount);

    /// <summary>The K x N effective channels of an ideal surface with these phases.</summary>
    internal Complex[] Effective(IReadOnlyList<double> phases)
    {
        Complex[] reflections = [.. phases.Select(Units.Phasor)];
        return Effective(_ => reflections);
    }

    /// <summary>The K x N effective channels of a board in this pattern.</summary>
    internal Complex[] Effective(ElementStates states, IReadOnlyList<byte> pattern)
    {
        var reflections = new Complex[ElementCount];
        return Effective(subcarrier =>
        {
            for (var element = 0; element < ElementCount; element++)
            {
                reflections[element] = states[pattern[element], subcarrier];
            }

            return reflections;
        });
    }

    /// <summary>A link's mean power over random phases.</summary>
    internal double MeanPower(int link)
    {
        var power = Direct[link].Power();
        foreach (var path in CascadeOf(link))
        {
            power += path.Power();
        }

        return power;
    }

    private Complex[] Effective(Func<int, Complex[]> reflectionsOn)
    {
        Complex[] effective = [.. Direct];
        for (var subcarrier = 0; subcarrier < SubcarrierCount; subcarrier++)
        {
            var reflections = reflectionsOn(subcarrier);
            for (var link = subcarrier; link < effective.Length; link += SubcarrierCount)
            {
                var paths = CascadeOf(link);
                var sum = Complex.Zero;
                for (var element = 0; element < paths.Length; element++)
                {
                    sum += paths[element] * reflections[element];
                }

                effective[link] += sum;
            }
        }

        return effective;
    }

    private static Complex[] Flatten(Complex[,,] cascade, Complex[,] direct) =>
        cascade.GetLength(0) != direct.GetLength(0) || cascade.GetLength(1) != direct.GetLength(1)
            ? throw new InvalidInputException("direct and cascade must have the same numbers of nodes and subcarriers.")
        : cascade.Length > MaxCascadeEntries
            ? throw new InvalidInputException(Invariant($"cascade is past the limit of {MaxCascadeEntries} entries."))
        : [.. cascade.Cast<Complex>()];

    private void CheckValues(Complex[] values, string name, int perLink)
    {
        var bad = Array.FindIndex(values, value => !(Math.Abs(value.Real) + Math.Abs(value.Imaginary) < LargestMagnitude));
        if (bad >= 0)
        {
            var (node, subcarrier) = Math.DivRem(bad / perLink, SubcarrierCount);
            throw new InvalidInputException(Invariant($"{name}[{node}][{subcarrier}] is not a finite number below 1e100."));
        }
    }
}
