using System.Runtime.InteropServices;
using IrsFl.Testbed.Drivers.Soapy;
using MathNet.Numerics;

namespace IrsFl.Testbed.Emulation;

/// <summary>
/// The transmit stream of a Pluto or a HackRF. It ignores timestamps, and sends only whole buffers: straight after the one
/// before if that is still queued, or else after a latency of its own. A stream that opens with zeros and ends no burst is
/// continuous, and gets the driver's real queue. Single bursts get a long one, so that the emulator's own load does not tear them.
/// </summary>
internal sealed class UntimedTransmitStream(
    RadioPlan plan,
    EmulatedTuner tuner,
    LiveAir air,
    RadioClock clock,
    FaultPlan faults,
    SlipSchedule slips
) : IEmulatedTransmitStream
{
    // The assumption of the desk bench.
    private const double LeastPlutoLatencyS = 0.005;
    private const double MostPlutoLatencyS = 0.1;

    // libhackrf keeps this many buffers on the bus, with zeros if it has nothing else.
    private const int HackRfBuffersInFlight = 4;
    private const double QueueS = 1;
    private const double InjectedDelayS = 0.3;

    // What a Pluto returns when it could not push a buffer.
    private const int FailedPush = 3;
    private readonly int _bufferSamples = plan.Imitation.TransmitBufferSamples;
    private readonly SeededRandom _latencies = new(faults.Seed, plan.Serial);
    private readonly Lock _gate = new();
    private Complex32[] _buffers = [];
    private int _filled;
    private long _startTicks;
    private long _queued;
    private int _longestWrite = int.MaxValue;
    private bool _hasUnderflowed;
    private bool? _isContinuous;
    private bool _isRunning;
    private bool _isInBurst;

    private bool IsHackRf => plan.Imitation.Driver == "hackrf";

    /// <summary>When the driver needs the next buffer.</summary>
    private long RunsDryTicks => _startTicks + _queued - (IsHackRf ? HackRfBuffersInFlight * _bufferSamples : 0);

    private bool IsIdle => RunsDryTicks < clock.NowTicks;

    // One of a Pluto's buffers is the one that it is sending.
    private long QueueTicks =>
        _isContinuous == true
            ? (plan.Imitation.QueueBuffers(tuner.StreamArguments) - (IsHackRf ? 0L : 1)) * _bufferSamples
            : Math.Max(air.TicksIn(QueueS), 4L * _bufferSamples);

    public void SetUp()
    {
        lock (_gate)
        {
            (_isContinuous, _isRunning, _filled) = (null, false, 0);
        }
    }

    public int Write(ReadOnlySpan<Complex32> samples, int flags, long timeNs, long timeoutUs)
    {
        _isContinuous = (_isContinuous ?? IsSilent(samples)) && (flags & SoapyCodes.EndBurst) == 0;
        var roomFromTicks = RunsDryTicks - QueueTicks;
        if (roomFromTicks > clock.NowTicks)
        {
            Thread.Sleep(clock.MillisecondsUntil(Math.Min(roomFromTicks, clock.TicksAfter(timeoutUs))));
            if (roomFromTicks > clock.NowTicks)
            {
                return SoapyCodes.Timeout;
            }
        }

        lock (_gate)
        {
            var channelCount = tuner.StreamChannels.Length;
            var offered = samples.Length / channelCount;
            if (_filled == 0 && IsIdle && _isContinuous == false)
            {
                // A few writes to a buffer, however long that is.
                _longestWrite = (int)Math.Min(_bufferSamples, (long)faults.LongestWrite(plan.Serial) * _bufferSamples / 1024);
            }

            var taken = Math.Min(Math.Min(offered, _longestWrite), _bufferSamples - _filled);
            Array.Resize(ref _buffers, channelCount * _bufferSamples);
            for (var place = 0; place < channelCount; place++)
            {
                samples.Slice(place * offered, taken).CopyTo(_buffers.AsSpan((place * _bufferSamples) + _filled));
            }

            _filled += taken;
            if (_filled < _bufferSamples)
            {
                return taken;
            }

            _filled = 0;
            if (_isContinuous == true)
            {
                return ContinueStream() ? taken : FailedPush;
            }

            ContinueBurst();
            return taken;
        }
    }

    /// <summary>A Pluto reports nothing. A HackRF reports the zeros that it had to make up, also when idle.</summary>
    public StreamResult ReadStatus(long timeoutUs)
    {
        if (!IsHackRf)
        {
            return new StreamResult(SoapyCodes.NotSupported);
        }

        lock (_gate)
        {
            if (_hasUnderflowed)
            {
                _hasUnderflowed = false;
                return new StreamResult(SoapyCodes.Underflow);
            }
        }

        Thread.Sleep(clock.MillisecondsUntil(clock.TicksAfter(timeoutUs)));
        return new StreamResult(SoapyCodes.Timeout);
    }

    public void Deactivate()
    {
        // Both drivers keep what is queued.
    }

    private static bool IsSilent(ReadOnlySpan<Complex32> samples) => !MemoryMarshal.AsBytes(samples).ContainsAnyExcept((byte)0);

    // False if the buffer is lost.
    private bool ContinueStream()
    {
        var wasInBurst = _isInBurst;
        _isInBurst = !IsSilent(_buffers);
        var startsBurst = _isInBurst && !wasInBurst;
        if (startsBurst && !IsHackRf && faults.Strikes(InjectedFault.PartialWrite, plan.Serial, out _))
        {
            return false;
        }

        if (!_isRunning)
        {
            StartStream();
        }

        // A HackRF makes up whole buffers of zeros, and a Pluto as many samples as it lacks.
        var lackedTicks = clock.NowTicks - RunsDryTicks;
        if (lackedTicks > 0)
        {
            _queued += IsHackRf ? ((lackedTicks / _bufferSamples) + 1) * _bufferSamples : lackedTicks;
            _hasUnderflowed = true;
        }

        _queued += slips.Pass(_bufferSamples);
        if (startsBurst && faults.Strikes(InjectedFault.LateBurst, plan.Serial, out var size))
        {
            _queued += 1 + (size % _bufferSamples);
        }

        SendBuffers();
        return true;
    }

    private void StartStream()
    {
        var latencyBuffers = (IsHackRf ? HackRfBuffersInFlight : 0) + _latencies.NextDouble();
        (_startTicks, _queued) = (clock.NowTicks + (long)(latencyBuffers * _bufferSamples), 0);
        (_isRunning, _hasUnderflowed, _longestWrite) = (true, true, int.MaxValue);
        // The LO was off, and comes back with a new phase.
        Array.ForEach(tuner.StreamChannels, channel => tuner.SetGain(channel, tuner.GainDb(channel)));
    }

    private void ContinueBurst()
    {
        if (IsIdle)
        {
            var isLate = faults.Strikes(InjectedFault.LateBurst, plan.Serial, out _);
            var latencyTicks = DrawLatencyTicks() + (isLate ? air.TicksIn(InjectedDelayS) : 0);
            _startTicks = Math.Max(_startTicks + _queued, clock.NowTicks + latencyTicks);
            _queued = 0;
            _hasUnderflowed = true;
        }

        SendBuffers();
    }

    private void SendBuffers()
    {
        for (var place = 0; place < tuner.StreamChannels.Length; place++)
        {
            var buffer = _buffers.AsSpan(place * _bufferSamples, _bufferSamples);
            if (!IsSilent(buffer))
            {
                tuner.Send(place, _startTicks, _queued, buffer);
            }
        }

        _queued += _bufferSamples;
    }

    private long DrawLatencyTicks() =>
        IsHackRf
            ? (long)(_bufferSamples * (HackRfBuffersInFlight + _latencies.NextDouble()))
            : air.TicksIn(_latencies.NextUniform(LeastPlutoLatencyS, MostPlutoLatencyS));
}
