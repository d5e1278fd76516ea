using System.Numerics;
using IrsFl.Testbed.Aggregation;
using IrsFl.Testbed.Planning;
using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Experiments;

/// <summary>What must hold between keys. Each rule names the keys that may be at fault, the likeliest first.</summary>
internal static class BenchRules
{
    private const double MaxEchoSamples = 256;
    private const long MaxBurstSamplesOfAllNodes = 1L << 27;

    public static IEnumerable<(string Problem, string[] Keys)> Broken(BenchSettings bench)
    {
        var (radio, nodes, irs, simulation, bounds) = (bench.Radio, bench.Nodes, bench.Irs, bench.Simulation, bench.Bounds);
        var (isLab, isSoapy, elementCount) = (
            bench.Base == BenchBase.Lab,
            radio.Driver == RadioDriver.Soapy,
            irs.Rows * irs.Columns
        );
        var longestBurstSymbols = Math.Max(
            bench.Aggregation.MaxBurstSymbols + (2 * nodes.Count),
            Math.Max(bench.Calibration.PilotSymbols, 8 * nodes.Count)
        );
        double?[] constants = [bounds.Mu, bounds.Rho, bounds.Gamma1, bounds.Gamma2, bounds.InitialGap];
        var perNode = Invariant($"the {nodes.Count} nodes");
        (bool IsBroken, string Problem, string Keys)[] rules =
        [
            (!BitOperations.IsPow2(radio.FftSize), "radio.fft_size must be a power of two", "radio.fft_size"),
            (
                isLab && radio.Subcarriers > radio.FftSize - 2,
                "radio.subcarriers must be at most radio.fft_size - 2",
                "radio.subcarriers radio.fft_size"
            ),
            (
                radio.PrefixSamples > radio.FftSize,
                "radio.prefix_samples must be at most radio.fft_size",
                "radio.prefix_samples radio.fft_size"
            ),
            (
                radio.CarrierHz < radio.SampleRateHz,
                "radio.carrier_hz must be above radio.sample_rate_hz",
                "radio.carrier_hz radio.sample_rate_hz"
            ),
            (
                elementCount > BenchSettings.MaxElements,
                Invariant($"the surface is limited to {BenchSettings.MaxElements} elements"),
                "irs.rows irs.columns"
            ),
            (
                (long)nodes.Count * radio.Subcarriers * elementCount > ChannelSet.MaxCascadeEntries,
                Invariant($"nodes x subcarriers x elements is limited to {ChannelSet.MaxCascadeEntries}"),
                "nodes.count radio.subcarriers irs.rows irs.columns"
            ),
            (
                isLab
                    && (long)nodes.Count * longestBurstSymbols * (radio.FftSize + radio.PrefixSamples)
                        > MaxBurstSamplesOfAllNodes,
                Invariant($"a burst is limited to {MaxBurstSamplesOfAllNodes} samples over all nodes"),
                "aggregation.max_burst_symbols calibration.pilot_symbols radio.fft_size"
            ),
            (
                isSoapy && (nodes.Devices is [] || bench.Receiver.Device is null),
                "real radios need nodes.devices and receiver.device",
                "radio.driver"
            ),
            (
                isSoapy && nodes.Devices.Length != nodes.Count,
                "nodes.count must equal the number of nodes.devices",
                "nodes.count nodes.devices"
            ),
            (
                nodes.Channels is not [] && nodes.Channels.Length != nodes.Count,
                $"nodes.channels needs a channel for each of {perNode}",
                "nodes.channels"
            ),
            (nodes.DelaySamples.Length > nodes.Count, $"nodes.delay_samples lists more than {perNode}", "nodes.delay_samples"),
            (
                nodes.DelaySamples.Any(delay => Math.Abs(delay) > radio.FftSize + radio.PrefixSamples),
                "nodes.delay_samples must each be within one symbol",
                "nodes.delay_samples"
            ),
            (
                isSoapy && nodes.GainDb > radio.MaxGainDb,
                "nodes.gain_db is above radio.max_gain_db",
                "nodes.gain_db radio.max_gain_db"
            ),
            (
                irs.Enabled && isSoapy != (irs.Driver != IrsDriver.Simulated),
                "the radios and the board must both be real or both simulated (or set irs.enabled = false)",
                "irs.driver radio.driver"
            ),
            (
                irs.Enabled && irs.Driver != IrsDriver.Simulated && irs.Ports is [],
                "a real board needs irs.ports",
                "irs.ports irs.driver"
            ),
            (
                irs.Ports.Length % (irs.TilesAcross ?? 1) != 0,
                "irs.ports must fill whole rows of irs.tiles_across boards",
                "irs.tiles_across"
            ),
            (
                simulation.NodeXM is not [var nearest, var furthest] || nearest > furthest,
                "simulation.node_x_m must be [least, most]",
                "simulation.node_x_m"
            ),
            (
                simulation.NodeYM is not [var left, var right] || left > right,
                "simulation.node_y_m must be [least, most]",
                "simulation.node_y_m"
            ),
            (
                simulation.ReceiverAtM is not [>= 0.1, _],
                "simulation.receiver_at_m must be [x, y] with x at least 0.1",
                "simulation.receiver_at_m"
            ),
            (
                8 * simulation.DelaySpreadS * radio.SampleRateHz > MaxEchoSamples,
                "the simulated echoes are limited to 256 samples",
                "simulation.delay_spread_s"
            ),
            (
                simulation.DeadElements.Any(element => element >= elementCount),
                Invariant($"simulation.dead_elements must be below {elementCount}"),
                "simulation.dead_elements"
            ),
            (
                simulation.CarrierOffsetsHz.Length > nodes.Count,
                $"simulation.carrier_offsets_hz lists more than {perNode}",
                "simulation.carrier_offsets_hz"
            ),
            (
                simulation.ClockOffsetsPpm.Length > nodes.Count,
                $"simulation.clock_offsets_ppm lists more than {perNode}",
                "simulation.clock_offsets_ppm"
            ),
            (
                simulation.LateNode >= nodes.Count,
                $"simulation.late_node must be one of {perNode}, counted from 0",
                "simulation.late_node"
            ),
            (
                simulation.SilentNode >= nodes.Count,
                $"simulation.silent_node must be one of {perNode}, counted from 0",
                "simulation.silent_node"
            ),
            (
                simulation.MovedNode >= nodes.Count,
                $"simulation.moved_node must be one of {perNode}, counted from 0",
                "simulation.moved_node"
            ),
            (simulation.PathExponents.Length != 3, "simulation.path_exponents needs three values", "simulation.path_exponents"),
            (simulation.RicianFactors.Length != 3, "simulation.rician_factors needs three values", "simulation.rician_factors"),
            (
                constants.Count(constant => constant is null) is > 0 and < 5,
                "[bounds] needs all five constants",
                "bounds.mu bounds.rho bounds.gamma1 bounds.gamma2 bounds.initial_gap"
            ),
            (bounds.Mu > bounds.Rho, "bounds.mu cannot be above bounds.rho", "bounds.mu"),
            (TotalProblem(bench) is not null, $"aggregation.total: {TotalProblem(bench)}", "aggregation.total nodes.count"),
        ];
        return rules.Where(rule => rule.IsBroken).Select(rule => (rule.Problem, rule.Keys.Split(' ')));
    }

    private static string? TotalProblem(BenchSettings bench)
    {
        try
        {
            Weighting.RuleFor(bench.Aggregation, bench.Nodes.Count);
            return null;
        }
        catch (InvalidInputException impossible)
        {
            return impossible.Message.TrimEnd('.');
        }
    }
}
