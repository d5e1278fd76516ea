using System.Buffers.Binary;

namespace IrsFl.Testbed.Drivers.Serial;

internal enum LinkCommand : byte
{
    Hello = 1,
    Write,
    Latch,
    Read,
    Store,
    Sequence,
    Step,
    Status,
    Scan,
    ScanStatus,
}

[Flags]
internal enum LinkFeatures : byte
{
    None = 0,
    TriggerPin = 1,
    Scans = 2,
}

internal enum LinkStatus : byte
{
    Ok,
    UnknownCommand,
    BadArgument,
    BadChecksum,
    Restarted,
}

/// <summary>Frames of the link protocol (firmware-protocol/README.md): a message and its CRC, stuffed with COBS, between zeros.</summary>
internal sealed class LinkFraming(int maxDataBytes)
{
    public const byte Version = 1;
    public const byte ReplyBit = 0x80;
    private const int FullBlock = 0xFF;
    private readonly List<byte> _stuffed = [];

    /// <summary>CRC-16/CCITT-FALSE.</summary>
    public static ushort Crc(ReadOnlySpan<byte> bytes)
    {
        var crc = 0xFFFF;
        foreach (var value in bytes)
        {
            crc ^= value << 8;
            for (var bit = 0; bit < 8; bit++)
            {
                crc = ((crc << 1) ^ ((crc & 0x8000) != 0 ? 0x1021 : 0)) & 0xFFFF;
            }
        }

        return (ushort)crc;
    }

    public static byte[] UInt16(int value) => [(byte)value, (byte)(value >> 8)];

    public static int UInt16At(ReadOnlySpan<byte> bytes, int offset) => bytes[offset] | (bytes[offset + 1] << 8);

    public static byte[] UInt32(uint value) => [(byte)value, (byte)(value >> 8), (byte)(value >> 16), (byte)(value >> 24)];

    public static uint UInt32At(ReadOnlySpan<byte> bytes, int offset) => BinaryPrimitives.ReadUInt32LittleEndian(bytes[offset..]);

    public static byte[] Encode(ReadOnlySpan<byte> message)
    {
        List<byte> frame = [0, 1];
        var codeAt = 1;
        foreach (var value in (byte[])[.. message, .. UInt16(Crc(message))])
        {
            if (value != 0)
            {
                frame.Add(value);
                frame[codeAt]++;
            }

            if (value == 0 || frame[codeAt] == FullBlock)
            {
                codeAt = frame.Count;
                frame.Add(1);
            }
        }

        return [.. frame, 0];
    }

    /// <summary>Takes the next byte from the wire, and returns the message, without its CRC, if this completes a sound one.</summary>
    public byte[]? Decode(byte value)
    {
        // The header, the CRC and the stuffing.
        var limit = maxDataBytes + 8 + (maxDataBytes / 254);
        if (value != 0)
        {
            if (_stuffed.Count <= limit)
            {
                _stuffed.Add(value);
            }

            return null;
        }

        List<byte> message = [];
        var at = 0;
        while (at < _stuffed.Count && at + _stuffed[at] <= _stuffed.Count)
        {
            var code = _stuffed[at];
            message.AddRange(_stuffed.Slice(at + 1, code - 1));
            at += code;
            if (code != FullBlock && at < _stuffed.Count)
            {
                message.Add(0);
            }
        }

        var isWhole = at == _stuffed.Count && at <= limit && message.Count >= 4;
        _stuffed.Clear();
        byte[] bytes = [.. message];
        return isWhole && Crc(bytes.AsSpan(..^2)) == UInt16At(bytes, bytes.Length - 2) ? bytes[..^2] : null;
    }
}
