using IrsFl.Testbed.Settings;
using MathNet.Numerics;

namespace IrsFl.Testbed.Drivers.Soapy;

/// <summary>
/// For a radio without timestamps: starts the stream afresh, early by its uncertainty, and keeps what comes. When the packets
/// arrive shows whether the stream began in time, whether some are older than that, and whether the driver can have dropped any.
/// </summary>
internal class UntimedReceiver(SoapyDevice device, StreamSetup setup, RadioSettings radio)
    : SoapyReceiver(device, setup, radio)
{
    // An assumption: the longest that a stream takes to start.
    private const double StartUpS = 0.05;

    // A Pluto's kernel has four buffers, each at least a sixtieth of a second, and the reader holds one.
    private const int SpareBuffers = 3;
    private const double ShortestBufferS = 1.0 / 60;

    // What SoapyRemote's server holds comes without a break; a stream that has caught up leaves longer pauses than this.
    private const int CaughtUpUs = 1000;

    public override double TimingUncertaintyS => Radio.TimingUncertaintyS ?? StartUpS;

    public override Task ReceiveAsync(long startTicks, Memory<Complex32> samples, CancellationToken cancellation) =>
        Start(() => Capture(startTicks, samples.Span, cancellation));

    private void Capture(long startTicks, Span<Complex32> samples, CancellationToken cancellation)
    {
        var earliestTicks = startTicks - (long)(TimingUncertaintyS * SampleRateHz);
        var earliest = new Deadline(SecondsUntil(earliestTicks));
        if (Device.IsRemote)
        {
            DiscardReadAhead(earliest, startTicks, cancellation);
        }

        SleepUntil(earliest, () => cancellation.IsCancellationRequested);
        cancellation.ThrowIfCancellationRequested();
        Activate();
        try
        {
            if (Collect(earliestTicks, samples, cancellation) > startTicks)
            {
                throw StreamFault(SoapyCodes.TimeError);
            }
        }
        finally
        {
            Deactivate();
        }
    }

    // SoapyRemote's server goes on reading after a capture, which on a HackRF also starts the stream again.
    private void DiscardReadAhead(Deadline earliest, long startTicks, CancellationToken cancellation)
    {
        var isCaughtUp = false;
        while (!(isCaughtUp && earliest.HasPassed) && !cancellation.IsCancellationRequested && !IsClosing)
        {
            isCaughtUp = ReadPacket(timeoutUs: CaughtUpUs) is { Error: 0, Samples.IsEmpty: true };
            if (ReadClockTicks() > startTicks)
            {
                throw StreamFault(SoapyCodes.TimeError);
            }
        }
    }

    // Returns the latest tick at which the first sample can have been taken.
    private long Collect(long earliestTicks, Span<Complex32> samples, CancellationToken cancellation)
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

            // No sample arrives before it is taken. So if there are more than fit into the time, the oldest are too old.
            var nowTicks = ReadClockTicks();
            var possibleCount = Math.Max(0, nowTicks - earliestTicks);
            var staleCount = (int)Math.Max(0, received + packet.Samples.Length - possibleCount);
            var staleKept = Math.Min(staleCount, received);
            if (staleKept > 0)
            {
                samples[staleKept..received].CopyTo(samples);
                received -= staleKept;
            }

            var fresh = packet.Samples.Span[(staleCount - staleKept)..];
            fresh[..Math.Min(fresh.Length, samples.Length - received)].CopyTo(samples[received..]);
            received += fresh.Length;
            giveUp = new Deadline(patienceS);
            var beginTicks = nowTicks - received;
            latestBeginTicks = Math.Min(latestBeginTicks, beginTicks);
            if (Device.Traits.HidesOverflow && beginTicks - activatedTicks > SpareBuffers * bufferSamples)
            {
                throw StreamFault(SoapyCodes.Overflow);
            }
        }

        return latestBeginTicks;
    }
}
