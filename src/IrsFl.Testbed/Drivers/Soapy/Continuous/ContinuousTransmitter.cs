using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Settings;
using MathNet.Numerics;

namespace IrsFl.Testbed.Drivers.Soapy.Continuous;

/// <summary>Feeds a radio without timestamps as fast as it takes samples, with zeros between the bursts.</summary>
internal sealed class ContinuousTransmitter(SoapyDevice device, StreamSetup setup, RadioSettings radio)
    : UntimedTransmitter(device, setup, radio),
        IQueueingTransmitter,
        IContinuousRadio
{
    // A block is fixed while it waits for room, so a HackRF's long buffer is written in several.
    private const int LongestBlockSamples = 8192;

    // A Pluto that could not push its buffer drops it, and returns a log level as if it were a count.
    private const int FailedPush = 3;
    private StreamPump<Complex32[][]>? _pump;
    private Complex32[][] _block = [];
    private ReadOnlyMemory<Complex32>[] _channels = [];

    public bool IsContinuous { get; private set; } = true;

    public override double TimingUncertaintyS => IsContinuous ? 0 : base.TimingUncertaintyS;

    public double LongestLatencyS => Radio.TimingUncertaintyS ?? StreamBuffering.Of(this).LatencyS;

    public int GapSamples => 0;

    private bool IsPluto => Device.Driver == "plutosdr";

    public override RadioTuning Tune(RadioTuning requested)
    {
        _pump?.Stop().Wait();
        _pump = null;
        if (!IsContinuous)
        {
            return base.Tune(requested);
        }

        var found = TuneAndClose(() => base.Tune(requested));
        _block = [.. Setup.Channels.Select(_ => new Complex32[LongestBlockSamples])];
        _channels = [.. _block];
        _pump = new(this, FeedBuffer);
        return found;
    }

    public override long ReadClockTicks() => _pump?.Clock.NowTicks ?? ComputerTicks;

    public async Task<bool> StartStreamAsync(CancellationToken cancellation)
    {
        CheckPermission();
        return IsContinuous && await (_pump ?? throw NotTuned()).StartAsync(cancellation).ConfigureAwait(false);
    }

    public override Task TransmitAsync(
        long startTicks,
        IReadOnlyList<ReadOnlyMemory<Complex32>> channels,
        CancellationToken cancellation
    )
    {
        // Without the permission there is no pump, and the burst is refused as any other.
        if (!IsContinuous || _pump is null)
        {
            return base.TransmitAsync(startTicks, channels, cancellation);
        }

        CheckShape(channels);
        return _pump.Add(new StreamBurst(startTicks, channels, cancellation));
    }

    public Task QueueAsync(
        long startTicks,
        IReadOnlyList<ReadOnlyMemory<Complex32>> channels,
        double leadTimeS,
        CancellationToken cancellation
    ) => TransmitAsync(startTicks, channels, cancellation);

    public override void StopTransmitting()
    {
        base.StopTransmitting();
        _ = _pump?.Stop();
    }

    public void FallBackToBursts()
    {
        var wasContinuous = IsContinuous;
        IsContinuous = false;
        if (wasContinuous && _pump is not null)
        {
            _pump.Stop().Wait();
            Device.Call(() => OpenStream());
            Device.Call(EnsureActive);
        }
    }

    // An underflow inserts its zeros between two buffers, so a burst is known to be whole once its last buffer is in.
    private void FeedBuffer(StreamRun<Complex32[][]> run)
    {
        for (var missing = _pump!.Buffering.BufferSamples; missing > 0; missing -= LongestBlockSamples)
        {
            var count = Math.Min(missing, LongestBlockSamples);
            Array.ForEach(_block, Array.Clear);
            run.Pass(_block, count);
            if (!WriteBlock(run, count))
            {
                return;
            }
        }

        // A Pluto makes no reports.
        for (var reads = 0; !IsPluto && reads < MostReports && ReadReport(0) is { Code: < 0 }; reads++)
        {
            run.NoteGap();
        }

        run.Settle();
    }

    private bool WriteBlock(StreamRun<Complex32[][]> run, int count)
    {
        var written = 0;
        while (written < count && !run.IsOver())
        {
            var taken = Offer(_channels, written, count - written, flags: 0);
            if (IsPluto && taken == FailedPush && count - written > FailedPush)
            {
                run.NoteGap();
                taken = 0;
            }

            if (taken == 0)
            {
                run.NoteNoProgress();
            }

            written += taken;
        }

        return written == count;
    }
}
