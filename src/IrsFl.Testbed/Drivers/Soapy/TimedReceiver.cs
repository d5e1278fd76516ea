using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Settings;
using MathNet.Numerics;
using static IrsFl.Testbed.Drivers.Soapy.SoapyCodes;

namespace IrsFl.Testbed.Drivers.Soapy;

/// <summary>Timed captures. Samples are placed by their timestamps, so leftovers are dropped and any gap is a fault.</summary>
internal sealed class TimedReceiver(SoapyDevice device, StreamSetup setup, RadioSettings radio)
    : SoapyReceiver(device, setup, radio),
        ITrainReceiver
{
    private bool _isTuned;

    public override RadioTuning Tune(RadioTuning requested)
    {
        var found = base.Tune(requested);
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
        }
    }

    // Each capture is asked for when the one before has ended, since a Lime holds only one such command.
    public Task ReceiveTrainAsync(
        IReadOnlyList<long> startTicks,
        IReadOnlyList<Complex32[]> captures,
        CancellationToken cancellation
    ) =>
        Start(() =>
        {
            foreach (var (ticks, samples) in startTicks.Zip(captures))
            {
                cancellation.ThrowIfCancellationRequested();
                Capture(ticks, samples, cancellation);
            }
        });

    public void WaitUntil(long ticks, CancellationToken cancellation)
    {
        var remainingS = SecondsUntil(ticks);
        var giveUp = new Deadline(remainingS + GraceS);
        // A sleep is whole milliseconds and a little more, so the last one is spent reading the clock.
        while (remainingS > 0 && !cancellation.WaitHandle.WaitOne((int)(remainingS * 1e3)))
        {
            var isLastLook = giveUp.HasPassed;
            remainingS = SecondsUntil(ticks);
            if (remainingS > 0 && isLastLook)
            {
                throw Device.Fault(DeviceFault.NoAnswer, "its clock stands still");
            }
        }
    }

    protected override void Capture(long startTicks, Span<Complex32> samples, CancellationToken cancellation)
    {
        var giveUp = new Deadline(SecondsUntil(startTicks + samples.Length) + GraceS);
        Activate(HasTime | EndBurst, ToNanoseconds(startTicks, SampleRateHz), samples.Length);
        try
        {
            var filled = 0;
            while (filled < samples.Length)
            {
                var isLastRead = giveUp.HasPassed;
                var useful = UsefulPart(ReadPacket(cancellation), startTicks + filled, hasBegun: filled > 0);
                if (useful.IsEmpty && isLastRead)
                {
                    throw StreamFault(SoapyCodes.Timeout);
                }

                var count = Math.Min(useful.Length, samples.Length - filled);
                useful[..count].CopyTo(samples[filled..]);
                filled += count;
                giveUp = count > 0 ? new Deadline(GraceS) : giveUp;
            }
        }
        catch when (!Device.Traits.ClockNeedsReceiving)
        {
            Deactivate();
            throw;
        }
    }

    // The packet from the tick that is due on.
    private ReadOnlySpan<Complex32> UsefulPart(Packet packet, long dueTicks, bool hasBegun)
    {
        switch (packet.Error)
        {
            // An overflow before the capture begins is old news.
            case Overflow when !hasBegun:
            case 0 when packet.Samples.IsEmpty:
                return [];
            // UHD reports a late receive command as a plain stream error.
            case StreamError when !hasBegun:
                throw StreamFault(TimeError);
            case < 0:
                throw StreamFault(packet.Error);
        }

        if (packet.TimeNs is not { } timeNs)
        {
            return hasBegun ? packet.Samples.Span : throw Device.Fault(DeviceFault.Unsupported, "its samples carry no timestamp");
        }

        var earlySamples = dueTicks - ToTicks(timeNs, SampleRateHz);
        if (earlySamples < 0 || (earlySamples > 0 && hasBegun))
        {
            throw StreamFault(Overflow);
        }

        return packet.Samples.Span[(int)Math.Min(earlySamples, packet.Samples.Length)..];
    }
}
