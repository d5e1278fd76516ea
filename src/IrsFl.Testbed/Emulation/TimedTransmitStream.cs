using MathNet.Numerics;
using static IrsFl.Testbed.Drivers.Soapy.SoapyCodes;

namespace IrsFl.Testbed.Emulation;

/// <summary>A transmit stream with timestamps. A late burst is written with success, and shows only in the status.</summary>
internal sealed class TimedTransmitStream(RadioPlan plan, EmulatedTuner tuner, LiveAir air, RadioClock clock, FaultPlan faults)
    : IEmulatedTransmitStream
{
    private const int TimedOut = Drivers.Soapy.SoapyCodes.Timeout;
    private const double UntimedLatencyS = 0.001;
    private const double BufferS = 2;
    private const double LimeIdleS = 0.1;
    private const int MostEvents = 1000;
    private readonly object _gate = new();
    private readonly List<(long DueTicks, int Code)> _events = [];
    private Burst? _burst;

    private sealed record Burst(long StartTicks, bool IsDropped, bool IsAcknowledged, int LongestWrite, long Written = 0)
    {
        public long NextTicks => StartTicks + Written;
    }

    // Without its stream argument, a bladeRF times only a single channel.
    private bool UsesMetadata =>
        plan.Imitation.Driver != "bladerf" || tuner.StreamChannels.Length == 1 || tuner.StreamArguments.Contains("meta=meta");

    public int Write(ReadOnlySpan<Complex32> samples, int flags, long timeNs, long timeoutUs)
    {
        var offered = samples.Length / tuner.StreamChannels.Length;
        long? stampTicks = UsesMetadata && (flags & HasTime) != 0 ? clock.ToTicks(timeNs) : null;
        var roomFromTicks = (stampTicks ?? _burst?.NextTicks ?? 0) - air.TicksIn(BufferS);
        if (roomFromTicks > clock.NowTicks)
        {
            Thread.Sleep(clock.MillisecondsUntil(Math.Min(roomFromTicks, clock.TicksAfter(timeoutUs))));
            if (roomFromTicks > clock.NowTicks)
            {
                return TimedOut;
            }
        }

        lock (_gate)
        {
            var burst = _burst is not null && stampTicks is null ? Continue(_burst) : Begin(stampTicks);
            var taken = Math.Min(offered, burst.LongestWrite);
            for (var place = 0; place < tuner.StreamChannels.Length && !burst.IsDropped; place++)
            {
                tuner.Send(place, burst.StartTicks, burst.Written, samples.Slice(place * offered, taken));
            }

            _burst = burst with { Written = burst.Written + taken };
            if (taken == offered && (flags & EndBurst) != 0)
            {
                End(_burst);
            }

            return taken;
        }
    }

    public StreamResult ReadStatus(long timeoutUs)
    {
        var untilTicks = clock.TicksAfter(timeoutUs);
        lock (_gate)
        {
            while (true)
            {
                var nowTicks = clock.NowTicks;
                if (_events.FindIndex(pending => pending.DueTicks <= nowTicks) is >= 0 and var index)
                {
                    var (dueTicks, code) = _events[index];
                    _events.RemoveAt(index);
                    return code == 0
                        ? new StreamResult(0, HasTime | EndBurst, clock.ToDeviceNs(dueTicks))
                        : new StreamResult(code, HasTime, clock.ToDeviceNs(nowTicks));
                }

                if (nowTicks >= untilTicks)
                {
                    return new StreamResult(TimedOut);
                }

                Monitor.Wait(_gate, clock.MillisecondsUntil(_events.Select(pending => pending.DueTicks).Append(untilTicks).Min()));
            }
        }
    }

    /// <summary>UHD's does nothing, and a bladeRF's only ends the burst. Only a Lime drops what is queued.</summary>
    public void Deactivate()
    {
        lock (_gate)
        {
            _burst = plan.Imitation.Driver == "uhd" ? _burst : null;
            if (plan.Imitation.Driver == "lime")
            {
                _events.Clear();
                Array.ForEach(plan.Transmitters, air.Cancel);
            }
        }
    }

    private Burst Begin(long? stampTicks)
    {
        if (faults.Strikes(InjectedFault.LostLock, plan.Serial, out _))
        {
            clock.LoseLock();
        }

        var longestWrite = faults.LongestWrite(plan.Serial);
        // What SoapyRemote does when the driver behind it times out once: the burst leaves at once, and no word comes.
        var losesTime = faults.Strikes(InjectedFault.UntimedBurst, plan.Serial, out _);
        if (stampTicks is not { } startTicks || losesTime)
        {
            var atOnceTicks = clock.NowTicks + air.TicksIn(UntimedLatencyS);
            return new Burst(atOnceTicks, IsDropped: false, plan.Imitation.Acknowledges && !losesTime, longestWrite);
        }

        var isLate = faults.Strikes(InjectedFault.LateBurst, plan.Serial, out _) || startTicks < clock.NowTicks;
        if (isLate)
        {
            Report(0, TimeError);
        }

        return new Burst(startTicks, IsDropped: isLate, plan.Imitation.Acknowledges && !isLate, longestWrite);
    }

    // Samples that come too late leave at once. A bladeRF does not say so.
    private Burst Continue(Burst burst)
    {
        if (burst.IsDropped || burst.NextTicks >= clock.NowTicks)
        {
            return burst;
        }

        if (plan.Imitation.Driver != "bladerf")
        {
            Report(0, Underflow);
        }

        return burst with { StartTicks = clock.NowTicks + air.TicksIn(UntimedLatencyS), Written = 0 };
    }

    private void End(Burst burst)
    {
        _burst = null;
        if (burst.IsAcknowledged)
        {
            Report(burst.NextTicks, 0);
        }

        // A Lime passes the burst on to the radio at once, and then finds its queue empty.
        if (plan.Imitation.Driver == "lime")
        {
            Report(clock.NowTicks + air.TicksIn(LimeIdleS), Underflow);
        }
    }

    private void Report(long dueTicks, int code)
    {
        _events.RemoveRange(0, _events.Count / MostEvents);
        _events.Add((dueTicks, code));
        Monitor.PulseAll(_gate);
    }
}
