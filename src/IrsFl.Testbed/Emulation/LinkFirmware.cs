using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Drivers.Serial;
using static IrsFl.Testbed.Drivers.Serial.LinkFraming;

namespace IrsFl.Testbed.Emulation;

/// <summary>The board's side of the link protocol, written from the specification and held to its test vectors.</summary>
internal sealed class LinkFirmware(int rows, int columns, int bits, Action<byte[]> latch) : IBoardFirmware
{
    private const int DataBytes = 64;
    private const int SlotCount = 8;
    private const int SettlingUs = 100;
    private const int Serial = 1;
    private readonly int _patternBytes = PatternCodec.ByteCount(rows * columns, bits);
    private LinkFraming _framing = new(DataBytes);
    private byte[] _staged = [],
        _active = [],
        _lastRequest = [],
        _lastReply = [];
    private byte[]?[] _table = [];
    private bool _isGreeted;
    private int _sequenceLength,
        _nextSlot,
        _stepCount;

    public bool WantsRestart => false;

    public byte[] Boot()
    {
        (_framing, _staged, _table, _lastRequest) = (
            new LinkFraming(DataBytes),
            new byte[_patternBytes],
            new byte[]?[SlotCount],
            []
        );
        (_isGreeted, _sequenceLength, _nextSlot, _stepCount) = (false, 0, 0, 0);
        Latch(_staged);
        return [];
    }

    public byte[] Receive(byte value)
    {
        if (_framing.Decode(value) is not [var sequence, < ReplyBit and var command, .. { Length: <= DataBytes } data] request)
        {
            return [];
        }

        if ((LinkCommand)command == LinkCommand.Hello || !request.SequenceEqual(_lastRequest))
        {
            var (status, reply) = Execute((LinkCommand)command, data);
            (_lastRequest, _lastReply) = (request, Encode([sequence, (byte)(command | ReplyBit), (byte)status, .. reply]));
        }

        return _lastReply;
    }

    private static byte[] UInt32(int value) => [.. UInt16(value), .. UInt16(value >> 16)];

    private (LinkStatus Status, byte[] Data) Execute(LinkCommand command, byte[] data)
    {
        var (first, second) = (data.Length >= 2 ? UInt16At(data, 0) : 0, data.Length >= 4 ? UInt16At(data, 2) : 0);
        switch (command, data.Length)
        {
            case (LinkCommand.Hello, _):
                _isGreeted = true;
                return (
                    LinkStatus.Ok,
                    [
                        LinkFraming.Version,
                        .. UInt16(rows),
                        .. UInt16(columns),
                        (byte)bits,
                        .. UInt32(SettlingUs),
                        .. UInt16(DataBytes),
                        .. UInt16(SlotCount),
                        0,
                        .. UInt32(Serial),
                        1,
                        0,
                    ]
                );
            case var _ when !_isGreeted:
                return (LinkStatus.Restarted, []);
            case (LinkCommand.Write, > 2) when first + data.Length - 2 <= _patternBytes:
                data.AsSpan(2).CopyTo(_staged.AsSpan(first));
                return (LinkStatus.Ok, []);
            case (LinkCommand.Latch, 2) when first != Crc(_staged):
            case (LinkCommand.Store, 4) when first < SlotCount && second != Crc(_staged):
                return (LinkStatus.BadChecksum, []);
            case (LinkCommand.Latch, 2):
                Latch(_staged);
                return (LinkStatus.Ok, []);
            case (LinkCommand.Read, 4) when second <= DataBytes && first + second <= _patternBytes:
                return (LinkStatus.Ok, _active[first..(first + second)]);
            case (LinkCommand.Store, 4) when first < SlotCount:
                _table[first] = [.. _staged];
                return (LinkStatus.Ok, []);
            case (LinkCommand.Sequence, 3) when first <= SlotCount && data[2] == 0:
                (_sequenceLength, _nextSlot, _stepCount) = (first, 0, 0);
                return (LinkStatus.Ok, []);
            case (LinkCommand.Step, 0) when _sequenceLength > 0:
                var slot = _nextSlot;
                Latch(_table[slot] ?? new byte[_patternBytes]);
                (_nextSlot, _stepCount) = ((slot + 1) % _sequenceLength, _stepCount + 1);
                return (LinkStatus.Ok, UInt16(slot));
            case (LinkCommand.Status, 0):
                return (LinkStatus.Ok, [.. UInt16(Crc(_active)), .. UInt16(_nextSlot), .. UInt32(_stepCount)]);
            default:
                return (Enum.IsDefined(command) ? LinkStatus.BadArgument : LinkStatus.UnknownCommand, []);
        }
    }

    private void Latch(byte[] packed) => latch(PatternCodec.Unpack(_active = [.. packed], rows * columns, bits));
}
