using IrsFl.Testbed.Link;
using IrsFl.Testbed.Link.Slots;
using IrsFl.Testbed.Modem;

namespace IrsFl.Testbed.Calibration;

/// <summary>
/// The soundings of many patterns as slots, a switch of the board apart. A slot is granted before it is known which pattern it
/// will meet. The board is set as each slot ends, and a slot counts only if the radios' clock shows that its pattern was in place
/// from its start. So a switch that takes longer than usual costs a slot, and spoils none.
/// </summary>
internal sealed class PatternSlots(BenchControl control, PatternQueue patterns, SwitchTimes switches, int symbolCount) : ISlotSource
{
    private readonly RadioLink _link = control.Link;
    private readonly int _sampleCount = Framing.SampleCount(control.Link.Grid, symbolCount);

    // The slots that wait or are in flight, each of which will take one pattern.
    private int _comingCount;
    private long _inPlaceTicks = long.MinValue;

    public bool HasNext => _comingCount < patterns.Count;

    public bool IsReady => patterns.Next is { } next && control.Holds(next);

    public long GapTicks => switches.GapTicks(_sampleCount);

    public void Prepare(CancellationToken cancellation)
    {
        control.Csi.Acquire(cancellation);
        patterns.RepeatIfLost();
        ShowNext(_link.Radios.NowTicks, cancellation);
    }

    public ISlot Next()
    {
        _comingCount++;
        return new Slot(this, patterns, symbolCount);
    }

    private void ShowNext(long fromTicks, CancellationToken cancellation)
    {
        if (patterns.Next is { } next && !control.Holds(next))
        {
            control.Show(next, cancellation);
            var nowTicks = _link.Radios.NowTicks;
            switches.Add(nowTicks - fromTicks);
            _inPlaceTicks = nowTicks + _link.TicksIn(_link.ClockAgeS);
        }
    }

    private sealed class Slot(PatternSlots owner, PatternQueue patterns, int symbolCount) : ISlot
    {
        private bool _hasEnded;
        private int? _index;

        public SlotPlan Plan() =>
            Sounding.Plan(PatternSounder.Purpose, [.. Enumerable.Range(0, owner._link.TransmitterCount)], symbolCount);

        public bool End(long startTicks, CancellationToken cancellation)
        {
            owner._comingCount--;
            _hasEnded = true;
            if (!owner.IsReady || startTicks < owner._inPlaceTicks)
            {
                return false;
            }

            _index = patterns.Take();
            owner.ShowNext(startTicks + owner._sampleCount, cancellation);
            return true;
        }

        public void Receive(ReceivedBurst? burst, CancellationToken cancellation)
        {
            owner._link.Account.SoundingCount++;
            patterns.Keep(_index!.Value, Sounding.Read(owner._link, burst!, 0, symbolCount));
        }

        public void Requeue()
        {
            if (_index is { } index)
            {
                patterns.PutBack(index);
            }

            owner._comingCount += _hasEnded ? 1 : 0;
            (_hasEnded, _index) = (false, null);
        }
    }
}

/// <summary>How long the board's last switches took, and the gap between soundings that suits them.</summary>
internal sealed class SwitchTimes(RadioLink link)
{
    private const int RememberedCount = 48;
    private const double SpareS = 0.0002;
    private readonly Queue<double> _ticks = [];

    public void Add(long ticks)
    {
        _ticks.Enqueue(Math.Max(0, ticks));
        if (_ticks.Count > RememberedCount)
        {
            _ticks.Dequeue();
        }
    }

    /// <summary>
    /// The gap with which those switches would have been done soonest, when each that overruns it takes more periods.
    /// </summary>
    public long GapTicks(int slotSamples)
    {
        double TotalTicks(double allowance) =>
            _ticks.Sum(ticks => Math.Ceiling((ticks + slotSamples) / (allowance + slotSamples)) * (allowance + slotSamples));
        return (long)(_ticks.Count > 0 ? _ticks.MinBy(TotalTicks) : link.LeadTicks) + link.TicksIn(link.ClockAgeS + SpareS);
    }
}
