using System.Numerics;

namespace IrsFl.Testbed.Devices;

/// <summary>Patterns as packed bits, the first element in the most significant ones, and as the hex of those bytes.</summary>
internal static class PatternCodec
{
    public static int BitsFor(int stateCount) => BitOperations.Log2((uint)stateCount - 1) + 1;

    public static int ByteCount(int elementCount, int bits) => ((elementCount * bits) + 7) / 8;

    public static byte[] Pack(ReadOnlySpan<byte> states, int bits)
    {
        var bytes = new byte[ByteCount(states.Length, bits)];
        for (var at = 0; at < states.Length * bits; at++)
        {
            bytes[at / 8] |= (byte)(((states[at / bits] >> (bits - 1 - (at % bits))) & 1) << (7 - (at % 8)));
        }

        return bytes;
    }

    public static byte[] Unpack(ReadOnlySpan<byte> bytes, int elementCount, int bits)
    {
        var states = new byte[elementCount];
        for (var at = 0; at < elementCount * bits; at++)
        {
            states[at / bits] = (byte)((states[at / bits] << 1) | ((bytes[at / 8] >> (7 - (at % 8))) & 1));
        }

        return states;
    }

    public static string ToHex(IEnumerable<byte> states, int stateCount) =>
        Convert.ToHexString(Pack([.. states], BitsFor(stateCount)));

    public static byte[] FromHex(string hex, IrsDescription board)
    {
        var digits = hex.StartsWith("0x", StringComparison.OrdinalIgnoreCase) ? hex[2..] : hex;
        var bits = BitsFor(board.StateCount);
        var needed = 2 * ByteCount(board.ElementCount, bits);
        if (digits.Length != needed || !digits.All(char.IsAsciiHexDigit))
        {
            throw new InvalidInputException(
                Invariant(
                    $"A pattern for this {board.Rows} x {board.Columns} board is {needed} hex digits; this one has {digits.Length} characters, {digits.Count(char.IsAsciiHexDigit)} of them hex."
                )
            );
        }

        return Unpack(Convert.FromHexString(digits), board.ElementCount, bits);
    }

    /// <summary>Guards every driver's SetPattern against its caller's mistakes.</summary>
    public static void Check(ReadOnlySpan<byte> states, IrsDescription board)
    {
        if (states.Length != board.ElementCount || states.ContainsAnyExceptInRange((byte)0, (byte)(board.StateCount - 1)))
        {
            throw new ArgumentException(
                Invariant($"A pattern is {board.ElementCount} states below {board.StateCount}."),
                nameof(states)
            );
        }
    }
}
