using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Settings;
using MathNet.Numerics;

namespace IrsFl.Testbed.Drivers.Soapy.Continuous;

/// <summary>Reads a radio without timestamps without a pause, and cuts the captures out by the count of its samples.</summary>
internal sealed class ContinuousReceiver(SoapyDevice device, StreamSetup setup, RadioSettings radio)
    : UntimedReceiver(device, setup, radio),
        IQueueingReceiver,
        IContinuousRadio
{
    private StreamPump<ReadOnlyMemory<Complex32>>? _pump;

    public bool IsContinuous { get; private set; } = true;

    public override double TimingUncertaintyS => IsContinuous ? 0 : base.TimingUncertaintyS;

    public double LongestLatencyS => Radio.TimingUncertaintyS ?? Pump.Buffering.LatencyS;

    private StreamPump<ReadOnlyMemory<Complex32>> Pump => _pump ?? throw NotTuned();

    public override RadioTuning Tune(RadioTuning requested)
    {
        _pump?.Stop().Wait();
        var found = IsContinuous ? TuneAndClose(() => base.Tune(requested)) : base.Tune(requested);
        _pump = new(this, Read);
        return found;
    }

    public override long ReadClockTicks() => Pump.Clock.NowTicks;

    public Task<bool> StartStreamAsync(CancellationToken cancellation) =>
        IsContinuous ? Pump.StartAsync(cancellation) : Task.FromResult(false);

    public override Task ReceiveAsync(long startTicks, Memory<Complex32> samples, CancellationToken cancellation) =>
        IsContinuous
            ? Pump.Add(new StreamCapture(startTicks, samples, cancellation))
            : base.ReceiveAsync(startTicks, samples, cancellation);

    public Task QueueAsync(long startTicks, Memory<Complex32> samples, CancellationToken cancellation) =>
        ReceiveAsync(startTicks, samples, cancellation);

    public void WaitUntil(long ticks, CancellationToken cancellation) => Pump.WaitUntil(ticks, cancellation);

    public void FallBackToBursts()
    {
        var wasContinuous = IsContinuous;
        IsContinuous = false;
        if (wasContinuous && _pump is not null)
        {
            _pump.Stop().Wait();
            Device.Call(() => OpenStream());
        }
    }

    private void Read(StreamRun<ReadOnlyMemory<Complex32>> run)
    {
        var packet = ReadPacket();
        if (packet.Error is SoapyCodes.Overflow or SoapyCodes.Corruption)
        {
            run.NoteGap();
        }
        else if (packet.Error < 0)
        {
            throw StreamFault(packet.Error);
        }

        run.Pass(packet.Samples, packet.Samples.Length);
        run.Settle();
    }
}
