using IrsFl.Testbed.Settings;
using MathNet.Numerics;

namespace IrsFl.Testbed.Drivers.Soapy;

/// <summary>
/// For a radio without timestamps: starts the stream afresh, early by its uncertainty, and keeps every sample. When the packets
/// arrive shows whether the stream began in time, and whether the driver can have dropped any.
/// </summary>
internal class UntimedReceiver(SoapyDevice device, StreamSetup setup, RadioSettings radio)
    : SoapyReceiver(device, setup, radio)
{
    // An assumption: the longest that a stream takes to start.
    private const double StartUpS = 0.05;

    // A Pluto's kernel has four buffers, each at least a sixtieth of a second, and the reader holds one.
    private const int SpareBuffers = 3;
    private const double ShortestBufferS = 1.0 / 60;

    public override double TimingUncertaintyS => Radio.TimingUncertaintyS ?? StartUpS;

    public override Task ReceiveAsync(long startTicks, Memory<Complex32> samples, CancellationToken cancellation) =>
        Start(() => Capture(startTicks, samples.Span, cancellation));

    private void Capture(long startTicks, Span<Complex32> samples, CancellationToken cancellation)
    {
        var earliestTicks = startTicks - (long)(TimingUncertaintyS * SampleRateHz);
        SleepUntil(new Deadline(SecondsUntil(earliestTicks)), () => cancellation.IsCancellationRequested);
        cancellation.ThrowIfCancellationRequested();
        Activate();
        try
        {
            if (Collect(samples, cancellation) > startTicks)
            {
                throw StreamFault(SoapyCodes.TimeError);
            }
        }
        finally
        {
            Deactivate();
        }
    }

    // Returns the latest tick at which the first sample can have been taken.
    private long Collect(Span<Complex32> samples, CancellationToken cancellation)
    {
        var activatedTicks = ReadClockTicks();
        var bufferSamples = Math.Max(MtuSamples, ShortestBufferS * SampleRateHz);
        var patienceS = GraceS + TimingUncertaintyS + (bufferSamples / SampleRateHz);
        var giveUp = new Deadline(patienceS);
        var latestBeginTicks = long.MaxValue;
        var received = 0;
        while (received < samples.Length)
        {
            cancellation.ThrowIfCancellationRequested();
            ObjectDisposedException.ThrowIf(IsClosing, this);
            var isLastRead = giveUp.HasPassed;
            var packet = ReadPacket();
            if (packet.Error < 0 || (packet.Samples.IsEmpty && isLastRead))
            {
                throw StreamFault(packet.Error < 0 ? packet.Error : SoapyCodes.Timeout);
            }

            if (packet.Samples.IsEmpty)
            {
                continue;
            }

            packet.Samples.Span[..Math.Min(packet.Samples.Length, samples.Length - received)].CopyTo(samples[received..]);
            received += packet.Samples.Length;
            giveUp = new Deadline(patienceS);

            // No sample arrives before it is taken.
            var beginTicks = ReadClockTicks() - received;
            latestBeginTicks = Math.Min(latestBeginTicks, beginTicks);
            if (Device.Traits.HidesOverflow && beginTicks - activatedTicks > SpareBuffers * bufferSamples)
            {
                throw StreamFault(SoapyCodes.Overflow);
            }
        }

        return latestBeginTicks;
    }
}
