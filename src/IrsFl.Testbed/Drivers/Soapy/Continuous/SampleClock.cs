using System.Diagnostics;

namespace IrsFl.Testbed.Drivers.Soapy.Continuous;

/// <summary>
/// A stream's count of samples as a clock. The count moves a buffer at a time, so the computer's clock carries it on in between,
/// and alone while the stream is stopped.
/// </summary>
internal sealed class SampleClock(double sampleRateHz, int bufferSamples, long startTicks)
{
    // Not a Lock, which allocates when threads first meet at it.
    private readonly object _gate = new();
    private long _countTicks = startTicks;
    private long _countedTimestamp = Stopwatch.GetTimestamp();
    private long _mostCarriedTicks = long.MaxValue;
    private long _leastTicks = startTicks;

    public long NowTicks
    {
        get
        {
            lock (_gate)
            {
                var carriedTicks = (long)(Stopwatch.GetElapsedTime(_countedTimestamp).TotalSeconds * sampleRateHz);
                return _leastTicks = Math.Max(_leastTicks, _countTicks + Math.Min(carriedTicks, _mostCarriedTicks));
            }
        }
    }

    /// <summary>
    /// A count that is behind the clock holds it still, unless it may go back. So it does not dip while a buffer passes in parts.
    /// </summary>
    public void Follow(long countTicks, bool mayGoBack = false)
    {
        lock (_gate)
        {
            _leastTicks = mayGoBack ? countTicks : NowTicks;
            (_countTicks, _countedTimestamp, _mostCarriedTicks) = (countTicks, Stopwatch.GetTimestamp(), bufferSamples);
        }
    }

    public void RunFree()
    {
        lock (_gate)
        {
            Follow(NowTicks);
            _mostCarriedTicks = long.MaxValue;
        }
    }
}
