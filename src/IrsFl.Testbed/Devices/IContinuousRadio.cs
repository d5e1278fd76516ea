namespace IrsFl.Testbed.Devices;

/// <summary>
/// A radio without timestamps that can stream without a pause: a transmitter sends zeros between its bursts, and a receiver drops
/// what lies between its captures. It then acts as a queueing radio with timestamps, whose clock is the count of its samples.
/// A transmitter's clock reads the first sample that can still be given to it, and a receiver's the sample that has just come.
/// An underflow or overflow shifts that count against the air by any number of samples, often with no flag: it slips.
/// </summary>
internal interface IContinuousRadio : IRadio
{
    /// <summary>While this is false, the radio has a timing uncertainty and takes one burst at a time.</summary>
    bool IsContinuous { get; }

    /// <summary>The longest that a sample may take between the count and the antenna. Known once the radio is tuned.</summary>
    double LongestLatencyS { get; }

    /// <summary>
    /// Starts the stream unless it runs, and ends when it holds its rate. True if it had to be started, since its count has then
    /// slipped. A transmitter's stream ends when it is told to stop transmitting, and when it has had no burst for a while.
    /// </summary>
    /// <exception cref="DeviceFaultException">An underflow or overflow, if the stream does not reach its rate.</exception>
    Task<bool> StartStreamAsync(CancellationToken cancellation);

    /// <summary>Ends the stream for good. The radio stays tuned, and its clock goes on from about where it was.</summary>
    void FallBackToBursts();
}
