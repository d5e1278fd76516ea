namespace IrsFl.Testbed.Devices;

/// <summary>
/// A board that may be able to scan: to step through patterns on its own clock, which is not the radios'. Load a scan, start it,
/// and make no other call until <see cref="ConfirmScan"/>: setting a pattern ends it, and reading one can delay its steps.
/// </summary>
internal interface IScanningBoard : IIrsBoard
{
    /// <summary>Null if this board cannot scan.</summary>
    ScanLimits? ScanLimits { get; }

    /// <summary>Does the slow part of starting. The elements keep their states.</summary>
    /// <exception cref="DeviceFaultException">The board cannot scan so, did not answer, or has restarted.</exception>
    void LoadScan(PatternScan scan, CancellationToken cancellation);

    /// <summary>
    /// Starts the loaded scan, in one round trip. Its first step comes the delay after some moment between this call and its
    /// return. May be called again, until a pattern is set.
    /// </summary>
    /// <exception cref="DeviceFaultException">The scan may not have started.</exception>
    void StartScan(double delayS, CancellationToken cancellation);

    /// <summary>Waits for the scan's end, and returns if every step was latched on time. The board then holds the reference.</summary>
    /// <exception cref="DeviceFaultException">
    /// <see cref="DeviceFault.PatternLost"/> after a restart or a scan cut short; <see cref="DeviceFault.Late"/> if a step was
    /// later than <see cref="PatternScan.ToleratedLatenessS"/>.
    /// </exception>
    void ConfirmScan(CancellationToken cancellation);
}

/// <summary>How fast a board scans.</summary>
/// <param name="ShortestDwellS">The least time from one step to the next.</param>
/// <param name="SettlingS">How much of each dwell passes before the elements have settled.</param>
internal sealed record ScanLimits(double ShortestDwellS, double SettlingS)
{
    public const double LongestDwellS = 1;
    public const double LongestDelayS = 10;

    /// <summary>The board must first answer, and make its first pattern.</summary>
    public double ShortestDelayS => 0.002 + ShortestDwellS;
}
