using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Settings;
using MathNet.Numerics;
using static IrsFl.Testbed.Drivers.Soapy.SoapyCodes;

namespace IrsFl.Testbed.Drivers.Soapy;

/// <summary>
/// Cuts the queued captures out of one timed stream, since a Lime holds only one command. Samples are placed by their timestamps,
/// so leftovers are dropped, and a gap fails the captures that it touches.
/// </summary>
internal sealed class TimedReceiver : SoapyReceiver, IQueueingReceiver
{
    // The stream pauses for a capture that is further off than this, and than the lead time that its command needs.
    private const double ShortestPauseS = 0.015;
    private readonly TransferQueue<Capture> _queue;
    private bool _isTuned;
    private double _mixerHz;

    // Null while no stream runs for the captures.
    private long? _streamStartTicks;

    // The last packet. It may reach into a capture that was queued while it was read.
    private ReadOnlyMemory<Complex32> _packet;
    private long _packetTicks;

    // What came before this tick has been handed out or dropped. What lies between it and the packet was lost.
    private long _passedTicks;
    private bool _awaitsTimestamp;

    public TimedReceiver(SoapyDevice device, StreamSetup setup, RadioSettings radio)
        : base(device, setup, radio) => _queue = new(Start, Step);

    private long NextTicks => _packetTicks + _packet.Length;

    public override RadioTuning Tune(RadioTuning requested)
    {
        var found = base.Tune(requested);
        _mixerHz = Device.Traits.MixerRestarts ? Device.Call(new StreamTuner(Device, Setup, Radio).ReadLoHz) - found.CarrierHz : 0;
        _isTuned = true;
        KeepClockRunning();
        return found;
    }

    /// <summary>Streams without reading, on a radio whose clock would stand still otherwise.</summary>
    public void KeepClockRunning()
    {
        if (_isTuned && Device.Traits.ClockNeedsReceiving)
        {
            Device.Call(() => Activate());
            Device.Clock.Forget();
        }
    }

    public override Task ReceiveAsync(long startTicks, Memory<Complex32> samples, CancellationToken cancellation) =>
        QueueAsync(startTicks, samples, cancellation);

    public Task QueueAsync(long startTicks, Memory<Complex32> samples, CancellationToken cancellation) =>
        _queue.Add(new Capture(startTicks, samples, cancellation));

    public void WaitUntil(long ticks, CancellationToken cancellation)
    {
        var remainingS = SecondsUntil(ticks);
        var giveUp = new Deadline(remainingS + GraceS);
        while (remainingS > 0 && !cancellation.WaitHandle.WaitOne((int)Math.Ceiling(remainingS * 1e3)))
        {
            var isLastLook = giveUp.HasPassed;
            remainingS = SecondsUntil(ticks);
            if (remainingS > 0 && isLastLook)
            {
                throw Device.Fault(DeviceFault.NoAnswer, "its clock stands still");
            }
        }
    }

    private void Step(List<Capture> captures)
    {
        captures.ForEach(Fill);
        if (captures is [] || IsClosing)
        {
            StopStream();
            ObjectDisposedException.ThrowIf(captures is not [], this);
        }
        else if (captures.Find(capture => !capture.IsSettled) is { } oldest)
        {
            try
            {
                ReadFor(oldest);
            }
            catch (DeviceFaultException fault)
            {
                StopStream();
                oldest.Settle(fault);
            }
        }
    }

    private void Fill(Capture capture)
    {
        if (capture.Cancellation.IsCancellationRequested)
        {
            capture.Settle(new OperationCanceledException(capture.Cancellation));
        }
        else if (capture.StartTicks >= _streamStartTicks && capture.DueTicks < NextTicks)
        {
            if (capture.DueTicks < Math.Max(_passedTicks, _packetTicks))
            {
                capture.Settle(StreamFault(capture.DueTicks < _passedTicks ? TimeError : Overflow));
                return;
            }

            var useful = _packet.Span[(int)(capture.DueTicks - _packetTicks)..];
            var count = Math.Min(useful.Length, capture.Missing);
            // A USRP's mixer starts at phase 0 with the stream. Turned back, each capture is as if it had its own.
            var cycles = Math.IEEERemainder(_mixerHz / SampleRateHz * (capture.StartTicks - _streamStartTicks.Value), 1);
            Phasors.Turn(useful[..count], -Math.Tau * cycles, capture.Samples.Span[capture.Filled..]);
            capture.Filled += count;
            _passedTicks = capture.DueTicks;
            capture.GiveUp = new Deadline(GraceS);
            if (capture.Missing == 0)
            {
                capture.Settle(null);
            }
        }
    }

    private void ReadFor(Capture capture)
    {
        if (capture.GiveUp is null)
        {
            capture.GiveUp = new Deadline(SecondsUntil(capture.StartTicks + capture.Samples.Length) + GraceS);
            var isFarOff = SecondsUntil(capture.StartTicks) > Math.Max(ShortestPauseS, Radio.LeadTimeS ?? 0);
            if (isFarOff || capture.StartTicks < _streamStartTicks)
            {
                StopStream();
            }
        }

        if (_streamStartTicks is null)
        {
            (_streamStartTicks, _packet, _packetTicks) = (capture.StartTicks, default, capture.StartTicks);
            _awaitsTimestamp = true;
            Activate(HasTime, ToNanoseconds(capture.StartTicks, SampleRateHz));
        }

        var isLastRead = capture.GiveUp.Value.HasPassed;
        Take(ReadPacket(capture.DueTicks + capture.Missing - NextTicks));
        if (isLastRead && NextTicks <= capture.DueTicks)
        {
            throw StreamFault(SoapyCodes.Timeout);
        }
    }

    private void Take(Packet packet)
    {
        var hasBegun = NextTicks > _streamStartTicks;
        (_passedTicks, _packetTicks, _packet) = (NextTicks, NextTicks, default);
        switch (packet.Error)
        {
            // The next timestamp tells what was lost.
            case Overflow or Corruption:
                _awaitsTimestamp = true;
                return;
            // UHD reports a late receive command as a plain stream error.
            case < 0:
                throw StreamFault(packet.Error == StreamError && !hasBegun ? TimeError : packet.Error);
            case 0 when packet.Samples.IsEmpty:
                return;
        }

        var ticks =
            packet.TimeNs is { } timeNs ? ToTicks(timeNs, SampleRateHz)
            : !_awaitsTimestamp ? NextTicks
            : hasBegun ? throw StreamFault(Overflow)
            : throw Device.Fault(DeviceFault.Unsupported, "its samples carry no timestamp");
        if (hasBegun && ticks < NextTicks)
        {
            throw StreamFault(Overflow);
        }

        (_awaitsTimestamp, _packetTicks, _packet) = (false, ticks, packet.Samples);
    }

    private void StopStream()
    {
        var wasRunning = _streamStartTicks is not null;
        _streamStartTicks = null;
        if (wasRunning && !Device.Traits.ClockNeedsReceiving)
        {
            Deactivate();
        }
    }

    private sealed class Capture(long startTicks, Memory<Complex32> samples, CancellationToken cancellation) : Transfer
    {
        public long StartTicks => startTicks;

        public Memory<Complex32> Samples => samples;

        public CancellationToken Cancellation => cancellation;

        public int Filled { get; set; }

        public int Missing => samples.Length - Filled;

        /// <summary>The tick of the first sample that it lacks.</summary>
        public long DueTicks => startTicks + Filled;
    }
}
