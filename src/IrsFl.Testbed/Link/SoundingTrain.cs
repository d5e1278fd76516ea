using IrsFl.Testbed.Devices;

namespace IrsFl.Testbed.Link;

/// <summary>
/// Sounds several patterns for one lead time. The pilots are scheduled as a train, a switch apart, and the board is set between
/// them. A burst counts only if the radios' clock shows that the board confirmed its pattern before it, and was left alone until
/// its end. A switch that takes longer than usual so costs a burst, and spoils none.
/// </summary>
internal sealed class SoundingTrain(BenchControl control, string purpose)
{
    // The radios' clocks are predicted across a train, and a fault anywhere voids all of it.
    private const double LongestS = 1;
    private const double LongestOnSharedClockS = 2;
    private const double SpareS = 0.0002;

    // The receiver is told of each capture after the one before. That is a short command, and no samples.
    private const double LeastGapPerLeadTime = 0.4;
    private const int RememberedSwitches = 48;
    private readonly RadioLink _link = control.Link;
    private readonly Queue<double> _switchesTicks = [];

    /// <summary>From one burst of the last train to the next; null before the first.</summary>
    public double? PeriodS { get; private set; }

    /// <summary>Sounds as many of the patterns, from the first on, as fit into one train. A sounding that failed its checks is null.</summary>
    /// <exception cref="DeviceFaultException">A radio or the board failed, so none counts.</exception>
    public Sounding?[] Take(IReadOnlyList<byte[]> patterns, int symbolCount, CancellationToken cancellation)
    {
        control.Acquisition.Ensure(cancellation);
        if (_switchesTicks.Count == 0)
        {
            Show(patterns[0], _link.Radios.NowTicks, cancellation);
        }

        var pilots = new CodedPilots(_link.Grid, [.. Enumerable.Range(0, _link.TransmitterCount)], symbolCount);
        var burst = _link.MakeReady(purpose, symbolCount, pilots.Parts());
        var startTicks = Schedule(patterns.Count, burst.FrameSamples);
        var used = new List<int>();
        void Switch() => used.AddRange(ShowInTurn(patterns, startTicks, burst.FrameSamples, cancellation));
        var captures = _link.ExchangeTrain(burst, startTicks, Switch, cancellation);
        return [.. used.Select((slot, index) => Read(pilots, burst, captures[slot], patterns[index]))];
    }

    private long[] Schedule(int wanted, int frameSamples)
    {
        var switchTicks = AllowanceTicks(frameSamples);
        var leastGapTicks = LeastGapPerLeadTime * _link.GrownLeadTimeS * _link.SampleRateHz;
        var gapTicks = (long)Math.Max(leastGapTicks, switchTicks + ((RadioSet.ClockAgeS + SpareS) * _link.SampleRateHz));
        var periodTicks = frameSamples + gapTicks;
        PeriodS = periodTicks / _link.SampleRateHz;
        var fitting = (int)((_link.Radios.SharesClock ? LongestOnSharedClockS : LongestS) * _link.SampleRateHz / periodTicks);
        var firstTicks = Math.Max(_link.NextStartTicks, _link.Radios.NowTicks + gapTicks);
        var count = Math.Min(wanted, Math.Max(fitting, 1));
        return [.. Enumerable.Range(0, count).Select(slot => firstTicks + (slot * periodTicks))];
    }

    // The time for a switch with which the recent ones would have been done soonest, when each that overruns it takes more periods.
    private double AllowanceTicks(int frameSamples)
    {
        double TotalTicks(double allowance) =>
            _switchesTicks.Sum(ticks =>
                Math.Ceiling((ticks + frameSamples) / (allowance + frameSamples)) * (allowance + frameSamples)
            );
        return _switchesTicks.Count > 0 ? _switchesTicks.MinBy(TotalTicks) : _link.LeadTimeS * _link.SampleRateHz;
    }

    // Returns the burst during which each pattern was in place.
    private List<int> ShowInTurn(
        IReadOnlyList<byte[]> patterns,
        long[] startTicks,
        int frameSamples,
        CancellationToken cancellation
    )
    {
        var used = new List<int>();
        var freeTicks = _link.Radios.NowTicks;
        for (var slot = 0; slot < startTicks.Length; slot++)
        {
            var inPlaceTicks = Show(patterns[used.Count], freeTicks, cancellation);
            slot = Array.FindIndex(startTicks, slot, ticks => ticks >= inPlaceTicks);
            if (slot < 0)
            {
                break;
            }

            freeTicks = startTicks[slot] + frameSamples;
            _link.Radios.WaitUntil(freeTicks, cancellation);
            used.Add(slot);
        }

        return used;
    }

    // Returns a tick from which the pattern is surely in place.
    private long Show(byte[] pattern, long fromTicks, CancellationToken cancellation)
    {
        if (control.Holds(pattern))
        {
            return long.MinValue;
        }

        control.Show(pattern, cancellation);
        var nowTicks = _link.Radios.NowTicks;
        _switchesTicks.Enqueue(Math.Max(0, nowTicks - fromTicks));
        if (_switchesTicks.Count > RememberedSwitches)
        {
            _switchesTicks.Dequeue();
        }

        return nowTicks + (long)(RadioSet.ClockAgeS * _link.SampleRateHz);
    }

    private Sounding? Read(CodedPilots pilots, ReadyBurst burst, Capture capture, byte[] pattern)
    {
        try
        {
            return Sounding.Read(_link, pilots, _link.Accept(burst, capture, control.HexOf(pattern)), 0, pilots.PeriodSymbols);
        }
        catch (DeviceFaultException fault) when (fault.IsTransient)
        {
            _link.Recorder?.Reject(fault.Fault);
            control.NoteRepeat("A pattern of the calibration", fault);
            return null;
        }
    }
}
