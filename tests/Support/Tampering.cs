using IrsFl.Testbed.Devices;
using MathNet.Numerics;

namespace IrsFl.TestSupport;

/// <summary>Changes what simulated radios send and receive. They say nothing of it, unless a hook throws a device fault.</summary>
internal sealed class Tampering
{
    /// <summary>Takes the transmitter, the start and the samples, and returns the start.</summary>
    public Func<int, long, Complex32[], long> OnSend { get; set; } = (_, startTicks, _) => startTicks;

    /// <summary>Takes a capture's start and its samples, once they are there.</summary>
    public Action<long, Memory<Complex32>> OnReceive { get; set; } = (_, _) => { };

    /// <summary>Is called before the controller waits for the receiver's clock.</summary>
    public Action OnWait { get; set; } = () => { };

    public Func<bool> IsLocked { get; set; } = () => true;

    /// <summary>How often a transmitter was told to stop.</summary>
    public int StopCount { get; private set; }

    /// <summary>
    /// Takes the transmitter, or -1 for the receiver, and the gain that is asked for, and returns the one that is set.
    /// </summary>
    public Func<int, double, double> OnGain { get; set; } = (_, gainDb) => gainDb;

    /// <summary>When false, only the released contract shows, and so the radios take one burst at a time.</summary>
    public bool Queues { get; init; }

    public IRadioBank Around(IRadioBank inner) => new Bank(inner, this);

    private Radio Around(IRadio inner, int node) => Queues ? new QueueingRadio(inner, node, this) : new Radio(inner, node, this);

    private sealed class Bank(IRadioBank inner, Tampering tampering) : IRadioBank
    {
        public IReadOnlyList<ITransmitter> Transmitters { get; } = [.. inner.Transmitters.Select(tampering.Around)];

        public IReceiver Receiver { get; } = tampering.Around(inner.Receiver, -1);

        public bool SharesClock => inner.SharesClock;

        public void AlignClocks(CancellationToken cancellation) => inner.AlignClocks(cancellation);

        public void Dispose() => inner.Dispose();
    }

    private class Radio(IRadio inner, int node, Tampering tampering) : ITransmitter, IReceiver
    {
        public RadioDescription Description => inner.Description;

        public double TimingUncertaintyS => inner.TimingUncertaintyS;

        public int ChannelCount => 1;

        public int AntennaCount => ((IReceiver)inner).AntennaCount;

        protected IRadio Inner => inner;

        protected Tampering Tampering => tampering;

        public RadioTuning Tune(RadioTuning requested) =>
            inner.Tune(requested with { GainDb = tampering.OnGain(node, requested.GainDb) });

        public long ReadClockTicks() => inner.ReadClockTicks();

        public bool? ReadReferenceLock() => tampering.IsLocked();

        public void StopTransmitting()
        {
            tampering.StopCount++;
            ((ITransmitter)inner).StopTransmitting();
        }

        public async Task TransmitAsync(
            long startTicks,
            IReadOnlyList<ReadOnlyMemory<Complex32>> channels,
            CancellationToken cancellation
        )
        {
            var samples = channels[0].ToArray();
            var tamperedTicks = tampering.OnSend(node, startTicks, samples);
            await ((ITransmitter)inner).TransmitAsync(tamperedTicks, [samples], cancellation).ConfigureAwait(false);
        }

        public Task ReceiveAsync(long startTicks, Memory<Complex32> samples, CancellationToken cancellation) =>
            After(((IReceiver)inner).ReceiveAsync(startTicks, samples, cancellation), startTicks, samples);

        protected async Task After(Task receiving, long startTicks, Memory<Complex32> samples)
        {
            await receiving.ConfigureAwait(false);
            tampering.OnReceive(startTicks, samples);
        }
    }

    private sealed class QueueingRadio(IRadio inner, int node, Tampering tampering)
        : Radio(inner, node, tampering),
            IQueueingTransmitter,
            IQueueingReceiver
    {
        public int GapSamples => 0;

        public Task QueueAsync(
            long startTicks,
            IReadOnlyList<ReadOnlyMemory<Complex32>> channels,
            double leadTimeS,
            CancellationToken cancellation
        ) => TransmitAsync(startTicks, channels, cancellation);

        public Task QueueAsync(long startTicks, Memory<Complex32> samples, CancellationToken cancellation) =>
            After(((IQueueingReceiver)Inner).QueueAsync(startTicks, samples, cancellation), startTicks, samples);

        public void WaitUntil(long ticks, CancellationToken cancellation)
        {
            Tampering.OnWait();
            ((IQueueingReceiver)Inner).WaitUntil(ticks, cancellation);
        }
    }
}
