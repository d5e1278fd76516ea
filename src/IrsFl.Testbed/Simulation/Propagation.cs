using System.Numerics;
using System.Runtime.CompilerServices;
using IrsFl.Testbed.Formats;
using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Simulation;

/// <summary>From a transmitter, at its first place or its second, to one of the receiver's antennas.</summary>
internal readonly record struct Route(int Transmitter, int Antenna, bool HasMoved);

/// <summary>Each route's frequency response through the room and the surface, as the patterns change.</summary>
internal sealed class Propagation
{
    private readonly BenchSettings _bench;
    private readonly IRoom _room;
    private readonly double[] _offsetsHz;
    private readonly Reflector _reflector;
    private readonly StrayPaths _stray;
    private readonly Dictionary<Route, Paths> _paths = [];
    private readonly List<HeldPattern> _patterns = [];

    public Propagation(BenchSettings bench, ElementProfile profile, IRoom room, double[] offsetsHz)
    {
        _bench = bench;
        _room = room;
        _offsetsHz = offsetsHz;
        _reflector = new Reflector(bench, profile, offsetsHz);
        _stray = new StrayPaths(bench, offsetsHz);
        Switch(long.MinValue, new byte[bench.Irs.Rows * bench.Irs.Columns]);
    }

    public int StateCount => _reflector.StateCount;

    /// <summary>Holds a pattern from one of the receiver's ticks on, in place of any that were to come later.</summary>
    public void Switch(long fromTicks, ReadOnlySpan<byte> states)
    {
        _patterns.RemoveAll(held => held.FromTicks >= fromTicks);
        _patterns.Add(new HeldPattern(fromTicks, _reflector.Reflections(states)));
    }

    /// <summary>Drops the patterns that were replaced before this tick.</summary>
    public void Forget(double beforeTicks)
    {
        var current = _patterns.FindLastIndex(held => held.FromTicks <= beforeTicks);
        _patterns.RemoveRange(0, Math.Max(0, current));
        _patterns[0] = _patterns[0] with { FromTicks = long.MinValue };
    }

    /// <summary>Cuts a range of ticks where the pattern or a stray path changes, and gives the response in each part.</summary>
    public IEnumerable<(TickRange Ticks, Complex[] Response)> During(TickRange range, Route route, double timeS)
    {
        var (transmitter, antenna, hasMoved) = route;
        if (!_paths.TryGetValue(route, out var paths))
        {
            var cascade = _bench.Simulation.HasSurface ? _room.Cascade(transmitter, antenna, hasMoved, _offsetsHz) : [];
            var meanPower = _room.DirectPower(transmitter, hasMoved) + (Units.Energy(cascade) / _offsetsHz.Length);
            paths = new Paths(_room.Direct(transmitter, antenna, hasMoved, _offsetsHz, 0), cascade, meanPower);
            _paths[route] = paths;
        }

        var direct = _bench.Simulation.AgeingTimeS is null
            ? paths.Direct
            : _room.Direct(transmitter, antenna, hasMoved, _offsetsHz, timeS);
        foreach (var (index, held) in _patterns.Index())
        {
            var untilTicks = index + 1 < _patterns.Count ? _patterns[index + 1].FromTicks : long.MaxValue;
            var part = range.Within(new TickRange(held.FromTicks, untilTicks));
            if (part.IsEmpty)
            {
                continue;
            }

            if (!held.ThroughSurface.TryGetValue(route, out var throughSurface))
            {
                throughSurface = Reflect(paths.Cascade, held.Reflections);
                held.ThroughSurface[route] = throughSurface;
            }

            foreach (var piece in _stray.HeldTicks is { } heldTicks ? part.Cut(heldTicks) : [part])
            {
                Complex[] response = [.. direct.Zip(throughSurface, Complex.Add)];
                _stray.AddTo(response, route, paths.MeanPower, piece.Start + (piece.Length / 2));
                yield return (piece, response);
            }
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private Complex[] Reflect(Complex[] cascade, Complex[][] reflections)
    {
        var sum = new Complex[_offsetsHz.Length];
        for (var element = 0; element < cascade.Length / sum.Length; element++)
        {
            var reflection = reflections[element];
            var paths = cascade.AsSpan(element * sum.Length, sum.Length);
            for (var i = 0; i < sum.Length; i++)
            {
                sum[i] += paths[i] * reflection[i];
            }
        }

        return sum;
    }

    // The mean power is over fades and random patterns, for elements that lose nothing.
    private sealed record Paths(Complex[] Direct, Complex[] Cascade, double MeanPower);

    private sealed record HeldPattern(long FromTicks, Complex[][] Reflections)
    {
        public Dictionary<Route, Complex[]> ThroughSurface { get; } = [];
    }
}
