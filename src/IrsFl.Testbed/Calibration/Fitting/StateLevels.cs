using System.Numerics;
using IrsFl.Testbed.Planning;

namespace IrsFl.Testbed.Calibration.Fitting;

/// <summary>
/// An element's reflection as midpoint[subcarrier] + swing[subcarrier] * level[state], so that one design serves the whole band.
/// The levels have zero mean and unit power. With two states they are +1 and -1, and the split is exact.
/// </summary>
internal sealed class StateLevels
{
    private const double LeastSwing = 1e-6;
    private readonly ElementStates _states;

    /// <summary>Takes the levels from one subcarrier.</summary>
    public StateLevels(ElementStates states, int subcarrier)
    {
        _states = states;
        var midpoint = Midpoint(subcarrier);
        Complex[] offsets = [.. Enumerable.Range(0, states.Count).Select(state => states[state, subcarrier] - midpoint)];
        var rms = Math.Sqrt(Units.MeanPower(offsets));
        if (rms < LeastSwing)
        {
            throw new InvalidInputException("The profile's states reflect alike, so the surface cannot be fitted.");
        }

        var unit = Complex.FromPolarCoordinates(rms, offsets.First(offset => offset.Magnitude > rms / 2).Phase);
        Levels = [.. offsets.Select(offset => offset / unit)];
    }

    public Complex[] Levels { get; }

    /// <summary>
    /// Turns h = constant + sum of paths[group] * level into one link of a <see cref="ChannelSet"/>: fills its cascade, with each
    /// group's path shared evenly among its elements, and returns its direct path. An element of group -1 gets no path.
    /// </summary>
    public Complex ToLink(Complex constant, ReadOnlySpan<Complex> paths, int[] groups, int subcarrier, Span<Complex> cascade)
    {
        var sizes = new int[paths.Length];
        foreach (var group in groups.Where(group => group >= 0))
        {
            sizes[group]++;
        }

        var midpoint = Midpoint(subcarrier);
        var swing = Swing(subcarrier);
        var direct = constant;
        for (var element = 0; element < groups.Length; element++)
        {
            var group = groups[element];
            cascade[element] = group < 0 ? Complex.Zero : paths[group] / swing / sizes[group];
            direct -= cascade[element] * midpoint;
        }

        return direct;
    }

    private Complex Midpoint(int subcarrier)
    {
        var sum = Complex.Zero;
        for (var state = 0; state < _states.Count; state++)
        {
            sum += _states[state, subcarrier];
        }

        return sum / _states.Count;
    }

    private Complex Swing(int subcarrier)
    {
        var sum = Complex.Zero;
        for (var state = 0; state < _states.Count; state++)
        {
            sum += _states[state, subcarrier] * Complex.Conjugate(Levels[state]);
        }

        return sum.Magnitude > LeastSwing
            ? sum / _states.Count
            : throw new InvalidInputException(
                "The profile's states reflect alike in part of the band, so the surface cannot be fitted."
            );
    }
}
