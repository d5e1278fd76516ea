using System.Runtime.CompilerServices;
using MathNet.Numerics;

namespace IrsFl.Testbed.Simulation;

/// <summary>Samples as separate real and imaginary parts, which vector instructions need.</summary>
internal readonly record struct Waveform(float[] Real, float[] Imaginary)
{
    public Waveform(int length)
        : this(new float[length], new float[length]) { }

    public int Length => Real.Length;

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Write(int start, ReadOnlySpan<Complex32> samples)
    {
        var real = Real.AsSpan(start, samples.Length);
        var imaginary = Imaginary.AsSpan(start, samples.Length);
        for (var n = 0; n < samples.Length; n++)
        {
            real[n] = samples[n].Real;
            imaginary[n] = samples[n].Imaginary;
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void AddTo(Span<Complex32> samples)
    {
        for (var n = 0; n < samples.Length; n++)
        {
            samples[n] = new Complex32(samples[n].Real + Real[n], samples[n].Imaginary + Imaginary[n]);
        }
    }
}
