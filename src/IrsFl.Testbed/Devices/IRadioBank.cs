using MathNet.Numerics;

namespace IrsFl.Testbed.Devices;

/// <summary>
/// All radios of a bench. The controller tunes each, aligns the clocks, and then for every burst calls each transmitter's
/// <see cref="ITransmitter.TransmitAsync"/>, then <see cref="IReceiver.ReceiveAsync"/>, and waits for them all.
/// Time is in ticks of one sample, on each radio's own clock. Samples are in converter full scale: I and Q within -1 to 1.
/// Disposing stops the transmitters before anything else.
/// </summary>
public interface IRadioBank : IDisposable
{
    /// <summary>The transmitters. Their channels are counted in this order, and node k sends on channel k mod T.</summary>
    IReadOnlyList<ITransmitter> Transmitters { get; }

    /// <summary>The server's radio.</summary>
    IReceiver Receiver { get; }

    /// <summary>
    /// Whether all radios run on one reference and, once aligned, count the same ticks. When false, the controller finds and
    /// tracks each transmitter's time, rate and carrier over the air.
    /// </summary>
    bool SharesClock => true;

    /// <summary>Makes the radios count the same ticks, as far as they can. Called after tuning, which may reset a clock.</summary>
    void AlignClocks(CancellationToken cancellation);
}

/// <summary>What transmitters and the receiver have in common. Failures are <see cref="DeviceFaultException"/>.</summary>
public interface IRadio
{
    /// <summary>What the radio is, as read from it.</summary>
    RadioDescription Description { get; }

    /// <summary>
    /// 0 for a radio with timestamps. One without keeps time by the computer's clock: a burst then leaves up to this long after
    /// its start, and a capture, still gapless, begins up to this long before its start.
    /// </summary>
    double TimingUncertaintyS => 0;

    /// <summary>Tunes, and returns the values read back, which may differ. Every call gives the carrier a new phase.</summary>
    RadioTuning Tune(RadioTuning requested);

    /// <summary>The radio's clock now.</summary>
    long ReadClockTicks();

    /// <summary>Whether the radio is locked to its reference; null when it cannot tell.</summary>
    bool? ReadReferenceLock();
}

/// <summary>One transmit stream, with one or more channels that share its clock.</summary>
public interface ITransmitter : IRadio
{
    /// <summary>The number of channels on this stream.</summary>
    int ChannelCount { get; }

    /// <summary>
    /// Sends one equally long buffer per channel, the first sample at <paramref name="startTicks"/>. Returns without blocking;
    /// the task ends, in bounded time, when the burst's fate is known. The buffers are the radio's until then.
    /// </summary>
    Task TransmitAsync(long startTicks, IReadOnlyList<ReadOnlyMemory<Complex32>> channels, CancellationToken cancellation);

    /// <summary>
    /// Hands the radio no more of any burst. What it has queued may still leave, and the burst's task lasts until then. Safe from
    /// any thread, never throws, and leaves the radio usable.
    /// </summary>
    void StopTransmitting();
}

/// <summary>The receive stream.</summary>
public interface IReceiver : IRadio
{
    /// <summary>The channels (M) of this one radio that are received. They share its clock and its carrier.</summary>
    int AntennaCount => 1;

    /// <summary>
    /// Fills the buffer with the gapless samples from <paramref name="startTicks"/> on, in bounded time. With several antennas,
    /// sample i of antenna m is at i M + m.
    /// </summary>
    Task ReceiveAsync(long startTicks, Memory<Complex32> samples, CancellationToken cancellation);
}

/// <summary>A radio's identity.</summary>
/// <param name="Driver">The driver's name, such as <c>uhd</c>.</param>
/// <param name="Model">The kind of radio.</param>
/// <param name="Serial">The serial number; empty when the radio does not tell.</param>
public sealed record RadioDescription(string Driver, string Model, string Serial);

/// <summary>A radio's settings, as asked for or as read back.</summary>
/// <param name="CarrierHz">The centre frequency.</param>
/// <param name="SampleRateHz">Complex samples, and so ticks, per second.</param>
/// <param name="GainDb">The overall gain, on the radio's own scale.</param>
public sealed record RadioTuning(double CarrierHz, double SampleRateHz, double GainDb);
