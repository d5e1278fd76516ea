using System.Diagnostics;
using IrsFl.Testbed.Settings;
using IrsFl.Testbed.Simulation;
using MathNet.Numerics;

namespace IrsFl.Testbed.Emulation;

/// <summary>The simulated air on the wall clock, for many threads. True time starts at 0, and pulses on each whole second.</summary>
internal sealed class LiveAir(SimulatedAir air, RadioSettings radio)
{
    private readonly long _startedTimestamp = Stopwatch.GetTimestamp();
    private readonly Lock _gate = new();

    public RadioSettings Radio { get; } = radio;

    public long NowTicks => TicksIn(Stopwatch.GetElapsedTime(_startedTimestamp).TotalSeconds);

    /// <summary>Samples older than this are gone.</summary>
    public long OldestTicks => NowTicks - TicksIn(2);

    public long TicksIn(double seconds) => (long)(seconds * Radio.SampleRateHz);

    /// <summary>Sleeps until the tick, but no longer than the timeout. True if the tick has come.</summary>
    public bool WaitUntil(long ticks, long timeoutUs)
    {
        var waitMs = Math.Min((ticks - NowTicks) / Radio.SampleRateHz * 1e3, Math.Min(timeoutUs, 10_000_000) / 1e3);
        Thread.Sleep((int)Math.Ceiling(Math.Max(0, waitMs)));
        return NowTicks >= ticks;
    }

    /// <summary>Retunes a node's front end, or with no node the receiver's.</summary>
    public void Tune(int? node, double gainDb) =>
        Locked(() => (node is { } index ? air.Nodes[index] : air.Receiver).Tune(gainDb));

    public void SetPattern(byte[] states) => Locked(() => air.SetPattern(states));

    public void Cancel(int node) => Locked(() => air.Cancel(node, NowTicks));

    public void Listen(long startTicks, Complex32[] samples) => Locked(() => air.Listen(startTicks, samples));

    public void Send(int node, long startTicks, ReadOnlyMemory<Complex32> samples) =>
        Locked(() =>
        {
            air.Forget(OldestTicks);
            air.Send(node, startTicks, samples.Span);
        });

    private void Locked(Action work)
    {
        lock (_gate)
        {
            work();
        }
    }
}
