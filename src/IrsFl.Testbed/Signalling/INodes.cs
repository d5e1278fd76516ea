namespace IrsFl.Testbed.Signalling;

/// <summary>
/// All that the server can ask of the nodes and their radios. What passes is plain data that can be serialised. Each list of
/// grants is answered by a report for each, in the same order.
/// </summary>
internal interface INodes
{
    /// <summary>How long after it is granted a burst reaches its radio, if <see cref="Send"/> does not wait for that.</summary>
    double TransitS => 0;

    /// <summary>False for a node that has left. It is granted nothing. This changes only between rounds.</summary>
    bool IsPresent(int radio) => true;

    /// <summary>The transmit channels are counted in the order of these reports, and node k sends on channel k mod T.</summary>
    RadioReport[] Tune(double carrierHz, double sampleRateHz);

    /// <summary>
    /// Turns each transmit channel down from its gain as tuned. Returns what its analog gain made of that; the rest is taken
    /// off its samples.
    /// </summary>
    double[] ChangeGains(double[] changesDb);

    /// <summary>Starts the continuous streams that are not running. True if there was one.</summary>
    /// <exception cref="Devices.DeviceFaultException">A stream does not reach its rate.</exception>
    Task<bool> StartStreams(CancellationToken cancellation);

    /// <summary>Ends the continuous streams for good, and reports on all radios as they then are.</summary>
    RadioReport[] FallBackToBursts();

    long ReadClockTicks(int radio);

    /// <summary>Null when the radio cannot tell.</summary>
    bool? ReadReferenceLock(int radio);

    GroupReport[] Open(IReadOnlyList<OpenGrant> grants);

    ResidualReport[] Update(IReadOnlyList<UpdateGrant> grants);

    void Close(IReadOnlyList<CloseGrant> grants);

    /// <summary>
    /// A radio sends all its grants of one call as one stretch of samples. The task ends when every burst's fate is known, and no
    /// other call waits for it.
    /// </summary>
    Task<BurstReport[]> Send(IReadOnlyList<BurstGrant> grants, CancellationToken cancellation);

    /// <summary>Hands the radios no more of any burst. Safe from any thread.</summary>
    void StopTransmitting();
}
