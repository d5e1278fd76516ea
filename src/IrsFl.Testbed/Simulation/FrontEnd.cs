using System.Numerics;
using System.Runtime.CompilerServices;
using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Simulation;

/// <summary>
/// One radio's flaws. Each is a function of the seed and the tick alone, so a run that resumes at some tick meets the same ones.
/// </summary>
internal sealed class FrontEnd
{
    private const double GainErrorDb = 1;
    private const int JitterStepSamples = 8;
    private const int WanderStepBits = 12;
    private const int WanderSpanBits = 52;
    private readonly BenchSettings _bench;
    private readonly SimulationSettings _simulation;
    private readonly int _index;
    private readonly double _gainError;
    private readonly Complex _image;
    private readonly Complex _dcOffset;
    private int _tuneCount;

    public FrontEnd(BenchSettings bench, int index)
    {
        (_bench, _simulation, _index) = (bench, bench.Simulation, index);
        var random = new SeededRandom(bench.Seed, "front end", index);
        DelaySamples = random.NextDouble();
        _gainError = Units.AmplitudeFromDb(random.NextUniform(-GainErrorDb, GainErrorDb));
        _image = Units.AmplitudeFromDb(_simulation.IqImageDb) * Units.Phasor(Math.Tau * random.NextDouble());
        _dcOffset = Units.AmplitudeFromDb(_simulation.DcOffsetDbc) * Units.Phasor(Math.Tau * random.NextDouble());
        Tune(0);
    }

    public double DelaySamples { get; }

    /// <summary>The gain as set, with its error and the phase of the last tune.</summary>
    public Complex Gain { get; private set; }

    public void Tune(double gainDb) =>
        Gain =
            _gainError
            * Units.AmplitudeFromDb(gainDb)
            * Units.Phasor(Math.Tau * new SeededRandom(_bench.Seed, "tune", _index, _tuneCount++).NextDouble());

    /// <summary>A converter: rounds to its resolution and clips at full scale.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Convert(Span<float> parts)
    {
        float levels = 1 << (_simulation.ConverterBits - 1);
        foreach (ref var part in _simulation.Impairments ? parts : [])
        {
            part = float.MinNative(float.MaxNative(MathF.Round(part * levels), -levels), levels - 1) / levels;
        }
    }

    /// <summary>The mixer's IQ image, and its DC offset against a signal of this rms.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Mix(Span<float> real, Span<float> imaginary, double signalRms)
    {
        var (imageReal, imageImaginary) = ((float)_image.Real, (float)_image.Imaginary);
        var (dcReal, dcImaginary) = ((float)(_dcOffset.Real * signalRms), (float)(_dcOffset.Imaginary * signalRms));
        for (var n = 0; _simulation.Impairments && n < real.Length; n++)
        {
            var (x, y) = (real[n], imaginary[n]);
            real[n] = x + (imageReal * x) + (imageImaginary * y) + dcReal;
            imaginary[n] = y + (imageImaginary * x) - (imageReal * y) + dcImaginary;
        }
    }

    /// <summary>The oscillator: gain and phase, jitter, wander and a carrier offset.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Rotate(Span<float> real, Span<float> imaginary, long startTicks, double offsetHz)
    {
        var sampleRateHz = _bench.Radio.SampleRateHz;
        var jitterRms = _simulation.Impairments ? double.DegreesToRadians(_simulation.PhaseJitterDeg) : 0;
        var kept = Math.Exp(-JitterStepSamples / (_simulation.JitterTimeS * sampleRateHz));
        var (random, renewed) = (
            new SeededRandom(_bench.Seed, "jitter", _index, startTicks),
            jitterRms * Math.Sqrt(1 - (kept * kept))
        );
        var (jitter, turn) = (jitterRms * random.NextGaussian(), Units.Phasor(Math.Tau * offsetHz / sampleRateHz));
        var (knot, wanderBefore, wanderAfter) = (long.MinValue, 0.0, 0.0);
        for (var start = 0; start < real.Length; start += JitterStepSamples)
        {
            var ticks = startTicks + start;
            if (ticks >> WanderStepBits != knot)
            {
                knot = ticks >> WanderStepBits;
                (wanderBefore, wanderAfter) = WanderAround(knot);
            }

            var wander = double.Lerp(
                wanderBefore,
                wanderAfter,
                (double)(ticks - (knot << WanderStepBits)) / (1 << WanderStepBits)
            );
            var phasor = Gain * Units.Phasor(jitter + wander + (Math.Tau * offsetHz * ticks / sampleRateHz));
            for (int n = start, end = Math.Min(real.Length, start + JitterStepSamples); n < end; n++, phasor *= turn)
            {
                var rotated = new Complex(real[n], imaginary[n]) * phasor;
                (real[n], imaginary[n]) = ((float)rotated.Real, (float)rotated.Imaginary);
            }

            jitter = (kept * jitter) + (renewed * random.NextGaussian());
        }
    }

    // A random walk at two neighbouring knots, by halving a Brownian bridge: any moment without stepping through the earlier ones.
    private (double Before, double After) WanderAround(long knot)
    {
        if (!_simulation.Impairments)
        {
            return (0, 0);
        }

        var stepRms =
            double.DegreesToRadians(_simulation.WanderDegPerRootS) * Math.Sqrt((1 << WanderStepBits) / _bench.Radio.SampleRateHz);
        double Draw(long at, double steps) =>
            stepRms * Math.Sqrt(steps) * new SeededRandom(_bench.Seed, "wander", _index, at).NextGaussian();
        var span = 1L << (WanderSpanBits - WanderStepBits);
        var (low, before, after) = (0L, 0.0, Draw(span, span));
        for (; span > 1; span /= 2)
        {
            var middle = ((before + after) / 2) + Draw(low + (span / 2), span / 4.0);
            (low, before, after) = knot < low + (span / 2) ? (low, before, middle) : (low + (span / 2), middle, after);
        }

        return (before, after);
    }
}
