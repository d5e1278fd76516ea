using IrsFl.Testbed.Drivers.Soapy;
using MathNet.Numerics;

namespace IrsFl.Testbed.Emulation;

/// <summary>
/// The transmit stream of a Pluto or a HackRF. It ignores timestamps, and sends only whole buffers: straight after the one
/// before if that is still queued, or else after a latency of its own.
/// </summary>
internal sealed class UntimedTransmitStream(RadioPlan plan, EmulatedTuner tuner, LiveAir air, RadioClock clock, FaultPlan faults)
    : IEmulatedTransmitStream
{
    // The assumption of the desk bench.
    private const double LeastPlutoLatencyS = 0.005;
    private const double MostPlutoLatencyS = 0.1;

    // libhackrf keeps this many buffers on the bus, with zeros if it has nothing else.
    private const int HackRfBuffersInFlight = 4;
    private const double QueueS = 1;
    private const double InjectedDelayS = 0.3;
    private readonly int _bufferSamples = plan.Imitation.TransmitBufferSamples;
    private readonly SeededRandom _latencies = new(faults.Seed, plan.Serial);
    private readonly Lock _gate = new();
    private Complex32[] _buffers = [];
    private int _filled;
    private long _startTicks;
    private long _queued;
    private int _longestWrite = int.MaxValue;
    private bool _hasUnderflowed;

    private bool IsHackRf => plan.Imitation.Driver == "hackrf";

    private bool IsIdle => _startTicks + _queued - (IsHackRf ? HackRfBuffersInFlight * _bufferSamples : 0) < clock.NowTicks;

    public int Write(ReadOnlySpan<Complex32> samples, int flags, long timeNs, long timeoutUs)
    {
        var latencyTicks = IsHackRf ? HackRfBuffersInFlight * _bufferSamples : 0;
        var roomFromTicks = _startTicks + _queued - latencyTicks - Math.Max(air.TicksIn(QueueS), 4L * _bufferSamples);
        if (roomFromTicks > clock.NowTicks)
        {
            Thread.Sleep(clock.MillisecondsUntil(Math.Min(roomFromTicks, clock.TicksAfter(timeoutUs))));
            return SoapyCodes.Timeout;
        }

        lock (_gate)
        {
            var channelCount = tuner.StreamChannels.Length;
            var offered = samples.Length / channelCount;
            if (_filled == 0 && IsIdle)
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
            if (_filled == _bufferSamples)
            {
                SendBuffers();
            }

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

    private void SendBuffers()
    {
        if (IsIdle)
        {
            var isLate = faults.Strikes(InjectedFault.LateBurst, plan.Serial, out _);
            var latencyTicks = DrawLatencyTicks() + (isLate ? air.TicksIn(InjectedDelayS) : 0);
            _startTicks = Math.Max(_startTicks + _queued, clock.NowTicks + latencyTicks);
            _queued = 0;
            _hasUnderflowed = true;
        }

        for (var place = 0; place < tuner.StreamChannels.Length; place++)
        {
            tuner.Send(place, _startTicks, _queued, _buffers.AsSpan(place * _bufferSamples, _bufferSamples));
        }

        _queued += _bufferSamples;
        _filled = 0;
    }

    private long DrawLatencyTicks() =>
        IsHackRf
            ? (long)(_bufferSamples * (HackRfBuffersInFlight + _latencies.NextDouble()))
            : air.TicksIn(_latencies.NextUniform(LeastPlutoLatencyS, MostPlutoLatencyS));
}
