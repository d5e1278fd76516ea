using System.Runtime.InteropServices;
using IrsFl.Testbed.Devices;
using MathNet.Numerics;
using static IrsFl.Testbed.Drivers.Soapy.SoapyCodes;
using static IrsFl.Testbed.Drivers.Soapy.SoapyNative;

namespace IrsFl.Testbed.Drivers.Soapy;

/// <summary>Timed captures. Samples are placed by their timestamps, so leftovers are dropped and any gap is a fault.</summary>
internal sealed unsafe class SoapyReceiver(SoapyDevice device, int channel, string? antenna)
    : SoapyStream(device, Receive, [channel], antenna),
        IReceiver
{
    private Complex32[]? _packet;

    public override RadioTuning Tune(RadioTuning requested)
    {
        var found = base.Tune(requested);
        return Device.Traits.ClockNeedsReceiving && Activate(0, 0, 0) is < 0 and var refusal ? throw StreamFault(refusal) : found;
    }

    public Task ReceiveAsync(long startTicks, Memory<Complex32> samples, CancellationToken cancellation) =>
        Start(() =>
        {
            cancellation.ThrowIfCancellationRequested();
            // Less than a whole packet at a time loses samples or timestamps on some drivers.
            _packet ??= new Complex32[Math.Max(1024, (int)SoapySDRDevice_getStreamMTU(Device.Handle, Stream))];
            var giveUp = new Deadline(SecondsUntil(startTicks + samples.Length) + GraceS);
            if (Activate(HasTime | EndBurst, ToNanoseconds(startTicks, SampleRateHz), samples.Length) is < 0 and var refusal)
            {
                throw StreamFault(refusal);
            }

            try
            {
                Collect(startTicks, samples.Span, giveUp, cancellation);
            }
            catch when (!Device.Traits.ClockNeedsReceiving)
            {
                Deactivate();
                throw;
            }
        });

    private void Collect(long startTicks, Span<Complex32> samples, Deadline giveUp, CancellationToken cancellation)
    {
        for (var filled = 0; filled < samples.Length;)
        {
            cancellation.ThrowIfCancellationRequested();
            var (count, flags, timeNs) = ReadPacket();
            // An overflow before the capture begins is old news.
            var isFault = count is < 0 and not SoapyCodes.Timeout && !(count == Overflow && filled == 0);
            if (isFault || (count <= 0 && giveUp.HasPassed))
            {
                // UHD reports a late receive command as a plain stream error.
                throw StreamFault(
                    count == StreamError && filled == 0 && SoapySDRDevice_lastStatus() == 0
                        ? TimeError
                        : Math.Min(count, SoapyCodes.Timeout)
                );
            }

            if (count <= 0)
            {
                continue;
            }

            var early =
                (flags & HasTime) != 0 ? startTicks + filled - ToTicks(timeNs, SampleRateHz)
                : filled > 0 ? 0
                : throw Device.Fault(DeviceFault.Unsupported, "its samples carry no timestamp");
            if (early < 0 || (early > 0 && filled > 0) || (early >= count && giveUp.HasPassed))
            {
                throw StreamFault(Overflow);
            }

            if (early < count)
            {
                var useful = _packet.AsSpan((int)early, Math.Min(count - (int)early, samples.Length - filled));
                useful.CopyTo(samples[filled..]);
                (filled, giveUp) = (filled + useful.Length, new Deadline(GraceS));
            }
        }
    }

    private (int Count, int Flags, long TimeNs) ReadPacket()
    {
        fixed (Complex32* packet = _packet)
        {
            var (buffer, flags) = ((nint)packet, 0);
            var count = SoapySDRDevice_readStream(
                Device.Handle,
                Stream,
                (void**)&buffer,
                (nuint)_packet!.Length,
                ref flags,
                out var timeNs,
                new CLong(PollUs)
            );
            return (count, flags, timeNs);
        }
    }
}
