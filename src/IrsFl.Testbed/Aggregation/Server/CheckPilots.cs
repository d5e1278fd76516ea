using System.Numerics;
using System.Text.Json.Serialization;
using IrsFl.Testbed.Link;
using IrsFl.Testbed.Modem;

namespace IrsFl.Testbed.Aggregation.Server;

/// <summary>Before and after the data, each node sends equalised pilots alone. They arrive as a known symbol, or something is wrong.</summary>
/// <param name="Amplitudes">What each node's pilots should arrive at; 0 for a node that sends no data.</param>
/// <param name="Repeats">Symbols in each node's slot.</param>
/// <param name="EstimateNoisePower">The noise in the sounding that the equalisers came from.</param>
/// <param name="ToleranceRadians">The error allowed beyond noise, as a phase.</param>
internal sealed record CheckPilots(double[] Amplitudes, int Repeats, double EstimateNoisePower, double ToleranceRadians)
{
    private const double NoiseSigmas = 4;
    private const double WantedSlotSnr = 400;
    private const int MaxRepeats = 32;

    /// <summary>The symbols at one end of the burst.</summary>
    [JsonIgnore]
    public int SymbolCount => Amplitudes.Length * Repeats;

    /// <summary>Enough symbols to see the weakest node's phase to a few degrees.</summary>
    public static int RepeatsFor(double weakestCellSnr, int cellCount) =>
        (int)Math.Clamp(Math.Ceiling(WantedSlotSnr / (weakestCellSnr * cellCount)), 1, MaxRepeats);

    /// <summary>Throws, naming the node and the cause, or returns the nodes' rms phase error at the burst's end.</summary>
    public double Verify(Complex[] cells, double noisePower, OfdmGrid grid, int[] subcarriers)
    {
        var pilot = Pilots.Symbol(grid);
        var tailSymbol = (cells.Length / grid.SubcarrierCount) - SymbolCount;
        int[] ordered = [.. subcarriers.Order()];
        Slot Read(int node, int firstSymbol) =>
            new(
                [
                    .. ordered.Select(j =>
                        Enumerable
                            .Range(firstSymbol + (node * Repeats), Repeats)
                            .Aggregate(Complex.Zero, (sum, symbol) => sum + cells[(symbol * grid.SubcarrierCount) + j])
                        / (pilot[j] * Amplitudes[node] * Repeats)
                    ),
                ],
                ((noisePower / Repeats) + (EstimateNoisePower * grid.SubcarrierCount / ordered.Length))
                    / Math.Pow(Amplitudes[node], 2)
            );

        var nodes = Enumerable
            .Range(0, Amplitudes.Length)
            .Where(node => Amplitudes[node] > 0)
            .Select(node => (Node: node, Head: Read(node, 0), Tail: Read(node, tailSymbol)))
            .ToArray();
        var failed = nodes.Where(node => !Passes(node.Head, grid) || !Passes(node.Tail, grid)).ToArray();
        if (failed is not [])
        {
            // A late node spills into its neighbour's slot, so the one whose own pilots are furthest off is named.
            var (node, head, tail) = failed.MaxBy(node => (node.Head.Gain - 1).Magnitude + (node.Tail.Gain - 1).Magnitude);
            throw Capture.Failed(Invariant($"The check pilots show that node {node} {Describe(head, tail, grid, ordered)}."));
        }

        return Math.Sqrt(nodes.Select(node => Math.Pow(node.Tail.Gain.Phase, 2)).DefaultIfEmpty().Average());
    }

    private bool Passes(Slot slot, OfdmGrid grid) =>
        (slot.Gain - 1).Magnitude <= ToleranceRadians + (NoiseSigmas * Math.Sqrt(slot.NoisePower / slot.Ratios.Length))
        && IsFlat(slot, grid);

    private bool IsFlat(Slot slot, OfdmGrid grid) =>
        slot.Power - slot.Gain.Power()
        <= Capture.NoiseCeiling(slot.NoisePower, slot.Ratios.Length, grid.SubcarrierCount)
            + (ToleranceRadians * ToleranceRadians);

    private string Describe(Slot head, Slot tail, OfdmGrid grid, int[] subcarriers)
    {
        var worse = Passes(head, grid) ? tail : head;
        var slope = Enumerable
            .Range(1, subcarriers.Length - 1)
            .Where(i => grid.Bin(subcarriers[i]) - grid.Bin(subcarriers[i - 1]) == 1)
            .Aggregate(Complex.Zero, (sum, i) => sum + (worse.Ratios[i] * Complex.Conjugate(worse.Ratios[i - 1])));
        var delaySamples = -slope.Phase * grid.FftSize / Math.Tau;
        var undelayed = new Slot(
            [.. worse.Ratios.Select((ratio, i) => ratio * Units.Phasor(-slope.Phase * grid.Bin(subcarriers[i])))],
            worse.NoisePower
        );
        var turn = (tail.Gain * Complex.Conjugate(head.Gain)).Phase;
        return worse.Power - worse.NoisePower < 0.25 ? "was silent, or far off its time"
            : !IsFlat(worse, grid) && IsFlat(undelayed, grid) && Math.Abs(delaySamples) > 0.1
                ? Invariant($"was about {Math.Abs(delaySamples):F1} samples {(delaySamples > 0 ? "late" : "early")}")
            : Math.Abs(turn) > ToleranceRadians
                ? Invariant($"turned by {double.RadiansToDegrees(turn):F0} degrees during the burst, as with a carrier offset")
            : Math.Abs(worse.Gain.Phase) > ToleranceRadians / 2
                ? Invariant($"was {double.RadiansToDegrees(worse.Gain.Phase):F0} degrees out of phase")
            : Invariant($"arrived distorted or at the wrong level ({Units.ToDb(worse.Gain.Power()):F1} dB)");
    }

    // What arrived over what should have, on each subcarrier, and the noise in that ratio.
    private sealed record Slot(Complex[] Ratios, double NoisePower)
    {
        public Complex Gain { get; } = Ratios.Aggregate(Complex.Add) / Ratios.Length;

        public double Power { get; } = Units.Energy(Ratios) / Ratios.Length;
    }
}
