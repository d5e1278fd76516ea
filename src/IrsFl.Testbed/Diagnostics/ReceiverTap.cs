using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Link;
using IrsFl.Testbed.Modem;
using MathNet.Numerics;
using NWaves.Transforms;
using Complex = System.Numerics.Complex;

namespace IrsFl.Testbed.Diagnostics;

/// <summary>
/// The level and the spectrum, by Welch's method, of the captures of one purpose since it was cleared, over all antennas.
/// </summary>
internal sealed class ReceiverTap(string watchedPurpose, int symbolSamples) : IBurstRecorder
{
    public const int BinCount = 128;
    private static readonly double[] Taper = Window.HannPeriodic(BinCount);
    private readonly Fft64 _fft = new(BinCount);
    private readonly double[] _binEnergies = new double[BinCount];
    private readonly List<double> _noisePowers = [];
    private int _blockCount;
    private double _peak;

    /// <summary>Whether the last capture of any purpose clipped.</summary>
    public bool HasJustClipped { get; private set; }

    public void Clear()
    {
        Array.Clear(_binEnergies);
        _noisePowers.Clear();
        _blockCount = 0;
        _peak = 0;
        HasJustClipped = false;
    }

    public void Add(Capture capture, string purpose, string? patternHex)
    {
        HasJustClipped = capture.IsClipped;
        if (purpose != watchedPurpose)
        {
            return;
        }

        _peak = Math.Max(_peak, Samples.Peak(capture.Samples));
        for (var antenna = 0; antenna < capture.AntennaCount; antenna++)
        {
            var samples = capture.OfAntenna(antenna);
            _noisePowers.Add(Variance(samples.Slice(Framing.GuardSymbols * symbolSamples, Framing.QuietSymbols * symbolSamples)));
            for (var start = 0; start + BinCount <= samples.Length; start += BinCount / 2)
            {
                AddBlock(samples.Slice(start, BinCount));
            }
        }
    }

    public void Reject(DeviceFault fault) { }

    public void Describe(object details) { }

    /// <summary>Null without a capture.</summary>
    public ReceiverReading? Read(double backedOffDb, double sampleRateHz)
    {
        if (_blockCount == 0)
        {
            return null;
        }

        // Scaled so that the bins add up to the mean power.
        var scale = 1 / (Taper.Sum(weight => weight * weight) * BinCount * _blockCount);
        double[] powers = [.. Enumerable.Range(BinCount / 2, BinCount).Select(bin => _binEnergies[bin % BinCount] * scale)];
        return new ReceiverReading(
            RoundedDb(_peak * _peak),
            RoundedDb(powers.Sum()),
            RoundedDb(_noisePowers.Average()),
            HasJustClipped || backedOffDb > 0,
            Math.Round(backedOffDb, 1),
            sampleRateHz,
            Array.ConvertAll(powers, RoundedDb)
        );
    }

    private static double RoundedDb(double power) => Math.Round(Units.ToDb(Math.Max(power, 1e-20)), 1);

    private static double Variance(ReadOnlySpan<Complex32> samples)
    {
        var sum = Complex.Zero;
        var energy = 0.0;
        foreach (var sample in samples)
        {
            sum += new Complex(sample.Real, sample.Imaginary);
            energy += sample.MagnitudeSquared;
        }

        return (energy / samples.Length) - (sum / samples.Length).Power();
    }

    private void AddBlock(ReadOnlySpan<Complex32> block)
    {
        var real = new double[BinCount];
        var imaginary = new double[BinCount];
        for (var i = 0; i < BinCount; i++)
        {
            real[i] = block[i].Real * Taper[i];
            imaginary[i] = block[i].Imaginary * Taper[i];
        }

        _fft.Direct(real, imaginary);
        for (var bin = 0; bin < BinCount; bin++)
        {
            _binEnergies[bin] += (real[bin] * real[bin]) + (imaginary[bin] * imaginary[bin]);
        }

        _blockCount++;
    }
}
