using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Benches;

/// <summary>What must hold for the simulator's keys.</summary>
internal static class SimulationRules
{
    private const double MaxEchoSamples = 256;

    public static BenchRule[] Of(BenchSettings bench)
    {
        var (radio, nodes, simulation) = (bench.Radio, bench.Nodes, bench.Simulation);
        var elementCount = bench.Irs.Rows * bench.Irs.Columns;
        var transmitterCount = nodes.TransmitterCount;
        var transmitters = Invariant($"the {transmitterCount} {(transmitterCount == nodes.Count ? "nodes" : "transmitters")}");
        return
        [
            new(
                simulation.NodeXM is not [var nearest, var furthest] || nearest > furthest,
                "simulation.node_x_m must be [least, most]",
                "simulation.node_x_m"
            ),
            new(
                simulation.NodeYM is not [var left, var right] || left > right,
                "simulation.node_y_m must be [least, most]",
                "simulation.node_y_m"
            ),
            new(
                simulation.ReceiverAtM is not [>= 0.1, _],
                "simulation.receiver_at_m must be [x, y] with x at least 0.1",
                "simulation.receiver_at_m"
            ),
            new(
                8 * simulation.DelaySpreadS * radio.SampleRateHz > MaxEchoSamples,
                "the simulated echoes are limited to 256 samples",
                "simulation.delay_spread_s"
            ),
            new(
                simulation.DeadElements.Any(element => element >= elementCount),
                Invariant($"simulation.dead_elements must be below {elementCount}"),
                "simulation.dead_elements"
            ),
            new(
                simulation.DeadAntennas.Except(bench.Receiver.AntennaChannels).Any(),
                "simulation.dead_antennas must be among receiver.channels",
                "simulation.dead_antennas"
            ),
            new(
                simulation.CarrierOffsetsHz.Length > transmitterCount,
                $"simulation.carrier_offsets_hz lists more than {transmitters}",
                "simulation.carrier_offsets_hz"
            ),
            new(
                simulation.ClockOffsetsPpm.Length > transmitterCount,
                $"simulation.clock_offsets_ppm lists more than {transmitters}",
                "simulation.clock_offsets_ppm"
            ),
            new(
                simulation.PathGainsDb.Length > transmitterCount,
                $"simulation.path_gains_db lists more than {transmitters}",
                "simulation.path_gains_db"
            ),
            new(
                simulation.LateNode >= transmitterCount,
                $"simulation.late_node must be one of {transmitters}, counted from 0",
                "simulation.late_node"
            ),
            new(
                simulation.SilentNode >= transmitterCount,
                $"simulation.silent_node must be one of {transmitters}, counted from 0",
                "simulation.silent_node"
            ),
            new(
                simulation.MovedNode >= transmitterCount,
                $"simulation.moved_node must be one of {transmitters}, counted from 0",
                "simulation.moved_node"
            ),
            new(
                simulation is { Channels: not null, MovedNode: not null },
                "simulation.moved_node needs the simulated room: simulation.channels holds one place for each node",
                "simulation.moved_node"
            ),
            new(
                simulation is { Channels: not null, AgeingTimeS: not null },
                "simulation.ageing_time_s needs the simulated room: simulation.channels holds one moment",
                "simulation.ageing_time_s"
            ),
            new(simulation.PathExponents.Length != 3, "simulation.path_exponents needs three values", "simulation.path_exponents"),
            new(simulation.RicianFactors.Length != 3, "simulation.rician_factors needs three values", "simulation.rician_factors"),
        ];
    }
}
