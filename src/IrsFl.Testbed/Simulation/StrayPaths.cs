using System.Numerics;
using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Simulation;

/// <summary>
/// The paths that no room has by itself: off a person who walks, and within a radio that both sends and receives.
/// </summary>
internal sealed class StrayPaths(BenchSettings bench, double[] offsetsHz)
{
    // The walker's path stands still for this share of a Doppler cycle, which is true to -43 dB of that path.
    private const double HeldCycles = 1.0 / 256;

    // A detour of up to 15 m.
    private const double LongestDetourS = 50e-9;
    private readonly SimulationSettings _simulation = bench.Simulation;

    /// <summary>How long these paths stay the same; null for ever.</summary>
    public long? HeldTicks =>
        _simulation.WalkerDb is null
            ? null
            : (long)Math.Ceiling(HeldCycles / _simulation.WalkerDopplerHz * bench.Radio.SampleRateHz);

    /// <summary>The phase step along the row of antennas, for a plane wave from a random direction.</summary>
    public static double CyclesPerAntenna(long seed, string source, long index) =>
        new SeededRandom(seed, $"direction of {source}", index).NextUniform(-0.5, 0.5);

    /// <summary>Adds them to a response, whose power has this mean over fades and patterns.</summary>
    public void AddTo(Complex[] response, Route route, double meanPower, long ticks)
    {
        var (transmitter, antenna, _) = route;
        if (_simulation.WalkerDb is { } walkerDb)
        {
            var random = new SeededRandom(bench.Seed, "walker", transmitter);
            var dopplerHz = _simulation.WalkerDopplerHz * (random.NextIndex(2) == 0 ? 1 : -1);
            var cycles =
                random.NextDouble()
                + (dopplerHz * ticks / bench.Radio.SampleRateHz)
                + (antenna * CyclesPerAntenna(bench.Seed, "walker", transmitter));
            Add(response, meanPower * Units.PowerFromDb(walkerDb), cycles, random.NextUniform(0, LongestDetourS));
        }

        if (_simulation.SelfLeakageDb is { } leakageDb && transmitter == 0)
        {
            var cycles = new SeededRandom(bench.Seed, SeededRandom.AtAntenna("self leakage", antenna)).NextDouble();
            Add(response, meanPower * Units.PowerFromDb(leakageDb), cycles, 0);
        }
    }

    private void Add(Complex[] response, double power, double cycles, double delayS)
    {
        for (var i = 0; i < response.Length; i++)
        {
            response[i] += Math.Sqrt(power) * Units.Phasor(Math.Tau * (cycles - (offsetsHz[i] * delayS)));
        }
    }
}
