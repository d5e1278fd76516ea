using System.Collections.Concurrent;
using System.Diagnostics;
using IrsFl.Testbed.Settings;
using IrsFl.Testbed.Simulation;
using MathNet.Numerics;

namespace IrsFl.Testbed.Emulation;

/// <summary>
/// The simulated air on the wall clock, for many threads. True time starts at 0, and a PPS marks each whole second. Changes are
/// queued, and computed by the next listener or in the background, so that the emulator's own work does not make a burst late.
/// </summary>
internal sealed class LiveAir(SimulatedAir air, RadioSettings radio) : ISwitchTimeline
{
    /// <summary>Samples older than this are gone.</summary>
    public const double MemoryS = 2;

    // Waking a thread costs more than a change does.
    private const int BatchChanges = 32;
    private readonly long _startedTimestamp = Stopwatch.GetTimestamp();
    private readonly ConcurrentQueue<Action> _changes = [];
    private readonly Lock _gate = new();
    private int _isCatchUpDue;

    public RadioSettings Radio { get; } = radio;

    public FrontEnd[] Nodes => air.Nodes;

    public FrontEnd[] Receivers => air.Receivers;

    /// <summary>True time.</summary>
    public long NowTicks => TicksIn(Stopwatch.GetElapsedTime(_startedTimestamp).TotalSeconds);

    public double NowS => NowTicks / Radio.SampleRateHz;

    public long TicksIn(double seconds) => (long)(seconds * Radio.SampleRateHz);

    /// <summary>A transmitter's crystal, or with none the receiver's.</summary>
    public Crystal CrystalOf(int? transmitter) => (transmitter is { } index ? air.Nodes[index] : air.Receiver).Crystal;

    /// <summary>Retunes one of <see cref="Nodes"/> or <see cref="Receivers"/>.</summary>
    public void Tune(FrontEnd frontEnd, double gainDb, bool isOffsetTuned) =>
        Change(() =>
        {
            frontEnd.Tune(gainDb);
            frontEnd.IsOffsetTuned = isOffsetTuned;
        });

    /// <summary>Switches now; samples from before, even if read later, keep the pattern of their time.</summary>
    public void SetPattern(byte[] states) => SwitchAt(NowS, states);

    public void SwitchAt(double timeS, byte[] states)
    {
        byte[] kept = [.. states];
        Change(() => air.SetPatternAt(TicksIn(timeS), kept));
    }

    public void Cancel(int transmitter)
    {
        var nowTicks = NowTicks;
        Change(() => air.Cancel(transmitter, nowTicks));
    }

    /// <summary>Sends from a tick of the transmitter's crystal. The samples are the air's from now on.</summary>
    public void Send(int transmitter, long startTicks, Complex32[] samples) =>
        Change(() => air.Send(transmitter, startTicks, samples));

    /// <summary>Fills the buffer with all antennas, from a tick of the receiver's crystal. What came earlier is gone.</summary>
    public void Listen(long startTicks, Span<Complex32> samples)
    {
        lock (_gate)
        {
            CatchUp();
            air.Listen(startTicks, samples);
            air.Forget((long)air.Receiver.Crystal.ToTrueTicks(startTicks));
        }
    }

    private void Change(Action change)
    {
        _changes.Enqueue(change);
        if (_changes.Count >= BatchChanges && Interlocked.Exchange(ref _isCatchUpDue, 1) == 0)
        {
            ThreadPool.QueueUserWorkItem(_ => CatchUp());
        }
    }

    private void CatchUp()
    {
        lock (_gate)
        {
            Volatile.Write(ref _isCatchUpDue, 0);
            while (_changes.TryDequeue(out var change))
            {
                change();
            }

            air.Forget(Math.Max(0, NowTicks - TicksIn(MemoryS)));
        }
    }
}
