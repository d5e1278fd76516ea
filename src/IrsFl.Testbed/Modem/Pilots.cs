using System.Numerics;

namespace IrsFl.Testbed.Modem;

internal static class Pilots
{
    private static readonly Complex[] Quadrants = [Complex.One, Complex.ImaginaryOne, -Complex.One, -Complex.ImaginaryOne];

    /// <summary>Unit cells with quadratic phase (a chirp), whose waveform has low peaks.</summary>
    public static Complex[] Symbol(OfdmGrid grid) =>
        [
            .. Enumerable
                .Range(0, grid.SubcarrierCount)
                .Select(j => Units.Phasor(Math.PI * Math.Pow(grid.Bin(j), 2) / (grid.SubcarrierCount + 1))),
        ];

    /// <summary>Unit cells of random quadrant, which look like data to a radio and differ from symbol to symbol.</summary>
    public static Complex[] Scrambled(int cellCount, string purpose, params ReadOnlySpan<long> indices)
    {
        var random = new SeededRandom(0, purpose, indices);
        var cells = GC.AllocateUninitializedArray<Complex>(cellCount);
        foreach (ref var cell in cells.AsSpan())
        {
            cell = QuarterTurns(random.NextIndex(4));
        }

        return cells;
    }

    /// <summary>
    /// A node's pilots before and after a body. They differ in every slot, so a burst that strays into another shows.
    /// </summary>
    public static (Complex[] Head, Complex[] Tail) HeadAndTail(int cellCount, int node, long slotTicks) =>
        (Scrambled(cellCount, "head", node, slotTicks), Scrambled(cellCount, "tail", node, slotTicks));

    /// <summary>What a node sends after a burst to show that its stream has not slipped.</summary>
    public static Complex[] Sync(int cellCount, int node, long slotTicks) => Scrambled(cellCount, "sync", node, slotTicks);

    public static Complex QuarterTurns(int count) => Quadrants[count & 3];

    /// <summary>The symbols over which the nodes' cover codes are orthogonal.</summary>
    public static int CodeLength(int nodeCount) => (int)BitOperations.RoundUpToPowerOf2((uint)nodeCount);

    /// <summary>
    /// A node's Walsh code, +1 or -1 on each symbol, times an irregular sequence that all nodes share. Without that, a node
    /// that is late would repeat its error in every symbol, and the error would pass for its channel.
    /// </summary>
    public static int Cover(int node, int symbol) =>
        1 - (2 * ((BitOperations.PopCount((uint)(node & symbol)) + BitOperations.PopCount((uint)symbol * 0x9E3779B9)) & 1));
}
