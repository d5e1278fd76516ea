using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Settings;
using MathNet.Numerics;

namespace IrsFl.Testbed.Drivers.Soapy.Continuous;

/// <summary>
/// The receiver of a Pluto with the timestamping firmware, which can neither tell its time nor start at one. So it is read without
/// a pause from tuning on, and its timestamps are the clock of both directions.
/// </summary>
internal sealed class TimestampedPlutoReceiver : SoapyReceiver, IQueueingReceiver
{
    private StreamPump<ReadOnlyMemory<Complex32>>? _pump;

    public TimestampedPlutoReceiver(SoapyDevice device, StreamSetup setup, RadioSettings radio)
        : base(device, setup, radio) => device.ClockStream = this;

    private StreamPump<ReadOnlyMemory<Complex32>> Pump => _pump ?? throw NotTuned();

    public override RadioTuning Tune(RadioTuning requested)
    {
        _pump?.Stop().Wait();
        var found = TuneAndClose(() => base.Tune(requested));
        _pump = new(this, Read);
        _pump.StartAsync(CancellationToken.None).GetAwaiter().GetResult();
        return found;
    }

    public override long ReadClockTicks()
    {
        // On a radio that only sends, no capture would start a failed stream again.
        Pump.KeepRunning();
        return Pump.Clock.NowTicks;
    }

    public override Task ReceiveAsync(long startTicks, Memory<Complex32> samples, CancellationToken cancellation) =>
        QueueAsync(startTicks, samples, cancellation);

    public Task QueueAsync(long startTicks, Memory<Complex32> samples, CancellationToken cancellation) =>
        Pump.Add(new StreamCapture(startTicks, samples, cancellation));

    public void WaitUntil(long ticks, CancellationToken cancellation) => Pump.WaitUntil(ticks, cancellation);

    private void Read(StreamRun<ReadOnlyMemory<Complex32>> run)
    {
        var packet = ReadPacket();
        if (packet.Error < 0)
        {
            throw StreamFault(packet.Error);
        }

        if (!packet.Samples.IsEmpty)
        {
            var timeNs = packet.TimeNs ?? throw Device.Fault(DeviceFault.Unsupported, "its samples carry no timestamp");
            run.SkipTo(SoapyCodes.ToTicks(timeNs, SampleRateHz));
        }

        run.Pass(packet.Samples, packet.Samples.Length);
        run.Settle();
    }
}
