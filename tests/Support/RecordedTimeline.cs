using System.Diagnostics;
using IrsFl.Testbed.Emulation;

namespace IrsFl.TestSupport;

/// <summary>Keeps a scanner's switches. Its time is a clock's, or without one stands still until it is moved.</summary>
internal sealed class RecordedTimeline : ISwitchTimeline
{
    public Stopwatch? Clock { get; init; }

    public double NowS
    {
        get => Clock?.Elapsed.TotalSeconds ?? field;
        set;
    }

    public List<(double TimeS, byte[] States)> Switches { get; } = [];

    public void SwitchAt(double timeS, byte[] states)
    {
        Switches.RemoveAll(step => step.TimeS >= timeS);
        Switches.Add((timeS, states));
    }
}
