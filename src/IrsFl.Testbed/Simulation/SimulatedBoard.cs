using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Simulation;

/// <summary>
/// The board on the simulator's clock. Setting a pattern, and each of a scan's three calls, takes the switching time.
/// </summary>
internal sealed class SimulatedBoard(SimulatedBench owner, BenchSettings bench) : IScanningBoard
{
    private byte[] _pattern = new byte[bench.Irs.Rows * bench.Irs.Columns];
    private PatternScan? _scan;
    private long _scanEndTicks;

    public IrsDescription Description { get; } = new("simulated board", bench.Irs.Rows, bench.Irs.Columns, owner.Air.StateCount);

    /// <summary>Those of the emulated link board.</summary>
    public ScanLimits? ScanLimits { get; } =
        bench.Simulation.BoardScans ? new ScanLimits(ShortestDwellS: 300e-6, SettlingS: 100e-6) : null;

    private long CallTicks => (long)(bench.Simulation.SwitchingTimeS * bench.Radio.SampleRateHz);

    public void SetPattern(ReadOnlySpan<byte> states, CancellationToken cancellation)
    {
        cancellation.ThrowIfCancellationRequested();
        PatternCodec.Check(states, Description);
        _pattern = [.. states];
        _scan = null;
        owner.ClockTicks += CallTicks;
        if (owner.HasCapturesQueued)
        {
            owner.Air.SetPatternAt(owner.ClockTicks, states);
        }
        else
        {
            owner.Air.SetPattern(states);
        }
    }

    public byte[] ReadPattern(CancellationToken cancellation) => [.. _pattern];

    public void LoadScan(PatternScan scan, CancellationToken cancellation)
    {
        cancellation.ThrowIfCancellationRequested();
        if (ScanLimits is null || !scan.Suits(Description, ScanLimits))
        {
            throw new DeviceFaultException(DeviceFault.Unsupported, "The simulated board cannot run this scan.");
        }

        // This ends a scan that is still running.
        owner.Air.SetPatternAt(owner.ClockTicks, _pattern);
        _scan = scan;
        owner.ClockTicks += CallTicks;
    }

    public void StartScan(double delayS, CancellationToken cancellation)
    {
        cancellation.ThrowIfCancellationRequested();
        var scan = _scan ?? throw new InvalidOperationException("No scan is loaded.");
        var startTicks =
            owner.ClockTicks + new SeededRandom(bench.Seed, "scan start", owner.ClockTicks).NextUniform(0, CallTicks);
        var ticksPerS = bench.Radio.SampleRateHz / (1 + (bench.Simulation.BoardClockPpm * 1e-6));
        long TicksOf(int step) => (long)(startTicks + ((delayS + (step * scan.DwellS)) * ticksPerS));
        for (var step = 0; step < scan.StepCount; step++)
        {
            owner.Air.SetPatternAt(TicksOf(step), scan.PatternAt(step));
        }

        _pattern = [.. scan.Reference];
        _scanEndTicks = TicksOf(scan.StepCount);
        owner.ClockTicks += CallTicks;
    }

    public void ConfirmScan(CancellationToken cancellation)
    {
        cancellation.ThrowIfCancellationRequested();
        owner.ClockTicks = Math.Max(owner.ClockTicks, _scanEndTicks) + CallTicks;
    }

    public void Dispose()
    {
        // Nothing is held.
    }
}
