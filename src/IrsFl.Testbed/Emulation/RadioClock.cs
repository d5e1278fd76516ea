using IrsFl.Testbed.Drivers.Soapy;
using IrsFl.Testbed.Simulation;

namespace IrsFl.Testbed.Emulation;

/// <summary>
/// An emulated radio's time: the ticks of its crystal plus an offset, which only a PPS can make the same on two radios.
/// "Ticks" here are always the crystal's.
/// </summary>
internal sealed class RadioClock(LiveAir air, Crystal crystal, long offsetTicks)
{
    private const double UnlockedS = 0.3;
    private const int SlipTicks = 25;
    private readonly Lock _gate = new();
    private long _offsetTicks = offsetTicks;
    private (long FromTicks, long OffsetTicks)? _pending;
    private long _lockedFromTicks;

    public long NowTicks => (long)crystal.ToDeviceTicks(air.NowTicks);

    public bool IsLocked => NowTicks >= Volatile.Read(ref _lockedFromTicks);

    public long LastPpsTicks => (long)crystal.ToDeviceTicks(air.NowTicks / air.TicksIn(1) * air.TicksIn(1));

    private long OffsetTicks
    {
        get
        {
            lock (_gate)
            {
                if (_pending is { } pending && NowTicks >= pending.FromTicks)
                {
                    _offsetTicks = pending.OffsetTicks;
                    _pending = null;
                }

                return _offsetTicks;
            }
        }
    }

    public long ToDeviceNs(long ticks) => SoapyCodes.ToNanoseconds(ticks + OffsetTicks, air.Radio.SampleRateHz);

    public long ToTicks(long deviceNs) => SoapyCodes.ToTicks(deviceNs, air.Radio.SampleRateHz) - OffsetTicks;

    /// <summary>When a call with this timeout must return.</summary>
    public long TicksAfter(long timeoutUs) => NowTicks + air.TicksIn(Math.Clamp(timeoutUs / 1e6, 0, 10));

    public int MillisecondsUntil(long ticks) =>
        (int)Math.Ceiling(Math.Clamp((ticks - NowTicks) / air.Radio.SampleRateHz, 0, 10) * 1e3);

    /// <summary>Makes the clock read this time now, or at the next PPS.</summary>
    public void Set(long deviceNs, bool atNextPps)
    {
        var fromTicks = atNextPps ? LastPpsTicks + air.TicksIn(1) : NowTicks;
        lock (_gate)
        {
            _offsetTicks = OffsetTicks;
            _pending = (fromTicks, SoapyCodes.ToTicks(deviceNs, air.Radio.SampleRateHz) - fromTicks);
        }
    }

    /// <summary>The lock comes back by itself, but the count has slipped.</summary>
    public void LoseLock()
    {
        lock (_gate)
        {
            _offsetTicks = OffsetTicks + SlipTicks;
            Volatile.Write(ref _lockedFromTicks, NowTicks + air.TicksIn(UnlockedS));
        }
    }
}
