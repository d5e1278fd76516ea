using System.Numerics;

namespace IrsFl.Testbed.Planning;

/// <summary>
/// The channels of K nodes on N subcarriers to M antennas through P elements:
/// h = direct + sum over p of cascade[p] * reflection[p].
/// </summary>
public sealed class ChannelSet
{
    internal const int MaxCascadeEntries = 1 << 25;
    internal const int MaxAntennas = 64;
    private const double LargestMagnitude = 1e100;

    /// <summary>Copies the channels to one antenna.</summary>
    /// <param name="direct">K x N: the paths that the surface does not change.</param>
    /// <param name="cascade">K x N x P: the path through each element at unit reflection.</param>
    /// <exception cref="InvalidInputException">The shapes disagree, or a value is not finite.</exception>
    public ChannelSet(Complex[,] direct, Complex[,,] cascade)
        : this(direct.GetLength(0), direct.GetLength(1), [.. direct.Cast<Complex>()], Flatten(cascade, direct)) { }

    /// <summary>Copies the channels to up to 64 antennas.</summary>
    /// <param name="direct">K x N x M.</param>
    /// <param name="cascade">K x N x M x P.</param>
    /// <exception cref="InvalidInputException">The shapes disagree, or a value is not finite.</exception>
    public ChannelSet(Complex[,,] direct, Complex[,,,] cascade)
        : this(direct.GetLength(0), direct.GetLength(1), [.. direct.Cast<Complex>()], Flatten(cascade, direct)) { }

    /// <summary>Takes over two row-major arrays. Their lengths tell M and P.</summary>
    internal ChannelSet(int nodeCount, int subcarrierCount, Complex[] direct, Complex[] cascade)
    {
        if (direct is [])
        {
            throw new InvalidInputException("Channels need at least one node and one subcarrier, and one antenna.");
        }

        (NodeCount, SubcarrierCount, ElementCount) = (nodeCount, subcarrierCount, cascade.Length / direct.Length);
        (AntennaCount, Direct, Cascade) = (direct.Length / nodeCount / subcarrierCount, direct, cascade);
        if (AntennaCount > MaxAntennas)
        {
            throw new InvalidInputException(Invariant($"direct has {AntennaCount} antennas, and the limit is {MaxAntennas}."));
        }

        CheckValues(direct, "direct", AntennaCount);
        CheckValues(cascade, "cascade", AntennaCount * ElementCount);
    }

    /// <summary>K.</summary>
    public int NodeCount { get; }

    /// <summary>N.</summary>
    public int SubcarrierCount { get; }

    /// <summary>P.</summary>
    public int ElementCount { get; }

    /// <summary>M.</summary>
    public int AntennaCount { get; }

    /// <summary>K x N x M. A link, one node on one subcarrier at one antenna, is an index into this.</summary>
    internal Complex[] Direct { get; }

    /// <summary>K x N x M x P.</summary>
    internal Complex[] Cascade { get; }

    internal int LinksPerNode => SubcarrierCount * AntennaCount;

    /// <summary>The shape in which files and callers get <see cref="Direct"/>: K x N for one antenna.</summary>
    internal int[] DirectShape => AntennaCount == 1 ? [NodeCount, SubcarrierCount] : [NodeCount, SubcarrierCount, AntennaCount];

    /// <summary>A copy of the K x N x M paths that the surface does not change.</summary>
    public Complex[,,] GetDirectByAntenna() => RowMajor.Cube(Direct, NodeCount, SubcarrierCount, AntennaCount);

    /// <summary>A copy of the K x N x M x P paths through each element at unit reflection.</summary>
    public Complex[,,,] GetCascadeByAntenna() =>
        RowMajor.Hypercube(Cascade, NodeCount, SubcarrierCount, AntennaCount, ElementCount);

    /// <summary>The refusal of a call that has no axis for the antennas.</summary>
    internal static InvalidInputException OneAntennaOnly(int antennaCount, string instead) =>
        new(Invariant($"There are {antennaCount} antennas, and this result has room for one. Use {instead}."));

    internal Complex[,] GetDirect() =>
        AntennaCount == 1
            ? RowMajor.Matrix(Direct, SubcarrierCount)
            : throw OneAntennaOnly(AntennaCount, $"Channels.{nameof(GetDirectByAntenna)}");

    internal Complex[,,] GetCascade() =>
        AntennaCount == 1
            ? RowMajor.Cube(Cascade, NodeCount, SubcarrierCount, ElementCount)
            : throw OneAntennaOnly(AntennaCount, $"Channels.{nameof(GetCascadeByAntenna)}");

    internal int SubcarrierOf(int link) => link / AntennaCount % SubcarrierCount;

    internal ReadOnlySpan<Complex> CascadeOf(int link) => Cascade.AsSpan(link * ElementCount, ElementCount);

    /// <summary>The channels of one antenna that a combiner makes of these.</summary>
    internal ChannelSet Through(Combiner combiner)
    {
        var cascade = new Complex[Cascade.Length / AntennaCount];
        for (var link = 0; link < Direct.Length; link++)
        {
            var weight = Complex.Conjugate(combiner.Weights[link % LinksPerNode]);
            var paths = CascadeOf(link);
            var sums = cascade.AsSpan(link / AntennaCount * ElementCount, ElementCount);
            for (var element = 0; element < paths.Length; element++)
            {
                sums[element] += weight * paths[element];
            }
        }

        return new ChannelSet(NodeCount, SubcarrierCount, combiner.Apply(Direct), cascade);
    }

    /// <summary>The K x N x M effective channels under a plan: under its states if the surface has any, and else its phases.</summary>
    internal Complex[] Under(Plan plan, ElementStates? states) =>
        states is null ? Effective(plan.Phases) : Effective(states, plan.States!);

    /// <summary>The K x N x M effective channels of an ideal surface with these phases.</summary>
    internal Complex[] Effective(IReadOnlyList<double> phases)
    {
        Complex[] reflections = [.. phases.Select(Units.Phasor)];
        return Effective(_ => reflections);
    }

    /// <summary>The K x N x M effective channels of a board in this pattern.</summary>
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
        for (var first = 0; first < LinksPerNode; first++)
        {
            var reflections = reflectionsOn(SubcarrierOf(first));
            for (var link = first; link < effective.Length; link += LinksPerNode)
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

    private static Complex[] Flatten(Array cascade, Array direct) =>
        Enumerable.Range(0, direct.Rank).Any(axis => cascade.GetLength(axis) != direct.GetLength(axis))
            ? throw new InvalidInputException("direct and cascade must have the same numbers of nodes, subcarriers and antennas.")
        : cascade.Length > MaxCascadeEntries
            ? throw new InvalidInputException(Invariant($"cascade is past the limit of {MaxCascadeEntries} entries."))
        : [.. cascade.Cast<Complex>()];

    private void CheckValues(Complex[] values, string name, int perSubcarrier)
    {
        var bad = Array.FindIndex(values, value => !(Math.Abs(value.Real) + Math.Abs(value.Imaginary) < LargestMagnitude));
        if (bad >= 0)
        {
            var (node, subcarrier) = Math.DivRem(bad / perSubcarrier, SubcarrierCount);
            var antenna = AntennaCount > 1 ? Invariant($"[{bad % perSubcarrier / (perSubcarrier / AntennaCount)}]") : "";
            throw new InvalidInputException(
                Invariant($"{name}[{node}][{subcarrier}]{antenna} is not a finite number below 1e100.")
            );
        }
    }
}
