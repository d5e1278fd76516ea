using System.Numerics;
using System.Runtime.CompilerServices;
using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Simulation;

/// <summary>
/// Thermal and phase noise drawn one value at a time, as version 0.1.0 drew them. A bench that 0.1.0 could simulate keeps its
/// samples this way, so that its stored runs go on, and repeat, unchanged. Every other bench draws them in vectors.
/// </summary>
internal sealed class FirstReleaseNoise(BenchSettings bench)
{
    private const int JitterStepSamples = 8;

    public static bool AppliesTo(BenchSettings bench) =>
        bench.Simulation is { AngleDependence: false, OscillatorPpm: 0, DriftHzPerRootS: 0, Timestamps: true }
        && bench.Simulation is { PllNoiseDeg: 0, FrequencyStepPpb: 0, WarmUpPpm: 0, IdleLoLeakageDbc: null }
        && bench.Receiver.AntennaCount == 1
        && !Crystal.HasOwnOrigin(bench.Radio);

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void AddThermalNoise(Waveform waveform, long startTicks, double rms)
    {
        var random = new SeededRandom(bench.Seed, "noise", startTicks);
        for (var n = 0; n < waveform.Length; n++)
        {
            var noise = random.NextComplexGaussian() * rms;
            waveform.Real[n] += (float)noise.Real;
            waveform.Imaginary[n] += (float)noise.Imaginary;
        }
    }

    /// <summary>Applies a radio's gain, jitter and wander, and a carrier offset.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Rotate(FrontEnd radio, Waveform waveform, int first, int count, long startTicks, double offsetHz)
    {
        var real = waveform.Real.AsSpan(first, count);
        var imaginary = waveform.Imaginary.AsSpan(first, count);
        var sampleRateHz = bench.Radio.SampleRateHz;
        var random = new SeededRandom(bench.Seed, "jitter", radio.Index, startTicks);
        var kept = radio.JitterKept;
        var renewed = radio.JitterRadians * Math.Sqrt(1 - (kept * kept));
        var jitter = radio.JitterRadians * random.NextGaussian();
        var turn = Units.Phasor(Math.Tau * offsetHz / sampleRateHz);
        for (var start = 0; start < count; start += JitterStepSamples)
        {
            var ticks = startTicks + start;
            var radians = jitter + radio.Crystal.WanderRadians(ticks) + (Math.Tau * offsetHz * ticks / sampleRateHz);
            var phasor = radio.Gain * Units.Phasor(radians);
            for (var n = start; n < Math.Min(count, start + JitterStepSamples); n++)
            {
                var rotated = new Complex(real[n], imaginary[n]) * phasor;
                real[n] = (float)rotated.Real;
                imaginary[n] = (float)rotated.Imaginary;
                phasor *= turn;
            }

            jitter = (kept * jitter) + (renewed * random.NextGaussian());
        }
    }
}
