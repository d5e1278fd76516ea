using MathNet.Numerics;

namespace IrsFl.Testbed.Devices;

/// <summary>A transmitter with timestamps that takes many bursts ahead.</summary>
internal interface IQueueingTransmitter : ITransmitter
{
    /// <summary>The least silence between two bursts.</summary>
    int GapSamples { get; }

    /// <summary>
    /// As <see cref="ITransmitter.TransmitAsync"/>, while earlier bursts are still under way. Bursts come in the order of their
    /// times, and each task tells the fate of its own burst alone. The radio is handed no sample more than about
    /// <paramref name="leadTimeS"/> before it is due, so a stop leaves no more than that on the air.
    /// </summary>
    Task QueueAsync(
        long startTicks,
        IReadOnlyList<ReadOnlyMemory<Complex32>> channels,
        double leadTimeS,
        CancellationToken cancellation
    );
}

/// <summary>A receiver with timestamps that takes many captures ahead.</summary>
internal interface IQueueingReceiver : IReceiver
{
    /// <summary>
    /// As <see cref="IReceiver.ReceiveAsync"/>, while earlier captures are still under way. Captures come in the order of their
    /// times, and do not overlap. Returns without blocking. Call <see cref="WaitUntil"/> with a capture's end before waiting for
    /// its task, unless the capture is cancelled.
    /// </summary>
    Task QueueAsync(long startTicks, Memory<Complex32> samples, CancellationToken cancellation);

    /// <summary>Returns once the radio's clock has reached this tick, or at once if cancelled.</summary>
    void WaitUntil(long ticks, CancellationToken cancellation);
}
