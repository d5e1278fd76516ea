using System.Diagnostics;

namespace IrsFl.Testbed.Drivers.Soapy.Continuous;

/// <summary>
/// Tells when a new stream has filled its queues and runs at its rate: its count's lead over the computer's clock then stays the
/// same. A thread that wakes late sees less of a lead, so each window's highest counts.
/// </summary>
internal sealed class RateCheck(double sampleRateHz, int bufferSamples)
{
    // Together these notice a rate that is 2% off.
    private const double ShortestWindowS = 0.05;
    private const double ToleranceS = 0.001;
    private readonly double _windowS = Math.Max(ShortestWindowS, 2 * bufferSamples / sampleRateHz);
    private readonly long _startedTimestamp = Stopwatch.GetTimestamp();
    private (double TimeS, double CountS)? _windowStart;
    private (double TimeS, double CountS)? _firstWindowEnd;
    private double _leadS = double.NegativeInfinity;
    private double _earlierLeadS = double.NaN;

    /// <summary>The samples per second since the queues were filled, over the sample rate.</summary>
    public double RateShare { get; private set; }

    /// <summary>Takes the count as it is now.</summary>
    public bool IsSteadyAt(long countTicks)
    {
        var now = (TimeS: Stopwatch.GetElapsedTime(_startedTimestamp).TotalSeconds, CountS: countTicks / sampleRateHz);
        _leadS = Math.Max(_leadS, now.CountS - now.TimeS);
        _windowStart ??= now;
        if (now.TimeS - _windowStart.Value.TimeS < _windowS)
        {
            return false;
        }

        var since = _firstWindowEnd ?? _windowStart.Value;
        RateShare = (now.CountS - since.CountS) / (now.TimeS - since.TimeS);
        var isSteady = Math.Abs(_leadS - _earlierLeadS) <= ToleranceS;
        _firstWindowEnd ??= now;
        (_windowStart, _earlierLeadS, _leadS) = (now, _leadS, double.NegativeInfinity);
        return isSteady;
    }
}
