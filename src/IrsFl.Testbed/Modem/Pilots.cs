using System.Numerics;

namespace IrsFl.Testbed.Modem;

internal static class Pilots
{
    /// <summary>Unit cells with quadratic phase (a chirp), whose waveform has low peaks.</summary>
    public static Complex[] Symbol(OfdmGrid grid) =>
        [
            .. Enumerable
                .Range(0, grid.SubcarrierCount)
                .Select(j => Units.Phasor(Math.PI * Math.Pow(grid.Bin(j), 2) / (grid.SubcarrierCount + 1))),
        ];

    /// <summary>The symbols over which the nodes' cover codes are orthogonal.</summary>
    public static int CodeLength(int nodeCount) => (int)BitOperations.RoundUpToPowerOf2((uint)nodeCount);

    /// <summary>
    /// A node's Walsh code, +1 or -1 on each symbol, times an irregular sequence that all nodes share. Without that, a node
    /// that is late would repeat its error in every symbol, and the error would pass for its channel.
    /// </summary>
    public static int Cover(int node, int symbol) =>
        1 - (2 * ((BitOperations.PopCount((uint)(node & symbol)) + BitOperations.PopCount((uint)symbol * 0x9E3779B9)) & 1));
}
