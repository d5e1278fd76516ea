using System.Numerics.Tensors;
using IrsFl.Testbed.Settings;
using MathNet.Numerics;

namespace IrsFl.Testbed.Simulation;

/// <summary>Someone else's wideband packets, each on top of a burst. Times are the receiver's ticks.</summary>
/// <param name="bench">Gives the chance and the seed.</param>
/// <param name="nodesSum">What arrives from the nodes at the first antenna in a range of ticks.</param>
internal sealed class Interferer(BenchSettings bench, Func<TickRange, Waveform> nodesSum)
{
    // A stretch this far below the burst's strongest is silence, and does not count toward the nodes' level.
    private const double SilenceDb = -20;
    private readonly List<(TickRange Ticks, Waveform Samples)> _packets = [];
    private List<TickRange> _decided = [];

    public IEnumerable<TickRange> Packets => _packets.Select(packet => packet.Ticks);

    /// <summary>
    /// Draws once for each burst, when it is first listened to. Pieces that touch are one burst, whichever nodes sent them,
    /// and also when they are sent after the draw.
    /// </summary>
    public void Decide(IEnumerable<TickRange> pieces, TickRange listened)
    {
        if (bench.Simulation.InterfererChance == 0)
        {
            return;
        }

        foreach (var burst in TickRange.Merge(pieces))
        {
            var isDecided = _decided.Exists(burst.Overlaps);
            var reach = new TickRange(burst.Start - PacketSamples, burst.End + PacketSamples);
            if (!isDecided && !reach.Overlaps(listened))
            {
                continue;
            }

            if (!isDecided)
            {
                Draw(burst);
            }

            _decided = TickRange.Merge([.. _decided, burst]);
        }
    }

    public void AddTo(Waveform sum, TickRange range, int antenna)
    {
        foreach (var (ticks, samples) in _packets)
        {
            var shared = ticks.Within(range);
            var turn = (Complex32)
                Units.Phasor(Math.Tau * antenna * StrayPaths.CyclesPerAntenna(bench.Seed, "interferer", ticks.Start));
            for (var tick = shared.Start; tick < shared.End; tick++)
            {
                var sample = new Complex32(samples.Real[tick - ticks.Start], samples.Imaginary[tick - ticks.Start]) * turn;
                sum.Real[tick - range.Start] += sample.Real;
                sum.Imaginary[tick - range.Start] += sample.Imaginary;
            }
        }
    }

    public void Forget(double beforeTicks)
    {
        _packets.RemoveAll(packet => packet.Ticks.End < beforeTicks);
        _decided.RemoveAll(burst => burst.End < beforeTicks);
    }

    private int PacketSamples => Math.Max(1, (int)Math.Round(bench.Simulation.InterfererTimeS * bench.Radio.SampleRateHz));

    private void Draw(TickRange burst)
    {
        var random = new SeededRandom(bench.Seed, "interferer", burst.Start);
        if (random.NextDouble() >= bench.Simulation.InterfererChance)
        {
            return;
        }

        // Its middle is anywhere in the burst, so it may hang over either end.
        var start = burst.Start + random.NextIndex(burst.Length) - (PacketSamples / 2);
        var rmsOfParts = Math.Sqrt(NodesPower(burst) * Units.PowerFromDb(bench.Simulation.InterfererDb) / 2);
        var samples = new Waveform(PacketSamples);
        VectorMath.FillGaussian(samples.Real, rmsOfParts, random);
        VectorMath.FillGaussian(samples.Imaginary, rmsOfParts, random);
        _packets.Add((new TickRange(start, start + PacketSamples), samples));
    }

    private double NodesPower(TickRange burst)
    {
        var sum = nodesSum(burst);
        var stretch = Math.Min(burst.Length, bench.Radio.FftSize);
        var powers = new double[burst.Length / stretch];
        for (var i = 0; i < powers.Length; i++)
        {
            var real = TensorPrimitives.SumOfSquares<float>(sum.Real.AsSpan(i * stretch, stretch));
            var imaginary = TensorPrimitives.SumOfSquares<float>(sum.Imaginary.AsSpan(i * stretch, stretch));
            powers[i] = (real + imaginary) / stretch;
        }

        var silence = powers.Max() * Units.PowerFromDb(SilenceDb);
        return powers.Where(power => power >= silence).Average();
    }
}
