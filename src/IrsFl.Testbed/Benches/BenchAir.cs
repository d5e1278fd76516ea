using IrsFl.Testbed.Experiments;
using IrsFl.Testbed.Simulation;

namespace IrsFl.Testbed.Benches;

/// <summary>The simulated air that a bench describes, for the simulator and the emulator alike.</summary>
internal static class BenchAir
{
    /// <summary>Transmitters for which <paramref name="radioOf"/> gives one number share a crystal; -1 is the receiver's.</summary>
    public static SimulatedAir Create(Bench bench, Func<int, int>? radioOf = null) => new(bench.Settings, bench.Profile, radioOf);
}
