using MathNet.Numerics;
using static IrsFl.Testbed.Drivers.Soapy.SoapyCodes;

namespace IrsFl.Testbed.Emulation;

/// <summary>
/// A transmit stream with timestamps. Bursts leave in the order in which they are written. One that is late, or too close behind
/// another, is written with success, and shows only in the status; on a bladeRF not even there.
/// </summary>
internal sealed class TimedTransmitStream(RadioPlan plan, EmulatedTuner tuner, LiveAir air, RadioClock clock, FaultPlan faults)
    : IEmulatedTransmitStream
{
    private const int TimedOut = Drivers.Soapy.SoapyCodes.Timeout;
    private const double UntimedLatencyS = 0.001;
    private const double BufferS = 2;
    private const int LimePacketSamples = 1020;
    private const int BladeRfBufferSamples = 4096;
    private const int MostEvents = 1000;
    private readonly object _gate = new();
    private readonly List<(long DueTicks, int Code)> _events = [];
    private Burst? _burst;

    // The end of what has been written, with its padding.
    private long _busyUntilTicks;

    // How far a bladeRF is behind the last burst's time, which its library does not know.
    private long _lagTicks;

    private sealed record Burst(long StartTicks, bool IsDropped, bool IsAcknowledged, int LongestWrite, long Written = 0)
    {
        public long NextTicks => StartTicks + Written;

        /// <summary>The device's tick for which its next sample is meant, wherever that really goes.</summary>
        public long? NextStamp { get; init; }

        /// <summary>It has lost its time, and no word of it comes.</summary>
        public bool IsStray { get; init; }
    }

    private bool IsBladeRf => plan.Imitation.Driver == "bladerf";

    private bool DropsRestOfBurst =>
        plan.Imitation.HeedsUnderflowPolicy && tuner.StreamArguments.Contains("underflow_policy=next_burst");

    public int Write(ReadOnlySpan<Complex32> samples, int flags, long timeNs, long timeoutUs)
    {
        var offered = samples.Length / tuner.StreamChannels.Length;
        long? stampTicks = (flags & HasTime) != 0 ? clock.ToTicks(timeNs) : null;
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
            long? stamp = stampTicks is null ? null : ToTicks(timeNs, air.Radio.SampleRateHz);
            var continues = _burst is not null && (stamp is null || stamp == _burst.NextStamp);
            if (!continues && IsBladeRf && stampTicks < _busyUntilTicks - _lagTicks)
            {
                // Its library knows how far it has padded.
                return TimeError;
            }

            var burst = continues ? Continue(_burst!) : Begin(stampTicks) with { NextStamp = stamp };
            // Each of a Lime's packets has its own time, so the last can be late alone.
            var isLimesLast = plan.Imitation.Driver == "lime" && continues && (flags & EndBurst) != 0 && !burst.IsDropped;
            if (isLimesLast && faults.Strikes(InjectedFault.LateBurst, plan.Serial, out _))
            {
                Report(burst.NextTicks, TimeError);
                burst = burst with { IsDropped = true };
            }

            var taken = Math.Min(offered, burst.LongestWrite);
            for (var place = 0; place < tuner.StreamChannels.Length && !burst.IsDropped; place++)
            {
                tuner.Send(place, burst.StartTicks, burst.Written, samples.Slice(place * offered, taken));
            }

            _burst = burst with { Written = burst.Written + taken, NextStamp = burst.NextStamp + taken };
            _busyUntilTicks = burst.IsDropped ? _busyUntilTicks : _burst.NextTicks;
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
                    // A Lime gives the time of the last sample that it has passed on.
                    var ticks = plan.Imitation.Driver == "lime" ? _busyUntilTicks : dueTicks;
                    return new StreamResult(code, code == 0 ? HasTime | EndBurst : HasTime, clock.ToDeviceNs(ticks));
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
                _busyUntilTicks = 0;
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

        _lagTicks = 0;
        var longestWrite = faults.LongestWrite(plan.Serial);
        // What SoapyRemote does when the driver behind it times out once: the burst does not wait for its time.
        var losesTime = faults.Strikes(InjectedFault.UntimedBurst, plan.Serial, out _);
        if (stampTicks is not { } startTicks || losesTime)
        {
            var isAcknowledged = plan.Imitation.Acknowledges && !losesTime;
            return new Burst(SoonestTicks(), IsDropped: false, isAcknowledged, longestWrite) { IsStray = losesTime };
        }

        // The radio looks at a burst's time only when those before it have left.
        var seenTicks = Math.Max(clock.NowTicks, _busyUntilTicks);
        var isDelayed = faults.Strikes(InjectedFault.LateBurst, plan.Serial, out _);
        if (IsBladeRf)
        {
            // It sends a late burst late, and its module makes the acknowledgement up.
            _lagTicks = Math.Max(seenTicks - startTicks, isDelayed ? air.TicksIn(UntimedLatencyS) : 0);
            return new Burst(startTicks + _lagTicks, IsDropped: false, IsAcknowledged: true, longestWrite);
        }

        var isLate = isDelayed || startTicks < seenTicks;
        if (isLate)
        {
            Report(Math.Max(startTicks, seenTicks), TimeError);
        }

        return new Burst(startTicks, IsDropped: isLate, plan.Imitation.Acknowledges && !isLate, longestWrite);
    }

    private long SoonestTicks() => Math.Max(clock.NowTicks + air.TicksIn(UntimedLatencyS), _busyUntilTicks);

    // Samples that come too late leave at once, unless a USRP drops them as told. A bladeRF does not say so.
    private Burst Continue(Burst burst)
    {
        if (burst.IsDropped && plan.Imitation.Driver == "uhd" && !DropsRestOfBurst)
        {
            // Only the late packet was dropped, and the rest carries no time.
            var startTicks = Math.Max(burst.StartTicks, SoonestTicks());
            return burst with { StartTicks = startTicks, Written = 0, IsDropped = false, IsAcknowledged = true };
        }

        if (burst.IsDropped || burst.NextTicks >= clock.NowTicks)
        {
            return burst;
        }

        var soonestTicks = SoonestTicks();
        if (IsBladeRf)
        {
            _lagTicks += soonestTicks - burst.NextTicks;
        }
        else if (!burst.IsStray)
        {
            Report(burst.NextTicks, Underflow);
        }

        return DropsRestOfBurst
            ? burst with { IsDropped = true, IsAcknowledged = false }
            : burst with { StartTicks = soonestTicks, Written = 0 };
    }

    private void End(Burst burst)
    {
        _burst = null;
        _busyUntilTicks += burst.IsDropped ? 0 : PaddingAfter(burst.Written);
        if (burst.IsAcknowledged)
        {
            Report(burst.NextTicks - _lagTicks, 0);
        }
    }

    // A Lime fills its last packet with zeros, and a bladeRF its last buffer. A USRP needs a moment to see the next time.
    private long PaddingAfter(long length) =>
        plan.Imitation.Driver switch
        {
            "lime" => LimePacketSamples - 1 - ((length - 1) % LimePacketSamples),
            "bladerf" => BladeRfBufferSamples - 1 - ((length - 1) % BladeRfBufferSamples),
            _ => 1,
        };

    private void Report(long dueTicks, int code)
    {
        _events.RemoveRange(0, _events.Count / MostEvents);
        _events.Add((dueTicks, code));
        Monitor.PulseAll(_gate);
    }
}
