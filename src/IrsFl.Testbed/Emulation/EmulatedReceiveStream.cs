using MathNet.Numerics;
using static IrsFl.Testbed.Drivers.Soapy.SoapyCodes;

namespace IrsFl.Testbed.Emulation;

/// <summary>An emulated radio's receive stream. Samples are computed when they are read, and never before their time.</summary>
internal sealed class EmulatedReceiveStream(LiveAir air, RadioClock clock, FaultPlan faults, string serial)
{
    // Filters reach a little into the future.
    private const int LookAheadTicks = 64;
    private const int DroppedTicks = 100;
    private readonly Lock _gate = new();
    private long _nextTicks;
    private long _endTicks;
    private int _pendingError;
    private (long AtTicks, bool IsReported)? _gap;

    public bool IsActive { get; private set; }

    public void Activate(int flags, long timeNs, long count)
    {
        lock (_gate)
        {
            var now = air.NowTicks;
            _nextTicks = (flags & HasTime) != 0 ? clock.ToTrueTicks(timeNs) : now;
            (_pendingError, _endTicks) =
                _nextTicks < now ? (StreamError, _nextTicks) : (0, count > 0 ? _nextTicks + count : long.MaxValue);
            // Half of the gaps show only in the timestamps.
            _gap =
                count > 2 * DroppedTicks && faults.Strikes(InjectedFault.Overflow, serial, out var detail)
                    ? (_nextTicks + (count / 2), detail % 2 == 0)
                    : null;
            IsActive = true;
        }
    }

    public void Deactivate()
    {
        lock (_gate)
        {
            (IsActive, _endTicks, _pendingError, _gap) = (false, _nextTicks, 0, null);
        }
    }

    public (int Code, int Flags, long TimeNs, Complex32[] Samples) Read(int mostSamples, long timeoutUs)
    {
        for (var untilTicks = air.NowTicks + air.TicksIn(Math.Min(timeoutUs / 1e6, 10)); ; Thread.Sleep(1))
        {
            var isLastLook = air.NowTicks >= untilTicks;
            lock (_gate)
            {
                if (TakeError() is < 0 and var error)
                {
                    return (error, 0, 0, []);
                }

                var count = Math.Min(mostSamples, (_gap?.AtTicks ?? _endTicks) - _nextTicks);
                if (count > 0 && air.NowTicks >= _nextTicks + count + LookAheadTicks)
                {
                    var (startTicks, samples) = (_nextTicks, new Complex32[count]);
                    air.Listen(startTicks, samples);
                    _nextTicks += count;
                    return (
                        samples.Length,
                        HasTime | (_nextTicks == _endTicks ? EndBurst : 0),
                        clock.ToDeviceNs(startTicks),
                        samples
                    );
                }
            }

            if (isLastLook)
            {
                return (Drivers.Soapy.SoapyCodes.Timeout, 0, 0, []);
            }
        }
    }

    private int TakeError()
    {
        if (_gap is var (atTicks, isReported) && _nextTicks == atTicks)
        {
            (_nextTicks, _gap, _pendingError) = (atTicks + DroppedTicks, null, isReported ? Overflow : 0);
        }
        else if (_pendingError == 0 && _nextTicks < _endTicks && _nextTicks < air.OldestTicks)
        {
            (_nextTicks, _gap, _pendingError) = (Math.Min(_endTicks, air.NowTicks), null, Overflow);
        }

        (var error, _pendingError) = (_pendingError, 0);
        return error;
    }
}
