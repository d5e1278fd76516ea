using IrsFl.Testbed.Simulation;

namespace IrsFl.Testbed.Emulation;

/// <summary>Hands out a simulated stream's slips as an emulated one passes, so that each falls between two buffers.</summary>
internal sealed class SlipSchedule(SampleCount count)
{
    private long _passedSamples;

    /// <summary>How far the stream slips within its next so many samples.</summary>
    public long Pass(long samples)
    {
        var unslippedTicks = count.ToCrystalTicks(_passedSamples) + samples;
        _passedSamples += samples;
        return count.ToCrystalTicks(_passedSamples) - unslippedTicks;
    }
}
