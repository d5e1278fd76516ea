using IrsFl.Testbed;
using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Modem;
using MathNet.Numerics;

namespace IrsFl.TestSupport;

/// <summary>
/// Spoils a share of the slots, each in one of the ways that radios and the air do. Only transmitter 0 misbehaves.
/// </summary>
internal sealed class RandomFaults
{
    private const int SymbolSamples = 80;
    private readonly SeededRandom _random;

    // The transmitter is handed a slot's burst before the receiver is told of it, so a slot gets one fault at most.
    private readonly Queue<Kind> _ofSlots = [];

    public RandomFaults(Tampering tampering, int seed = 0)
    {
        _random = new SeededRandom(seed, "faults");
        tampering.OnSend = (transmitter, startTicks, samples) => transmitter == 0 ? Send(startTicks, samples) : startTicks;
        tampering.OnReceive = (_, samples) => Receive(samples.Span);
    }

    private enum Kind
    {
        None,
        Silent,
        OffTime,
        Dropout,
        Late,
        Underflow,
        Overflow,
        Packet,
    }

    /// <summary>The share of the slots.</summary>
    public double Chance { get; set; }

    /// <summary>The slots that were spoilt so far.</summary>
    public int Count { get; private set; }

    private long Send(long startTicks, Complex32[] samples)
    {
        var kind = _random.NextDouble() < Chance ? (Kind)(1 + _random.NextIndex((int)Kind.Packet)) : Kind.None;
        Count += kind == Kind.None ? 0 : 1;
        _ofSlots.Enqueue(kind);
        switch (kind)
        {
            case Kind.Silent:
                Array.Clear(samples);
                break;
            case Kind.Dropout:
                Array.Clear(samples, samples.Length / 2, samples.Length / 2);
                break;
            case Kind.Late or Kind.Underflow:
                throw new DeviceFaultException(kind == Kind.Late ? DeviceFault.Late : DeviceFault.Underflow, "injected");
        }

        return startTicks + (kind == Kind.OffTime ? SymbolSamples : 0);
    }

    private void Receive(Span<Complex32> samples)
    {
        _ofSlots.TryDequeue(out var kind);
        if (kind == Kind.Overflow)
        {
            throw new DeviceFaultException(DeviceFault.Overflow, "injected");
        }

        var rms = 2 * Math.Sqrt(Samples.Energy(samples) / samples.Length);
        foreach (ref var sample in kind == Kind.Packet ? samples.Slice(samples.Length / 2, 6 * SymbolSamples) : [])
        {
            sample += (Complex32)(rms * _random.NextComplexGaussian());
        }
    }
}
