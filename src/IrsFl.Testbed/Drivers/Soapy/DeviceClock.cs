using System.Diagnostics;

namespace IrsFl.Testbed.Drivers.Soapy;

/// <summary>A radio's time without a round trip for each look: a recent reading, carried on by the computer's clock.</summary>
internal sealed class DeviceClock(SoapyDevice device)
{
    // Two clocks that differ by 500 ppm part by 50 us in this time.
    private const long LifeNs = 100_000_000;

    // A reading lags by up to its round trip, so a slower one is tried again.
    private const long QuickTripNs = 500_000;
    private const int MostTries = 3;

    // A new reading that is less far behind the last answer holds the time still, rather than turn it back.
    private const long JitterNs = 2_000_000;
    private static readonly long Origin = Stopwatch.GetTimestamp();
    private volatile Reading? _reading;
    private long _lastReadNs;
    private long _lastAnswerNs;

    private sealed record Reading(long OffsetNs, long ExpiryNs);

    public long NowNs
    {
        get
        {
            var reading = _reading is { } recent && ComputerNs < recent.ExpiryNs ? recent : device.Call(Read);
            var nowNs = ComputerNs + reading.OffsetNs;
            var lastNs = Volatile.Read(ref _lastAnswerNs);
            nowNs = lastNs - nowNs is > 0 and < JitterNs ? lastNs : nowNs;
            Volatile.Write(ref _lastAnswerNs, nowNs);
            return nowNs;
        }
    }

    private static long ComputerNs => Stopwatch.GetElapsedTime(Origin).Ticks * TimeSpan.NanosecondsPerTick;

    /// <summary>Makes the next look ask the radio, whose time may have jumped.</summary>
    public void Forget() => _reading = null;

    private Reading Read()
    {
        var (offsetNs, tripNs, timeNs) = (long.MinValue, long.MaxValue, 0L);
        for (var tries = 0; tries < MostTries && tripNs > QuickTripNs; tries++)
        {
            var askedNs = ComputerNs;
            timeNs = device.ReadTimeNs("");
            // Counted from the answer's arrival, the time is never ahead.
            var answeredNs = ComputerNs;
            offsetNs = Math.Max(offsetNs, timeNs - answeredNs);
            tripNs = answeredNs - askedNs;
        }

        // A clock that stands still is not carried on.
        var isRunning = Interlocked.Exchange(ref _lastReadNs, timeNs) != timeNs;
        return _reading = new Reading(offsetNs, isRunning ? ComputerNs + LifeNs : 0);
    }
}
