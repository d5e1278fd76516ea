using IrsFl.Testbed.Drivers.Soapy;
using MathNet.Numerics;

namespace IrsFl.Testbed.Emulation;

/// <summary>
/// The transmit stream of a Pluto with pgreenland's firmware. A buffer takes the time of the write that opens it, flagged or not,
/// and leaves when it is full or ends a burst. Nothing is reported; that the FPGA drops a late buffer is an assumption.
/// </summary>
internal sealed class TimestampedPlutoStream(RadioPlan plan, EmulatedTuner tuner, RadioClock clock, FaultPlan faults)
    : IEmulatedTransmitStream
{
    private readonly int _bufferSamples = plan.Imitation.TransmitBufferSamples;
    private readonly Queue<long> _queuedTicks = [];
    private Complex32[]? _buffers;
    private long _stampTicks;
    private int _filled;
    private long _busyUntilTicks;

    public int Write(ReadOnlySpan<Complex32> samples, int flags, long timeNs, long timeoutUs)
    {
        var ticks = clock.ToTicks(timeNs);
        if (_buffers is not null && (flags & SoapyCodes.HasTime) != 0)
        {
            // Zeros fill the buffer up to the time. The difference is unsigned, so an earlier time fills all of it.
            _filled += (int)Math.Min((ulong)(ticks - _stampTicks - _filled), (ulong)(_bufferSamples - _filled));
            if (_filled == _bufferSamples && !Flush(timeoutUs))
            {
                return SoapyCodes.Timeout;
            }
        }

        var channelCount = tuner.StreamChannels.Length;
        if (_buffers is null)
        {
            (_buffers, _stampTicks, _filled) = (new Complex32[channelCount * _bufferSamples], ticks, 0);
        }

        var offered = samples.Length / channelCount;
        var taken = Math.Min(offered, _bufferSamples - _filled);
        for (var place = 0; place < channelCount; place++)
        {
            samples.Slice(place * offered, taken).CopyTo(_buffers.AsSpan((place * _bufferSamples) + _filled));
        }

        _filled += taken;
        var isComplete = _filled == _bufferSamples || (taken == offered && (flags & SoapyCodes.EndBurst) != 0);
        return !isComplete || Flush(timeoutUs) ? taken : SoapyCodes.Timeout;
    }

    public StreamResult ReadStatus(long timeoutUs) => new(SoapyCodes.NotSupported);

    public void Deactivate()
    {
        // The module keeps what is queued.
    }

    // A buffer that finds no room in time is lost.
    private bool Flush(long timeoutUs)
    {
        var buffers = _buffers;
        _buffers = null;
        if (_queuedTicks.Count == plan.Imitation.QueueBuffers(tuner.StreamArguments))
        {
            Thread.Sleep(clock.MillisecondsUntil(Math.Min(_queuedTicks.Peek(), clock.TicksAfter(timeoutUs))));
            if (_queuedTicks.Peek() > clock.NowTicks)
            {
                return false;
            }

            _queuedTicks.Dequeue();
        }

        var isLate = _stampTicks < Math.Max(clock.NowTicks, _busyUntilTicks);
        if (isLate || (_stampTicks > _busyUntilTicks && faults.Strikes(InjectedFault.LateBurst, plan.Serial, out _)))
        {
            return true;
        }

        for (var place = 0; place < tuner.StreamChannels.Length; place++)
        {
            tuner.Send(place, _stampTicks, 0, buffers.AsSpan(place * _bufferSamples, _bufferSamples));
        }

        _queuedTicks.Enqueue(_stampTicks);
        _busyUntilTicks = _stampTicks + _bufferSamples;
        return true;
    }
}
