using IrsFl.Testbed.Drivers.Soapy;

namespace IrsFl.Testbed.Emulation;

/// <summary>An emulated radio's own time: true time plus an offset, which only a PPS can make the same on two radios.</summary>
internal sealed class RadioClock(LiveAir air, long offsetTicks)
{
    private const double UnlockedS = 0.3;
    private const int SlipTicks = 25;
    private readonly Lock _gate = new();
    private long _offsetTicks = offsetTicks;
    private (long PulseTicks, long OffsetTicks)? _pending;
    private long _lockedFromTicks;

    public bool IsLocked => air.NowTicks >= Volatile.Read(ref _lockedFromTicks);

    public long LastPulseTicks => air.NowTicks / air.TicksIn(1) * air.TicksIn(1);

    private long OffsetTicks
    {
        get
        {
            lock (_gate)
            {
                (_offsetTicks, _pending) =
                    _pending is var (pulse, offset) && air.NowTicks >= pulse ? (offset, null) : (_offsetTicks, _pending);
                return _offsetTicks;
            }
        }
    }

    public long ToDeviceNs(long trueTicks) => SoapyCodes.ToNanoseconds(trueTicks + OffsetTicks, air.Radio.SampleRateHz);

    public long ToTrueTicks(long deviceNs) => SoapyCodes.ToTicks(deviceNs, air.Radio.SampleRateHz) - OffsetTicks;

    /// <summary>Makes the clock read this time now, or at the next pulse.</summary>
    public void Set(long deviceNs, bool atNextPulse)
    {
        var atTicks = atNextPulse ? LastPulseTicks + air.TicksIn(1) : air.NowTicks;
        lock (_gate)
        {
            _pending = (atTicks, SoapyCodes.ToTicks(deviceNs, air.Radio.SampleRateHz) - atTicks);
        }
    }

    /// <summary>The lock comes back by itself, but the count has slipped.</summary>
    public void LoseLock()
    {
        lock (_gate)
        {
            _offsetTicks = OffsetTicks + SlipTicks;
            Volatile.Write(ref _lockedFromTicks, air.NowTicks + air.TicksIn(UnlockedS));
        }
    }
}
