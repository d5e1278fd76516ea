using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using System.Runtime.Intrinsics;
using IrsFl.Testbed.Settings;
using MathNet.Numerics;
using static IrsFl.Testbed.Simulation.VectorMath;
using Complex = System.Numerics.Complex;

namespace IrsFl.Testbed.Simulation;

/// <summary>
/// One radio channel's flaws. Each is a function of the seed and the tick alone, so a run that resumes at some tick meets the
/// same ones. The receiver's antennas share its oscillator and so its phase noise; their gains and phases are their own.
/// </summary>
internal sealed class FrontEnd
{
    public const int ReceiverIndex = -1;
    private const double GainErrorDb = 1;

    // The crystals' phase is a straight line over this many samples.
    private const int StraightSamples = 512;

    // What is left of a turn-on after so many is below the rounding of a float.
    private const int SettledTimeConstants = 17;
    private readonly BenchSettings _bench;
    private readonly SimulationSettings _simulation;
    private readonly double _gainError;
    private readonly Complex _image;
    private readonly Complex _dcOffset;
    private readonly int _antenna;
    private int _tuneCount;
    private Complex _tunedGain;

    public FrontEnd(BenchSettings bench, int index, Crystal crystal, int antenna = 0)
    {
        (_bench, _antenna) = (bench, antenna);
        _simulation = bench.Simulation;
        Index = index;
        Crystal = crystal;
        var random = new SeededRandom(bench.Seed, SeededRandom.AtAntenna("front end", antenna), index);
        DelaySamples = random.NextDouble();
        var gainErrorDb = random.NextUniform(-GainErrorDb, GainErrorDb);

        // Measured channels already hold the gain errors of the radios that measured them.
        _gainError = _simulation.Channels is null ? Units.AmplitudeFromDb(gainErrorDb) : 1;
        _image = Units.AmplitudeFromDb(_simulation.IqImageDb) * Units.Phasor(Math.Tau * random.NextDouble());
        _dcOffset = Units.AmplitudeFromDb(_simulation.DcOffsetDbc) * Units.Phasor(Math.Tau * random.NextDouble());
        Tune(0);
    }

    public int Index { get; }

    /// <summary>Shared by the channels of one radio.</summary>
    public Crystal Crystal { get; }

    public double DelaySamples { get; }

    /// <summary>The gain as set, with its error and the phase of the last tune.</summary>
    public Complex Gain { get; private set; }

    /// <summary>Tuned beside the band and shifted back digitally, which leaves the mixer's DC and image outside it.</summary>
    public bool IsOffsetTuned { get; set; }

    public double JitterRadians => _simulation.Impairments ? double.DegreesToRadians(_simulation.PhaseJitterDeg) : 0;

    /// <summary>The jitter's correlation from one step of eight samples to the next.</summary>
    public double JitterKept => Math.Exp(-Lanes / (_simulation.JitterTimeS * _bench.Radio.SampleRateHz));

    public void Tune(double gainDb)
    {
        var phase =
            Math.Tau * new SeededRandom(_bench.Seed, SeededRandom.AtAntenna("tune", _antenna), Index, _tuneCount++).NextDouble();
        Gain = _tunedGain = _gainError * Units.AmplitudeFromDb(gainDb) * Units.Phasor(phase);
    }

    /// <summary>Sets the gain this far from that of the last tune, and leaves the carrier alone.</summary>
    public void ChangeGain(double changeDb) => Gain = _tunedGain * Units.AmplitudeFromDb(changeDb);

    /// <summary>A converter: rounds to its resolution and clips at full scale.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Convert(Span<Complex32> samples)
    {
        if (!_simulation.Impairments)
        {
            return;
        }

        float levels = 1 << (_simulation.ConverterBits - 1);
        var lowest = Vector256.Create(-levels);
        var highest = Vector256.Create(levels - 1);
        var parts = MemoryMarshal.Cast<Complex32, float>(samples);
        var vectors = MemoryMarshal.Cast<float, Vector256<float>>(parts);
        foreach (ref var vector in vectors)
        {
            vector = Vector256.MinNative(Vector256.MaxNative(Vector256.Round(vector * levels), lowest), highest) * (1 / levels);
        }

        foreach (ref var part in parts[(vectors.Length * Lanes)..])
        {
            part = float.MinNative(float.MaxNative(MathF.Round(part * levels), -levels), levels - 1) / levels;
        }
    }

    /// <summary>The mixer's IQ image, and its DC offset against a signal of this rms: x + image * conj(x) + DC.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Mix(Span<Complex32> samples, double signalRms)
    {
        if (!_simulation.Impairments || IsOffsetTuned)
        {
            return;
        }

        var perReal = Repeat(_image);
        var perImaginary = Repeat(new Complex(_image.Imaginary, -_image.Real));
        var dc = Repeat(_dcOffset * signalRms);
        var vectors = MemoryMarshal.Cast<Complex32, Vector256<float>>(samples);
        foreach (ref var vector in vectors)
        {
            var real = Vector256.Shuffle(vector, Vector256.Create(0, 0, 2, 2, 4, 4, 6, 6));
            var imaginary = Vector256.Shuffle(vector, Vector256.Create(1, 1, 3, 3, 5, 5, 7, 7));
            vector = vector + (perReal * real) + (perImaginary * imaginary) + dc;
        }

        foreach (ref var sample in samples[(vectors.Length * Lanes / 2)..])
        {
            sample = new Complex32(
                sample.Real + (perReal[0] * sample.Real) + (perImaginary[0] * sample.Imaginary) + dc[0],
                sample.Imaginary + (perReal[1] * sample.Real) + (perImaginary[1] * sample.Imaginary) + dc[1]
            );
        }
    }

    /// <summary>
    /// Applies the gain, the phase jitter, the PLL's noise, and a carrier phase that is given in cycles at any tick.
    /// </summary>
    /// <remarks>Works in whole vectors: the waveform needs up to seven samples of room after the last.</remarks>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Rotate(Waveform waveform, int first, int count, long startTicks, Func<long, double> cyclesAt)
    {
        var jitter = DrawJitterCycles(startTicks, (count / Lanes) + 2);
        var pll = DrawPllCycles(startTicks, count + Lanes);
        var magnitude = (float)Gain.Magnitude;
        var gainCycles = Gain.Phase / Math.Tau;
        var cyclesAfter = cyclesAt(startTicks);
        for (var start = 0; start < count; start += StraightSamples)
        {
            var cyclesBefore = cyclesAfter;
            cyclesAfter = cyclesAt(startTicks + start + StraightSamples);
            var cyclesPerSample = (cyclesAfter - cyclesBefore) / StraightSamples;
            for (var n = start; n < Math.Min(count, start + StraightSamples); n += Lanes)
            {
                // Whole cycles go while the phase is still a double: after hours there are billions.
                var cycles = cyclesBefore + gainCycles + (cyclesPerSample * (n - start));
                var step = n / Lanes;
                var offset = (float)(cycles - Math.Round(cycles)) + jitter[step];
                var slope = (float)cyclesPerSample + ((jitter[step + 1] - jitter[step]) / Lanes);
                var line = Vector256.Create(offset) + (Vector256<float>.Indices * slope);
                var (cos, sin) = Phasor(pll is null ? line : line + Vector256.Create(pll, n));
                var real = Vector256.Create(waveform.Real, first + n) * magnitude;
                var imaginary = Vector256.Create(waveform.Imaginary, first + n) * magnitude;
                ((real * cos) - (imaginary * sin)).CopyTo(waveform.Real, first + n);
                ((real * sin) + (imaginary * cos)).CopyTo(waveform.Imaginary, first + n);
            }
        }
    }

    /// <summary>Lets the output rise as 1 - exp(-t / turn-on time), from this sample on.</summary>
    /// <param name="waveform">Changed in place.</param>
    /// <param name="first">Where the samples begin.</param>
    /// <param name="onTicks">How long the transmitter has been on by then.</param>
    public void TurnOn(Waveform waveform, int first, long onTicks)
    {
        var timeConstantTicks = _simulation.TurnOnTimeS * _bench.Radio.SampleRateHz;
        for (var n = first; n < waveform.Length && onTicks < SettledTimeConstants * timeConstantTicks; n++, onTicks++)
        {
            var gain = (float)(1 - Math.Exp(-onTicks / timeConstantTicks));
            waveform.Real[n] *= gain;
            waveform.Imaginary[n] *= gain;
        }
    }

    /// <summary>The power amplifier, by Rapp's model with smoothness 2: x / (1 + |x / saturation|^4)^(1/4), with no AM/PM.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Compress(Waveform waveform)
    {
        if (_simulation.SaturationDbm is not { } saturationDbm)
        {
            return;
        }

        var fullScaleDbm = _simulation.TxPowerDbm + _bench.Radio.BackoffDb;
        var saturationPower = (float)Units.PowerFromDb(saturationDbm - fullScaleDbm);
        var (real, imaginary) = waveform;
        for (var n = 0; n < real.Length; n++)
        {
            var drive = ((real[n] * real[n]) + (imaginary[n] * imaginary[n])) / saturationPower;
            var gain = 1 / MathF.Sqrt(MathF.Sqrt(1 + (drive * drive)));
            real[n] *= gain;
            imaginary[n] *= gain;
        }
    }

    private static Vector256<float> Repeat(Complex value) =>
        Vector256.Create(Vector64.Create((float)value.Real, (float)value.Imaginary));

    // A first-order autoregression.
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static float[] DrawCycles(int steps, double rmsRadians, double keptPerStep, SeededRandom random)
    {
        var cycles = new float[steps];
        FillGaussian(cycles, rmsRadians / Math.Tau, random);
        var (kept, renewed) = ((float)keptPerStep, (float)Math.Sqrt(1 - (keptPerStep * keptPerStep)));
        for (var step = 1; step < steps; step++)
        {
            cycles[step] = (kept * cycles[step - 1]) + (renewed * cycles[step]);
        }

        return cycles;
    }

    // One value for every eight samples.
    private float[] DrawJitterCycles(long startTicks, int steps) =>
        DrawCycles(steps, JitterRadians, JitterKept, new SeededRandom(_bench.Seed, "jitter", Index, startTicks));

    private float[]? DrawPllCycles(long startTicks, int sampleCount) =>
        _simulation.PllNoiseDeg == 0
            ? null
            : DrawCycles(
                sampleCount,
                double.DegreesToRadians(_simulation.PllNoiseDeg),
                Math.Exp(-Math.Tau * _simulation.PllBandwidthHz / _bench.Radio.SampleRateHz),
                new SeededRandom(_bench.Seed, "pll", Index, startTicks)
            );
}
