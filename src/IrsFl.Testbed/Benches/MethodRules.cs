using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Benches;

/// <summary>What must hold for the keys of aggregation and its bounds.</summary>
internal static class MethodRules
{
    private const long MaxBurstSamplesOfAllNodes = 1L << 27;

    public static BenchRule[] Of(BenchSettings bench)
    {
        var (radio, nodes, bounds) = (bench.Radio, bench.Nodes, bench.Bounds);
        var isLab = bench.Base != BenchBase.Paper;
        var longestBurstSymbols = Math.Max(
            bench.Aggregation.MaxBurstSymbols + (2 * nodes.Count),
            Math.Max(bench.Calibration.PilotSymbols, 8 * nodes.Count)
        );
        double?[] constants = [bounds.Mu, bounds.Rho, bounds.Gamma1, bounds.Gamma2, bounds.InitialGap];
        return
        [
            new(
                isLab
                    && (long)Math.Max(nodes.Count, bench.Receiver.AntennaCount)
                        * longestBurstSymbols
                        * (radio.FftSize + radio.PrefixSamples)
                        > MaxBurstSamplesOfAllNodes,
                Invariant($"a burst is limited to {MaxBurstSamplesOfAllNodes} samples over all nodes, or antennas"),
                "aggregation.max_burst_symbols calibration.pilot_symbols radio.fft_size"
            ),
            new(
                constants.Count(constant => constant is null) is > 0 and < 5,
                "[bounds] needs all five constants",
                "bounds.mu bounds.rho bounds.gamma1 bounds.gamma2 bounds.initial_gap"
            ),
            new(bounds.Mu > bounds.Rho, "bounds.mu cannot be above bounds.rho", "bounds.mu"),
            new(TotalProblem(bench) is not null, $"aggregation.total: {TotalProblem(bench)}", "aggregation.total nodes.count"),
        ];
    }

    private static string? TotalProblem(BenchSettings bench)
    {
        try
        {
            AggregatorFactory.SchemeOf(bench);
            return null;
        }
        catch (InvalidInputException impossible)
        {
            return impossible.Message.TrimEnd('.');
        }
    }
}
