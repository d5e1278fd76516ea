using BenchmarkDotNet.Attributes;
using IrsFl.Testbed;
using IrsFl.Testbed.Modem;
using MathNet.Numerics;
using NWaves.Transforms;
using Complex = System.Numerics.Complex;

namespace IrsFl.Benchmarks;

/// <summary>The modem's cost for a symbol, against the bare FFT. That one transforms zeros, which in place stay zeros.</summary>
[MemoryDiagnoser]
[InProcess]
public class ModemBenchmarks
{
    private const int Symbols = 128;
    private readonly OfdmModem _modem = new(new OfdmGrid(64, 16, 48));
    private readonly Fft64 _fft = new(64);
    private readonly double[] _real = new double[64];
    private readonly double[] _imaginary = new double[64];
    private readonly Complex[] _sent = [.. Enumerable.Range(0, Symbols * 48).Select(cell => Units.Phasor(cell * cell))];
    private readonly Complex[] _received = new Complex[Symbols * 48];
    private readonly Complex32[] _samples = new Complex32[Symbols * 80];

    [GlobalSetup]
    public void Fill() => Modulate();

    [Benchmark(Baseline = true, OperationsPerInvoke = Symbols)]
    public void BareFft()
    {
        for (var symbol = 0; symbol < Symbols; symbol++)
        {
            _fft.Direct(_real, _imaginary);
        }
    }

    [Benchmark(OperationsPerInvoke = Symbols)]
    public void Modulate() => _modem.Modulate(_sent, _samples);

    [Benchmark(OperationsPerInvoke = Symbols)]
    public void Demodulate() => _modem.Demodulate(_samples, _received);
}
