using System.Numerics;
using System.Runtime.CompilerServices;
using IrsFl.Testbed.Formats;
using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Simulation;

/// <summary>Each transmitter's frequency response through the room and the surface, for the patterns that the board holds over time.</summary>
internal sealed class Propagation
{
    private readonly BenchSettings _bench;
    private readonly Room _room;
    private readonly double[] _offsetsHz;
    private readonly Complex[][] _reflections;
    private readonly Dictionary<Place, (Complex[] Direct, Complex[] Cascade)> _paths = [];
    private readonly List<HeldPattern> _patterns = [];

    public Propagation(BenchSettings bench, ElementProfile profile, Room room, double[] offsetsHz)
    {
        _bench = bench;
        _room = room;
        _offsetsHz = offsetsHz;
        _reflections =
        [
            .. profile.States.Select(state => offsetsHz.Select(offset => state.At(bench.Radio.CarrierHz + offset)).ToArray()),
        ];
        Switch(long.MinValue, new byte[bench.Irs.Rows * bench.Irs.Columns]);
    }

    public int StateCount => _reflections.Length;

    /// <summary>Holds a pattern from one of the receiver's ticks on, in place of any that were to come later.</summary>
    public void Switch(long fromTicks, ReadOnlySpan<byte> states)
    {
        byte[] pattern = [.. states];
        foreach (var dead in _bench.Simulation.DeadElements)
        {
            pattern[dead] = 0;
        }

        _patterns.RemoveAll(held => held.FromTicks >= fromTicks);
        _patterns.Add(new HeldPattern(fromTicks, pattern));
    }

    /// <summary>Drops the patterns that were replaced before this tick.</summary>
    public void Forget(double beforeTicks)
    {
        var current = _patterns.FindLastIndex(held => held.FromTicks <= beforeTicks);
        _patterns.RemoveRange(0, Math.Max(0, current));
        _patterns[0] = _patterns[0] with { FromTicks = long.MinValue };
    }

    /// <summary>Cuts a range of ticks where the pattern changes, and gives the response in each part.</summary>
    public IEnumerable<(TickRange Ticks, Complex[] Response)> During(TickRange range, int transmitter, bool hasMoved, double timeS)
    {
        var place = new Place(transmitter, hasMoved);
        if (!_paths.TryGetValue(place, out var paths))
        {
            paths = (_room.Direct(transmitter, hasMoved, _offsetsHz, 0), _room.Cascade(transmitter, hasMoved, _offsetsHz));
            _paths[place] = paths;
        }

        var direct = _bench.Simulation.AgeingTimeS is null ? paths.Direct : _room.Direct(transmitter, hasMoved, _offsetsHz, timeS);
        foreach (var (index, held) in _patterns.Index())
        {
            var untilTicks = index + 1 < _patterns.Count ? _patterns[index + 1].FromTicks : long.MaxValue;
            var part = range.Within(new TickRange(held.FromTicks, untilTicks));
            if (part.IsEmpty)
            {
                continue;
            }

            if (!held.ThroughSurface.TryGetValue(place, out var throughSurface))
            {
                throughSurface = Reflect(paths.Cascade, held.States);
                held.ThroughSurface[place] = throughSurface;
            }

            yield return (part, [.. direct.Zip(throughSurface, Complex.Add)]);
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private Complex[] Reflect(Complex[] cascade, byte[] pattern)
    {
        var sum = new Complex[_offsetsHz.Length];
        for (var element = 0; element < pattern.Length; element++)
        {
            var reflection = _reflections[pattern[element]];
            var paths = cascade.AsSpan(element * sum.Length, sum.Length);
            for (var i = 0; i < sum.Length; i++)
            {
                sum[i] += paths[i] * reflection[i];
            }
        }

        return sum;
    }

    private readonly record struct Place(int Transmitter, bool HasMoved);

    private sealed record HeldPattern(long FromTicks, byte[] States)
    {
        public Dictionary<Place, Complex[]> ThroughSurface { get; } = [];
    }
}
