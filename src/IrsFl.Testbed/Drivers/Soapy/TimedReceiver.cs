using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Settings;
using MathNet.Numerics;
using static IrsFl.Testbed.Drivers.Soapy.SoapyCodes;

namespace IrsFl.Testbed.Drivers.Soapy;

/// <summary>
/// Cuts the queued captures out of one timed stream, since a Lime holds only one command. Samples are placed by their timestamps,
/// so leftovers are dropped, and a gap fails the captures that it touches. On a USRP it also ends the stream.
/// </summary>
internal sealed class TimedReceiver : SoapyReceiver, IQueueingReceiver
{
    // The stream pauses for a capture that is further off than this, and than the lead time that its command needs.
    private const double ShortestPauseS = 0.015;
    private readonly TransferQueue<Capture> _queue;
    private bool _isTuned;
    private double _mixerHz;
    private bool _isStreaming;
    private long _streamStartTicks;

    // The last packet. It may reach into a capture that was queued while it was read.
    private ReadOnlyMemory<Complex32> _packet;
    private long _packetTicks;

    // What came before this tick has been handed out or dropped. What lies between it and the packet was lost.
    private long _passedTicks;
    private bool _awaitsTimestamp;

    public TimedReceiver(SoapyDevice device, StreamSetup setup, RadioSettings radio)
        : base(device, setup, radio) => _queue = new(Start, Step);

    /// <summary>Where the first sample that a capture lacks is.</summary>
    private enum Place
    {
        OutsideStream,
        Passed,
        Lost,
        InPacket,
        ToCome,
    }

    public bool WaitsForTransmitter { get; init; }

    private long NextTicks => _packetTicks + (_packet.Length / AntennaCount);

    // Until then, only leftovers of an earlier stream have come.
    private bool HasBegun => NextTicks > _streamStartTicks;

    public override RadioTuning Tune(RadioTuning requested)
    {
        var found = base.Tune(requested);
        _mixerHz = Device.Traits.MixerRestarts ? Device.Call(new StreamTuner(Device, Setup, Radio).ReadLoHz) - found.CarrierHz : 0;
        _isTuned = true;
        // LimeSuite crashes if a transmit stream is set up while two receive channels run. So the transmitter starts the clock.
        if (!WaitsForTransmitter)
        {
            KeepClockRunning();
        }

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
        _queue.Add(new Capture(startTicks, samples, AntennaCount, cancellation));

    public void WaitUntil(long ticks, CancellationToken cancellation)
    {
        if (!WaitForClock(ticks, GraceS, cancellation))
        {
            throw Device.Fault(DeviceFault.NoAnswer, "its clock stands still");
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

    private Place PlaceOf(Capture capture) =>
        !_isStreaming || capture.StartTicks < _streamStartTicks ? Place.OutsideStream
        : capture.DueTicks >= NextTicks ? Place.ToCome
        : capture.DueTicks < _passedTicks ? Place.Passed
        : capture.DueTicks < _packetTicks ? Place.Lost
        : Place.InPacket;

    private void Fill(Capture capture)
    {
        var place = PlaceOf(capture);
        if (capture.Cancellation.IsCancellationRequested)
        {
            capture.Settle(new OperationCanceledException(capture.Cancellation));
        }
        else if (place is Place.Passed or Place.Lost)
        {
            capture.Settle(StreamFault(place == Place.Passed ? TimeError : Overflow));
        }
        else if (place == Place.InPacket)
        {
            var useful = _packet.Span[((int)(capture.DueTicks - _packetTicks) * AntennaCount)..];
            var count = Math.Min(useful.Length / AntennaCount, capture.Missing);
            // A USRP's mixer starts at phase 0 with the stream. Turned back, each capture is as if it had its own.
            var cycles = Math.IEEERemainder(_mixerHz / SampleRateHz * (capture.StartTicks - _streamStartTicks), 1);
            Phasors.Turn(useful[..(count * AntennaCount)], -Math.Tau * cycles, capture.Unfilled);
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
            capture.GiveUp = new Deadline(SecondsUntil(capture.EndTicks) + GraceS);
            var isFarOff = SecondsUntil(capture.StartTicks) > Math.Max(ShortestPauseS, Radio.LeadTimeOrDefaultS);
            if (isFarOff || PlaceOf(capture) == Place.OutsideStream)
            {
                StopStream();
            }
        }

        if (!_isStreaming)
        {
            StartStream(capture.StartTicks);
        }

        var isLastRead = capture.GiveUp.Value.HasPassed;
        Take(ReadPacket(capture.EndTicks - NextTicks));
        if (isLastRead && NextTicks <= capture.DueTicks)
        {
            throw StreamFault(SoapyCodes.Timeout);
        }
    }

    private void Take(Packet packet)
    {
        (_passedTicks, _packetTicks, _packet) = (NextTicks, NextTicks, default);
        switch (packet.Error)
        {
            // UHD starts the stream again by itself, and with it the mixer, so only a new timed stream has a known phase.
            case Overflow or Corruption when Device.Traits.MixerRestarts:
                throw StreamFault(Overflow);
            // The next timestamp tells what was lost.
            case Overflow or Corruption:
                _awaitsTimestamp = true;
                return;
            // UHD reports a late receive command as a plain stream error.
            case < 0:
                throw StreamFault(packet.Error == StreamError && !HasBegun ? TimeError : packet.Error);
            case 0 when packet.Samples.IsEmpty:
                return;
        }

        var ticks =
            packet.TimeNs is { } timeNs ? ToTicks(timeNs, SampleRateHz)
            : !_awaitsTimestamp ? NextTicks
            : HasBegun ? throw StreamFault(Overflow)
            : throw Device.Fault(DeviceFault.Unsupported, "its samples carry no timestamp");
        var goesBack = HasBegun && ticks < NextTicks;
        var skips = ticks > Math.Max(NextTicks, _streamStartTicks);
        if (goesBack || (skips && Device.Traits.MixerRestarts))
        {
            throw StreamFault(Overflow);
        }

        (_awaitsTimestamp, _packetTicks, _packet) = (false, ticks, packet.Samples);
    }

    private void StartStream(long ticks)
    {
        // Leftovers of the last stream could fill a capture that is past, with another phase, before the radio calls it late.
        if (Device.Traits.MixerRestarts && ticks < ReadClockTicks())
        {
            throw StreamFault(TimeError);
        }

        (_isStreaming, _awaitsTimestamp) = (true, true);
        (_streamStartTicks, _packetTicks, _packet) = (ticks, ticks, default);
        Activate(HasTime, ToNanoseconds(ticks, SampleRateHz));
    }

    private void StopStream()
    {
        var wasRunning = _isStreaming;
        _isStreaming = false;
        if (wasRunning && !Device.Traits.ClockNeedsReceiving)
        {
            Deactivate();
        }
    }

    private sealed class Capture(long startTicks, Memory<Complex32> samples, int antennaCount, CancellationToken cancellation)
        : Transfer
    {
        public long StartTicks => startTicks;

        public long EndTicks => startTicks + (samples.Length / antennaCount);

        public Span<Complex32> Unfilled => samples.Span[(Filled * antennaCount)..];

        public CancellationToken Cancellation => cancellation;

        public int Filled { get; set; }

        public int Missing => (int)(EndTicks - DueTicks);

        /// <summary>The tick of the first sample that it lacks.</summary>
        public long DueTicks => startTicks + Filled;
    }
}
