using MathNet.Numerics;
using static IrsFl.Testbed.Drivers.Soapy.SoapyCodes;

namespace IrsFl.Testbed.Emulation;

/// <summary>An emulated radio's receive stream. Samples are computed when they are read, and never before their time.</summary>
internal sealed class EmulatedReceiveStream(
    RadioPlan plan,
    EmulatedTuner tuner,
    LiveAir air,
    RadioClock clock,
    FaultPlan faults,
    SlipSchedule slips
)
{
    // Filters reach a little into the future.
    private const int LookAheadTicks = 64;
    private const int DroppedTicks = 100;
    private const int LeastPacketSamples = 1024;
    private const int PlutoBuffers = 4;
    private const double LongestStartUpS = 0.005;

    // The timestamping Pluto's module throws so many away at the start.
    private const int DiscardedBuffers = 32;

    // Without timestamps, a stream that has run for this long is no single capture.
    private const double ContinuousAfterS = 0.5;

    // A stream without an end does not show its captures, so each stretch of this length counts as one.
    private const double StretchS = 0.02;
    private readonly Imitation _imitation = plan.Imitation;
    private readonly SeededRandom _startUps = new(faults.Seed, plan.Serial, 1);
    private readonly object _gate = new();
    private long _startTicks;
    private long _nextTicks;
    private long _endTicks;
    private long _nextStretchTicks;
    private int _pendingError;
    private (long AtTicks, bool IsReported)? _gap;

    public bool IsActive { get; private set; }

    private bool IsPluto => _imitation.Driver == "plutosdr";

    private int BufferSamples => _imitation.ReceiveBufferSamples(air.Radio.SampleRateHz, tuner.StreamArguments);

    /// <summary>How far the reader may fall behind before samples are dropped.</summary>
    private long QueueTicks =>
        _imitation.IsTimed ? air.TicksIn(LiveAir.MemoryS) : (long)_imitation.QueueBuffers(tuner.StreamArguments) * BufferSamples;

    /// <summary>Returns 0 or an error code.</summary>
    public int Activate(int flags, long timeNs, long count)
    {
        var hasTime = (flags & HasTime) != 0;
        if (hasTime && _imitation.Driver is "plutosdr" or "rtlsdr")
        {
            return NotSupported;
        }

        lock (_gate)
        {
            var nowTicks = clock.NowTicks;
            if (_imitation.IsTimed)
            {
                StartTimed(hasTime ? clock.ToTicks(timeNs) : nowTicks, count, nowTicks);
            }
            else
            {
                var discardedTicks = DiscardedBuffers * (_imitation.TimestampEvery ?? 0L);
                StartUntimed(nowTicks + discardedTicks + air.TicksIn(_startUps.NextUniform(0, LongestStartUpS)));
            }

            _nextTicks = _startTicks;
            IsActive = true;
            Monitor.PulseAll(_gate);
            return 0;
        }
    }

    public void Deactivate()
    {
        lock (_gate)
        {
            IsActive = false;
            _endTicks = _nextTicks;
            _pendingError = 0;
            _gap = null;
        }
    }

    /// <summary>Writes up to so many samples of each of the stream's channels, one channel after another.</summary>
    public StreamResult Read(Span<Complex32> samples, int count, long timeoutUs)
    {
        var untilTicks = clock.TicksAfter(timeoutUs);
        count = _imitation.IsTimed ? count : Math.Min(count, BufferSamples);
        lock (_gate)
        {
            while (true)
            {
                if (TakeError() is < 0 and var error)
                {
                    return new StreamResult(error);
                }

                DrawGap(count);
                DrawSlip();
                var nowTicks = clock.NowTicks;
                var wanted = Math.Min(count, (_gap?.AtTicks ?? _endTicks) - _nextTicks);
                var ready = Math.Min(wanted, ReadyTicks(nowTicks) - _nextTicks);
                var hasTimedOut = nowTicks >= untilTicks;
                if (ready > 0 && (ready == wanted || !_imitation.IsTimed || (hasTimedOut && ready >= LeastPacketSamples)))
                {
                    return Deliver(samples, (int)ready);
                }

                if (hasTimedOut)
                {
                    return new StreamResult(Drivers.Soapy.SoapyCodes.Timeout);
                }

                var dueTicks = _nextTicks + (_imitation.IsTimed ? wanted : BufferSamples) + LookAheadTicks;
                Monitor.Wait(_gate, clock.MillisecondsUntil(wanted > 0 ? Math.Min(dueTicks, untilTicks) : untilTicks));
            }
        }
    }

    private void StartTimed(long startTicks, long count, long nowTicks)
    {
        _startTicks = startTicks;
        _pendingError = startTicks < nowTicks ? StreamError : 0;
        _endTicks = count > 0 ? startTicks + count : long.MaxValue;
        _endTicks = _pendingError == 0 ? _endTicks : startTicks;
        _nextStretchTicks = startTicks;
        _gap = null;
    }

    private void DrawGap(int readSamples)
    {
        var reachTicks = Math.Min(_nextTicks + readSamples, _endTicks - (2 * DroppedTicks));
        while (_imitation.IsTimed && _gap is null && _nextStretchTicks < reachTicks)
        {
            var fromTicks = Math.Max(_nextStretchTicks, _nextTicks);
            _nextStretchTicks = _endTicks == long.MaxValue ? fromTicks + air.TicksIn(StretchS) : _endTicks;
            if (faults.Strikes(InjectedFault.Overflow, plan.Serial, out var detail))
            {
                // Half of the gaps show only in the timestamps.
                _gap = (fromTicks + DroppedTicks, detail % 2 == 0);
            }
        }
    }

    private void DrawSlip()
    {
        var isDue = !_imitation.IsTimed && IsActive && _gap is null && _nextTicks >= _nextStretchTicks;
        if (!isDue || (_nextTicks - _startTicks) % BufferSamples != 0)
        {
            return;
        }

        var stretchTicks = ((air.TicksIn(StretchS) / BufferSamples) + 1) * BufferSamples;
        var slipTicks = _imitation.TimestampEvery is null ? slips.Pass(stretchTicks) : 0;
        (_startTicks, _nextTicks) = (_startTicks + slipTicks, _nextTicks + slipTicks);
        _nextStretchTicks = _nextTicks + stretchTicks;
        if (faults.Strikes(InjectedFault.Overflow, plan.Serial, out _))
        {
            _gap = (_nextTicks + BufferSamples, !IsPluto);
        }
    }

    private void StartUntimed(long startTicks)
    {
        _startTicks = startTicks;
        _nextStretchTicks = startTicks + air.TicksIn(ContinuousAfterS);
        _endTicks = long.MaxValue;
        _pendingError = 0;
        _gap = faults.Strikes(InjectedFault.Overflow, plan.Serial, out _) ? (startTicks + BufferSamples, !IsPluto) : null;
    }

    // Without timestamps, only whole buffers arrive.
    private long ReadyTicks(long nowTicks)
    {
        var takenTicks = nowTicks - LookAheadTicks;
        return _imitation.IsTimed || takenTicks < _startTicks
            ? takenTicks
            : takenTicks - ((takenTicks - _startTicks) % BufferSamples);
    }

    private StreamResult Deliver(Span<Complex32> samples, int count)
    {
        var firstTicks = _nextTicks;
        tuner.Listen(_startTicks, firstTicks, count, samples);
        _nextTicks += count;
        if (_imitation.IsTimed || _imitation.TimestampEvery is not null)
        {
            var flags = _nextTicks == _endTicks ? HasTime | EndBurst : HasTime;
            return new StreamResult(count, flags, clock.ToDeviceNs(firstTicks));
        }

        // An RTL-SDR's timestamps only count what it has delivered.
        return _imitation.Driver == "rtlsdr"
            ? new StreamResult(count, HasTime, ToNanoseconds(firstTicks - _startTicks, air.Radio.SampleRateHz))
            : new StreamResult(count);
    }

    private int TakeError()
    {
        var nowTicks = clock.NowTicks;
        if (_gap is { } gap && _nextTicks == gap.AtTicks)
        {
            // Without timestamps a gap is a stall for longer than the queue lasts.
            SkipTo(_nextTicks + (_imitation.IsTimed ? DroppedTicks : PlutoBuffers * BufferSamples));
            _pendingError = gap.IsReported ? Overflow : 0;
        }
        else if (_pendingError == 0 && _nextTicks < _endTicks && _nextTicks < nowTicks - QueueTicks)
        {
            // A Pluto's queue stays full.
            SkipTo(Math.Min(_endTicks, ReadyTicks(nowTicks) - (IsPluto ? QueueTicks - (2 * BufferSamples) : 0)));
            _pendingError = IsPluto ? 0 : Overflow;
        }

        var error = _pendingError;
        _pendingError = 0;
        return error;
    }

    // UHD starts the stream again after an overflow, and with it the mixer.
    private void SkipTo(long ticks)
    {
        _nextTicks = ticks;
        _startTicks = _imitation.Driver == "uhd" ? ticks : _startTicks;
        _gap = null;
    }
}
