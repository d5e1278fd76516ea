using IrsFl.Testbed.Devices;
using MathNet.Numerics;

namespace IrsFl.TestSupport;

/// <summary>Changes what radios send, without their saying so.</summary>
internal sealed class Tampering
{
    public Func<int, long, Complex32[], long> OnSend { get; set; } = (_, startTicks, _) => startTicks;

    /// <summary>A gain that is asked for below this reads back as this.</summary>
    public double LeastGainDb { get; set; } = double.MinValue;

    public IRadioBank Around(IRadioBank inner) => new Bank(inner, this);

    private sealed class Bank(IRadioBank inner, Tampering tampering) : IRadioBank
    {
        public IReadOnlyList<ITransmitter> Transmitters { get; } =
        [.. inner.Transmitters.Select((radio, node) => new Radio(radio, node, tampering))];

        public IReceiver Receiver { get; } = new Radio(inner.Receiver, -1, tampering);

        public void AlignClocks(CancellationToken cancellation) => inner.AlignClocks(cancellation);

        public void Dispose() => inner.Dispose();
    }

    private sealed class Radio(IRadio inner, int node, Tampering tampering) : ITransmitter, IReceiver
    {
        public RadioDescription Description => inner.Description;

        public int ChannelCount => 1;

        public RadioTuning Tune(RadioTuning requested) =>
            inner.Tune(requested with { GainDb = Math.Max(requested.GainDb, tampering.LeastGainDb) });

        public long ReadClockTicks() => inner.ReadClockTicks();

        public bool? ReadReferenceLock() => inner.ReadReferenceLock();

        public void StopTransmitting() => ((ITransmitter)inner).StopTransmitting();

        public Task TransmitAsync(
            long startTicks,
            IReadOnlyList<ReadOnlyMemory<Complex32>> channels,
            CancellationToken cancellation
        )
        {
            var samples = channels[0].ToArray();
            return ((ITransmitter)inner).TransmitAsync(tampering.OnSend(node, startTicks, samples), [samples], cancellation);
        }

        public Task ReceiveAsync(long startTicks, Memory<Complex32> samples, CancellationToken cancellation) =>
            ((IReceiver)inner).ReceiveAsync(startTicks, samples, cancellation);
    }
}
