using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Simulation;

/// <summary>
/// The count of a continuous stream against its radio's crystal. At a slip the crystal runs on and the count does not: a
/// transmitter fills the gap with zeros, and a receiver loses its samples. There is one at a random moment of every period.
/// Safe from any thread.
/// </summary>
internal sealed class SampleCount
{
    private readonly Func<int, SeededRandom>? _draw;
    private readonly double _periodSamples;
    private readonly int _longestSlip;

    // Each slip's first count, and how far the count is behind the crystal from there on.
    private readonly List<(long Count, long Behind)> _slips = [(long.MinValue, 0)];

    public SampleCount(BenchSettings bench, int radio)
    {
        if (bench.Simulation.SlipEveryS is { } periodS)
        {
            _draw = index => new SeededRandom(bench.Seed, "slip", radio, index);
            (_periodSamples, _longestSlip) = (periodS * bench.Radio.SampleRateHz, bench.Simulation.LongestSlipSamples);
        }
    }

    private SampleCount() { }

    /// <summary>That of a radio with timestamps.</summary>
    public static SampleCount Steady { get; } = new();

    public long ToCrystalTicks(long count) => count + Slip(LastSlip(count)).Behind;

    /// <summary>The count when the crystal is at this tick.</summary>
    public double At(double crystalTicks)
    {
        // The count is never ahead of the crystal, so the slip that is wanted is this one or an earlier one.
        var (first, last) = (0, LastSlip((long)crystalTicks));
        while (first < last)
        {
            var middle = (first + last + 1) / 2;
            (first, last) = Slip(middle).Count + Slip(middle).Behind <= crystalTicks ? (middle, last) : (first, middle - 1);
        }

        return Math.Min(crystalTicks - Slip(first).Behind, Slip(first + 1).Count);
    }

    /// <summary>The parts into which slips cut these samples, each with the crystal's tick at its start.</summary>
    public IEnumerable<(Range Part, long CrystalTicks)> Stretches(long count, int length)
    {
        for (var first = 0; first < length;)
        {
            var index = LastSlip(count + first);
            var end = (int)(Math.Min(count + length, Slip(index + 1).Count) - count);
            yield return (first..end, count + first + Slip(index).Behind);
            first = end;
        }
    }

    private int LastSlip(long count)
    {
        var index = _draw is null ? 0 : (int)Math.Max(0, count / _periodSamples) + 1;
        return Slip(index).Count <= count ? index : index - 1;
    }

    private (long Count, long Behind) Slip(int index)
    {
        lock (_slips)
        {
            while (_draw is not null && _slips.Count <= index)
            {
                var random = _draw(_slips.Count);
                var count = (long)Math.Ceiling((_slips.Count - 1 + random.NextDouble()) * _periodSamples);
                _slips.Add((count, _slips[^1].Behind + 1 + random.NextIndex(_longestSlip)));
            }

            return index < _slips.Count ? _slips[index] : (long.MaxValue, 0);
        }
    }
}
