using MathNet.Numerics;
using static IrsFl.Testbed.Drivers.Soapy.SoapyCodes;

namespace IrsFl.Testbed.Emulation;

/// <summary>An emulated radio's transmit stream. As on real ones, a late burst is written with success and shows only in the status.</summary>
internal sealed class EmulatedTransmitStream(
    LiveAir air,
    RadioClock clock,
    FaultPlan faults,
    string serial,
    bool isTimed,
    bool acknowledges
)
{
    private const double UntimedLatencyS = 0.001;
    private const double BufferS = 2;
    private const int MostEvents = 1000;
    private readonly object _gate = new();
    private readonly List<(long DueTicks, int Code)> _events = [];
    private Burst? _burst;

    private sealed record Burst(long NextTicks, bool IsDropped, bool IsAcknowledged, int LongestWrite);

    public int[] Nodes { get; set; } = [];

    /// <summary>The samples are channel after channel. Returns how many of each were taken, or an error code.</summary>
    public int Write(Complex32[] samples, int flags, long timeNs, long timeoutUs)
    {
        var offered = samples.Length / Nodes.Length;
        var isStamped = isTimed && (flags & HasTime) != 0;
        if (!air.WaitUntil((_burst?.NextTicks ?? (isStamped ? clock.ToTrueTicks(timeNs) : 0)) - air.TicksIn(BufferS), timeoutUs))
        {
            return Drivers.Soapy.SoapyCodes.Timeout;
        }

        lock (_gate)
        {
            var burst = _burst is not null && !isStamped ? _burst : Begin(isStamped ? clock.ToTrueTicks(timeNs) : null);
            if (!burst.IsDropped && burst.NextTicks < air.NowTicks)
            {
                Report(0, Underflow);
                burst = burst with { NextTicks = air.NowTicks + air.TicksIn(UntimedLatencyS) };
            }

            var taken = Math.Min(offered, burst.LongestWrite);
            foreach (var (channel, node) in burst.IsDropped || taken == 0 ? [] : Nodes.Index())
            {
                air.Send(node, burst.NextTicks, samples.AsMemory(channel * offered, taken));
            }

            _burst = taken == offered && (flags & EndBurst) != 0 ? null : burst with { NextTicks = burst.NextTicks + taken };
            if (_burst is null && burst.IsAcknowledged)
            {
                Report(burst.NextTicks + taken, 0);
            }

            return taken;
        }
    }

    public (int Code, int Flags, long TimeNs) ReadStatus(long timeoutUs)
    {
        var untilTicks = air.NowTicks + air.TicksIn(Math.Min(timeoutUs / 1e6, 10));
        lock (_gate)
        {
            while (true)
            {
                var now = air.NowTicks;
                if (_events.FindIndex(pending => pending.DueTicks <= now) is >= 0 and var index)
                {
                    var (dueTicks, code) = _events[index];
                    _events.RemoveAt(index);
                    return (code, HasTime | (code == 0 ? EndBurst : 0), clock.ToDeviceNs(code == 0 ? dueTicks : now));
                }

                if (now >= untilTicks)
                {
                    return (Drivers.Soapy.SoapyCodes.Timeout, 0, 0);
                }

                var wakeTicks = _events.Select(pending => pending.DueTicks).Append(untilTicks).Min();
                Monitor.Wait(_gate, (int)Math.Ceiling((wakeTicks - now) * 1e3 / air.Radio.SampleRateHz));
            }
        }
    }

    public void Deactivate()
    {
        lock (_gate)
        {
            _burst = null;
            _events.Clear();
            Array.ForEach(Nodes, air.Cancel);
        }
    }

    private Burst Begin(long? startTicks)
    {
        if (faults.Strikes(InjectedFault.LostLock, serial, out _))
        {
            clock.LoseLock();
        }

        var longestWrite = faults.Strikes(InjectedFault.PartialWrite, serial, out var size) ? 200 + (size % 800) : int.MaxValue;
        // What SoapyRemote does when the driver behind it times out once: the burst leaves at once, and no word comes.
        var losesTime = faults.Strikes(InjectedFault.UntimedBurst, serial, out _);
        if (startTicks is not { } start || losesTime)
        {
            return new Burst(
                air.NowTicks + air.TicksIn(UntimedLatencyS),
                IsDropped: false,
                acknowledges && !losesTime,
                longestWrite
            );
        }

        var isLate = faults.Strikes(InjectedFault.LateBurst, serial, out _) || start < air.NowTicks;
        if (isLate)
        {
            Report(0, TimeError);
        }

        return new Burst(start, isLate, acknowledges && !isLate, longestWrite);
    }

    private void Report(long dueTicks, int code)
    {
        _events.RemoveRange(0, _events.Count / MostEvents);
        _events.Add((dueTicks, code));
        Monitor.PulseAll(_gate);
    }
}
