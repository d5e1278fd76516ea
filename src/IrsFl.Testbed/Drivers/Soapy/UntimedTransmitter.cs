using IrsFl.Testbed.Settings;
using MathNet.Numerics;

namespace IrsFl.Testbed.Drivers.Soapy;

/// <summary>For a radio that sends whatever it is given: waits for the start by the computer's clock, and then writes.</summary>
internal class UntimedTransmitter(SoapyDevice device, StreamSetup setup, RadioSettings radio)
    : SoapyTransmitter(device, setup, radio)
{
    // The part of the uncertainty that is left for this thread to wake up late.
    private const double WakeUpS = 0.02;
    private Complex32[][] _padded = [];

    public override double TimingUncertaintyS => Radio.TimingUncertaintyS ?? (WakeUpS + LatencyS);

    /// <summary>The longest from a write to the air.</summary>
    private double LatencyS => Device.Traits.TransmitLatencyS + (Device.Traits.BuffersInFlight * BufferSamples / Radio.SampleRateHz);

    private int BufferSamples => Device.Traits.TransmitBufferSamples ?? MtuSamples;

    public override Task TransmitAsync(
        long startTicks,
        IReadOnlyList<ReadOnlyMemory<Complex32>> channels,
        CancellationToken cancellation
    )
    {
        var burst = NewBurst(startTicks, channels, cancellation);
        return Start(() =>
        {
            CheckPermission();
            if (!burst.IsStopped())
            {
                EnsureActive();
                Send(burst);
            }

            cancellation.ThrowIfCancellationRequested();
        });
    }

    // Returns when the burst is over, so that the next cannot overlap it; at once if it is cancelled.
    private void Send(Burst burst)
    {
        var padded = PadToWholeBuffers(burst);
        if (!SleepUntil(new Deadline(SecondsUntil(burst.StartTicks)), burst.IsStopped))
        {
            return;
        }

        var lateS = (ReadClockTicks() - burst.StartTicks) / SampleRateHz;
        var spareS = Math.Max(WakeUpS, TimingUncertaintyS - LatencyS);
        if (lateS > spareS)
        {
            throw StreamFault(SoapyCodes.TimeError);
        }

        var end = new Deadline(TimingUncertaintyS - lateS + (burst.Length / SampleRateHz));
        try
        {
            Write(padded, new Deadline(spareS + Device.Traits.TransmitLatencyS - lateS), burst.IsStopped);
        }
        finally
        {
            SleepUntil(end, () => burst.Cancellation.IsCancellationRequested);
        }
    }

    // A part of a buffer would stay in the driver until the next burst. There is always a zero at the end.
    private ReadOnlyMemory<Complex32>[] PadToWholeBuffers(Burst burst)
    {
        var length = ((burst.Length / BufferSamples) + 1) * BufferSamples;
        if (_padded is [] || _padded[0].Length < length)
        {
            _padded = [.. burst.Channels.Select(_ => new Complex32[length])];
        }

        var channels = new ReadOnlyMemory<Complex32>[ChannelCount];
        for (var channel = 0; channel < ChannelCount; channel++)
        {
            burst.Channels[channel].CopyTo(_padded[channel]);
            _padded[channel].AsSpan(burst.Length..length).Clear();
            channels[channel] = _padded[channel].AsMemory(0, length);
        }

        return channels;
    }

    private void Write(ReadOnlyMemory<Complex32>[] channels, Deadline firstBufferDue, Func<bool> isStopped)
    {
        var length = channels[0].Length;
        var giveUp = new Deadline(TimingUncertaintyS + (length / SampleRateHz) + GraceS);
        var written = 0;
        try
        {
            while (written < length && !isStopped())
            {
                var count = BufferSamples - (written % BufferSamples);
                var taken = Offer(channels, written, count, written + count == length ? SoapyCodes.EndBurst : 0);
                if (taken == 0 && giveUp.HasPassed)
                {
                    throw StreamFault(SoapyCodes.Timeout);
                }

                written += taken;
                // An idle stream underflows all the time. Only from the first buffer to the last does that tear the burst.
                if (taken > 0 && written == BufferSamples)
                {
                    if (firstBufferDue.HasPassed)
                    {
                        throw StreamFault(SoapyCodes.TimeError);
                    }

                    DiscardReports();
                }
            }
        }
        finally
        {
            if (written > 0 && written < length)
            {
                EndOnZeros(BufferSamples - (written % BufferSamples));
            }
        }

        if (written == length && length > BufferSamples && ReadReport(0) is { Code: < 0 } report)
        {
            throw StreamFault(report.Code);
        }
    }
}
