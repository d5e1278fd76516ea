using System.Numerics;
using IrsFl.Testbed.Formats;
using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Simulation;

/// <summary>What the board's elements really reflect, at fixed offsets from the carrier.</summary>
internal sealed class Reflector
{
    private readonly BenchSettings _bench;
    private readonly Complex[][] _states;

    public Reflector(BenchSettings bench, ElementProfile profile, double[] offsetsHz)
    {
        _bench = bench;
        _states =
        [
            .. profile.States.Select(state => offsetsHz.Select(offset => state.At(bench.Radio.CarrierHz + offset)).ToArray()),
        ];
    }

    public int StateCount => _states.Length;

    /// <summary>Elements x frequencies, for the pattern that the board was given.</summary>
    public Complex[][] Reflections(ReadOnlySpan<byte> states)
    {
        byte[] pattern = [.. states];
        foreach (var dead in _bench.Simulation.DeadElements)
        {
            pattern[dead] = 0;
        }

        var alone = new Complex[pattern.Length][];
        for (var element = 0; element < pattern.Length; element++)
        {
            alone[element] = Alone(element, pattern[element]);
        }

        return _bench.Simulation.Coupling == 0 ? alone : [.. Enumerable.Range(0, alone.Length).Select(i => Coupled(i, alone))];
    }

    private Complex[] Alone(int element, int state)
    {
        var spreadRadians = double.DegreesToRadians(_bench.Simulation.ElementSpreadDeg);
        if (spreadRadians == 0)
        {
            return _states[state];
        }

        var error = Units.Phasor(spreadRadians * new SeededRandom(_bench.Seed, "element spread", element, state).NextGaussian());
        return [.. _states[state].Select(reflection => reflection * error)];
    }

    // A profile is measured with all elements alike, so it already holds the coupling to equal neighbours.
    private Complex[] Coupled(int element, Complex[][] alone)
    {
        var own = alone[element];
        Complex[] coupled = [.. own];
        foreach (var neighbour in Neighbours(element))
        {
            for (var i = 0; i < own.Length; i++)
            {
                coupled[i] += _bench.Simulation.Coupling * own[i] * (alone[neighbour][i] - own[i]);
            }
        }

        return coupled;
    }

    private IEnumerable<int> Neighbours(int element)
    {
        var columns = _bench.Irs.Columns;
        var (row, column) = Math.DivRem(element, columns);
        (int Row, int Column)[] around = [(row - 1, column), (row + 1, column), (row, column - 1), (row, column + 1)];
        return around
            .Where(place => place.Row >= 0 && place.Row < _bench.Irs.Rows && place.Column >= 0 && place.Column < columns)
            .Select(place => (place.Row * columns) + place.Column);
    }
}
