using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Emulation;

/// <summary>When a continuous stream slips without a flag: once in every simulation.slip_every_s, at a random moment.</summary>
internal sealed class SlipSchedule(SimulationSettings simulation, LiveAir air, SeededRandom random)
{
    private long _periodTicks;
    private long _dueTicks = long.MaxValue;

    /// <summary>Begins a period at this tick.</summary>
    public void Restart(long ticks)
    {
        if (simulation.SlipEveryS is { } periodS)
        {
            (_periodTicks, _dueTicks) = (ticks, ticks + air.TicksIn(random.NextUniform(0, periodS)));
        }
    }

    /// <summary>The samples of a slip that is due by this tick, or 0.</summary>
    public int TakeDue(long ticks)
    {
        if (ticks < _dueTicks)
        {
            return 0;
        }

        Restart(_periodTicks + air.TicksIn(simulation.SlipEveryS!.Value));
        return DrawSamples();
    }

    public int DrawSamples() => 1 + random.NextIndex(simulation.LongestSlipSamples);
}
