using System.Buffers;
using System.Runtime.InteropServices;
using IrsFl.Testbed.Devices;
using MathNet.Numerics;
using static IrsFl.Testbed.Drivers.Soapy.SoapyCodes;
using static IrsFl.Testbed.Drivers.Soapy.SoapyNative;

namespace IrsFl.Testbed.Drivers.Soapy;

/// <summary>Timed bursts. Without a maximum gain, which is the bench file's permission, it neither tunes nor sends.</summary>
internal sealed unsafe class SoapyTransmitter(SoapyDevice device, int[] channels, string? antenna, double? maxGainDb)
    : SoapyStream(device, Transmit, channels, antenna),
        ITransmitter
{
    private const int MostStaleEvents = 10_000;
    private int _stopCount;
    private bool _isActive;
    private bool _hasStatus = true;
    private bool _isGainSafe;

    public int ChannelCount => Channels.Length;

    public override RadioTuning Tune(RadioTuning requested)
    {
        _isGainSafe = false;
        var found = requested.GainDb <= maxGainDb ? base.Tune(requested) : throw NotAllowed();
        // A radio may raise a gain to its least.
        _isGainSafe = found.GainDb <= maxGainDb + 1e-6;
        return _isGainSafe
            ? found
            : throw Device.Fault(
                DeviceFault.Unsupported,
                Invariant($"its gain reads back as {found.GainDb} dB, above radio.max_gain_db")
            );
    }

    public Task TransmitAsync(long startTicks, IReadOnlyList<ReadOnlyMemory<Complex32>> channels, CancellationToken cancellation)
    {
        if (channels.Count != ChannelCount || channels.Any(channel => channel.IsEmpty || channel.Length != channels[0].Length))
        {
            throw new ArgumentException("A burst is one buffer for each channel, all equally long.", nameof(channels));
        }

        var stopsBefore = Volatile.Read(ref _stopCount);
        return Start(() =>
        {
            cancellation.ThrowIfCancellationRequested();
            Send(startTicks, _isGainSafe ? channels : throw NotAllowed(), () =>
                Volatile.Read(ref _stopCount) != stopsBefore || cancellation.IsCancellationRequested
            );
            cancellation.ThrowIfCancellationRequested();
        });
    }

    public void StopTransmitting() => Interlocked.Increment(ref _stopCount);

    public override void Dispose()
    {
        StopTransmitting();
        base.Dispose();
    }

    private void Send(long startTicks, IReadOnlyList<ReadOnlyMemory<Complex32>> channels, Func<bool> isStopped)
    {
        _isActive = _isActive || (Activate(0, 0, 0) is < 0 and var refusal ? throw StreamFault(refusal) : true);
        // What an earlier burst left behind must not be blamed on this one.
        var stale = 0;
        while (ReadStatus(0).Code != SoapyCodes.Timeout && stale < MostStaleEvents)
        {
            stale++;
        }

        var endS = SecondsUntil(startTicks + channels[0].Length);
        var (end, giveUp) = (new Deadline(endS), new Deadline(endS + GraceS));
        var (startNs, hasLeft) = (ToNanoseconds(startTicks, SampleRateHz), false);
        try
        {
            Write(channels, startNs, giveUp, isStopped);
            hasLeft = AwaitFate(startNs, Device.Traits.AcknowledgesBursts ? giveUp : end, isStopped);
        }
        finally
        {
            if (!hasLeft)
            {
                Deactivate();
                _isActive = false;
            }
        }
    }

    private void Write(IReadOnlyList<ReadOnlyMemory<Complex32>> channels, long startNs, Deadline giveUp, Func<bool> isStopped)
    {
        MemoryHandle[] pins = [.. channels.Select(channel => channel.Pin())];
        var buffers = stackalloc void*[pins.Length];
        var (sent, length) = (0, channels[0].Length);
        try
        {
            while (sent < length && !isStopped())
            {
                for (var channel = 0; channel < pins.Length; channel++)
                {
                    buffers[channel] = (Complex32*)pins[channel].Pointer + sent;
                }

                // Drivers overwrite the flags and may take only a part, so both are offered anew on each call.
                var flags = EndBurst | (sent == 0 ? HasTime : 0);
                var taken = SoapySDRDevice_writeStream(
                    Device.Handle,
                    Stream,
                    buffers,
                    (nuint)(length - sent),
                    ref flags,
                    startNs,
                    new CLong(PollUs)
                );
                sent +=
                    taken > 0 ? taken
                    : taken is 0 or SoapyCodes.Timeout && !giveUp.HasPassed ? 0
                    : throw StreamFault(Math.Min(taken, SoapyCodes.Timeout));
            }
        }
        finally
        {
            if (sent > 0 && sent < length)
            {
                // Ends on a zero, since some radios hold their last sample.
                var (zero, flags) = (Complex32.Zero, EndBurst);
                new Span<nint>(buffers, pins.Length).Fill((nint)(&zero));
                _ = SoapySDRDevice_writeStream(Device.Handle, Stream, buffers, 1, ref flags, 0, new CLong(PollUs));
            }

            Array.ForEach(pins, pin => pin.Dispose());
        }
    }

    // A late burst is written with success, and shows only here. False if it was stopped first.
    private bool AwaitFate(long startNs, Deadline deadline, Func<bool> isStopped)
    {
        for (var isLastLook = false; !isLastLook && !isStopped();)
        {
            isLastLook = deadline.HasPassed;
            var (code, flags, timeNs) = ReadStatus(Device.Traits.AcknowledgesBursts ? PollUs : PollUs / 10);
            if (code is < 0 and not SoapyCodes.Timeout)
            {
                throw StreamFault(code);
            }

            if (code == 0 && (flags & EndBurst) != 0 && ((flags & HasTime) == 0 || timeNs >= startNs))
            {
                return true;
            }
        }

        return !isStopped()
            && (
                Device.Traits.AcknowledgesBursts
                    ? throw Device.Fault(
                        DeviceFault.Unacknowledged,
                        "the burst was not acknowledged, so it may have left untimed"
                    )
                    : true
            );
    }

    private (int Code, int Flags, long TimeNs) ReadStatus(int timeoutUs)
    {
        var (mask, flags, timeNs) = ((nuint)0, 0, 0L);
        var code = _hasStatus
            ? SoapySDRDevice_readStreamStatus(Device.Handle, Stream, ref mask, ref flags, ref timeNs, new CLong(timeoutUs))
            : NotSupported;
        _hasStatus = code != NotSupported;
        Thread.Sleep(_hasStatus ? 0 : timeoutUs / 1000);
        return (_hasStatus ? code : SoapyCodes.Timeout, flags, timeNs);
    }

    private DeviceFaultException NotAllowed() =>
        Device.Fault(DeviceFault.Unsupported, "transmitting needs radio.allow_transmit, and a gain within radio.max_gain_db");
}
