using IrsFl.Testbed.Link;

namespace IrsFl.Testbed.Calibration;

/// <summary>
/// The soundings of many patterns as slots, a switch of the board apart. A slot is granted before it is known which pattern it
/// will meet: the board is set as each ends, and a slot counts only if the radios' clock shows that its pattern was in place from
/// its start. A switch that takes longer than usual so costs a slot, and spoils none.
/// </summary>
internal sealed class PatternSlots(BenchControl control, PatternSweep sweep, SwitchTimes switches, int symbolCount) : ISlotSource
{
    private readonly RadioLink _link = control.Link;

    // The slots that have been handed out, and have not come back for good.
    private int _outstanding;
    private long _inPlaceTicks = long.MinValue;

    public bool HasNext => _outstanding < sweep.MissingCount;

    public bool IsReady => sweep.Next is { } next && control.Holds(sweep.Patterns[next]);

    public long GapTicks => sweep.IsOnePattern ? 0 : switches.GapTicks(symbolCount);

    public void Prepare(CancellationToken cancellation)
    {
        control.Csi.Acquire(cancellation);
        sweep.ForgetUnconfirmed();
        Show(sweep.Next, _link.Radios.NowTicks, cancellation);
    }

    public ISlot Next()
    {
        _outstanding++;
        return new Slot(this);
    }

    private void Show(int? index, long fromTicks, CancellationToken cancellation)
    {
        if (index is { } next && !control.Holds(sweep.Patterns[next]))
        {
            control.Show(sweep.Patterns[next], cancellation);
            var nowTicks = _link.Radios.NowTicks;
            switches.Add(nowTicks - fromTicks);
            _inPlaceTicks = nowTicks + _link.TicksIn(RadioSet.ClockAgeS);
        }
    }

    // Returns the pattern that was in place throughout, if any; and sets the one after it.
    private int? End(long startTicks, CancellationToken cancellation)
    {
        if (!IsReady || startTicks < _inPlaceTicks)
        {
            _outstanding--;
            return null;
        }

        var index = sweep.Next!.Value;
        Show(sweep.After(index), startTicks + Modem.Framing.SampleCount(_link.Grid, symbolCount), cancellation);
        return index;
    }

    private void Receive(int index, ReceivedBurst burst)
    {
        var sounding = Sounding.Read(_link, burst, 0, symbolCount);
        _link.Account.SoundingCount++;
        sweep.Keep(index, sounding);
        _outstanding--;
    }

    private sealed class Slot(PatternSlots owner) : ISlot
    {
        private int? _index;

        public SlotPlan Plan() => owner.Plan();

        public bool End(long startTicks, CancellationToken cancellation) => (_index = owner.End(startTicks, cancellation)) is not null;

        public void Receive(ReceivedBurst? burst, CancellationToken cancellation) => owner.Receive(_index!.Value, burst!);
    }

    private SlotPlan Plan() => Sounding.Plan(PatternSounder.Purpose, [.. Enumerable.Range(0, _link.TransmitterCount)], symbolCount);
}
