using IrsFl.Testbed.Experiments;
using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Benches;

/// <summary>A run or sweep that version 0.1.0 began must go on in the same room, although defaults have changed since.</summary>
internal static class FirstRelease
{
    private const string AngleDependence = "simulation.angle_dependence";

    /// <summary>For a run folder's bench file, which lists every key that its version knew.</summary>
    public static Bench PinIfItWrote(Bench stored) => stored.Sets(AngleDependence) ? stored : Pin(stored);

    /// <summary>The bench with that version's defaults.</summary>
    public static Bench Pin(Bench bench)
    {
        if (bench.Settings.Base == BenchBase.Paper)
        {
            return bench;
        }

        var pinned = bench.With($"{AngleDependence}=false");
        return bench.IsSimulated && !bench.Sets("radio.lead_time_s") ? pinned.With("radio.lead_time_s=0.005") : pinned;
    }
}
