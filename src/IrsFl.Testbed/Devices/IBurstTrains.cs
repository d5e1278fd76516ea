using MathNet.Numerics;

namespace IrsFl.Testbed.Devices;

/// <summary>A transmitter that can send a train: one burst at several times, for the lead time of one.</summary>
internal interface ITrainTransmitter : ITransmitter
{
    /// <summary>
    /// As <see cref="ITransmitter.TransmitAsync"/>, from each of these rising ticks. The task fails if any of the bursts does. No
    /// burst is handed to the radio further ahead than the first was, so a stop leaves as little on the air as after a single one.
    /// </summary>
    Task TransmitTrainAsync(
        IReadOnlyList<long> startTicks,
        IReadOnlyList<ReadOnlyMemory<Complex32>> channels,
        CancellationToken cancellation
    );
}

/// <summary>A receiver that can capture a train while its caller does other things.</summary>
internal interface ITrainReceiver : IReceiver
{
    /// <summary>Fills each buffer from its tick on. Returns without blocking; wait until the last one's end before waiting for the task.</summary>
    Task ReceiveTrainAsync(IReadOnlyList<long> startTicks, IReadOnlyList<Complex32[]> captures, CancellationToken cancellation);

    /// <summary>Returns once the radio's clock has reached this tick, or at once if cancelled.</summary>
    void WaitUntil(long ticks, CancellationToken cancellation);
}
