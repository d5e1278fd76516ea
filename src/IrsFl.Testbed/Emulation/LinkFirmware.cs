using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Drivers.Serial;
using static IrsFl.Testbed.Drivers.Serial.LinkFraming;

namespace IrsFl.Testbed.Emulation;

/// <summary>
/// The board's side of the link protocol, written from the specification and held to its test vectors. Without a scanner it is a
/// board that cannot scan.
/// </summary>
internal sealed class LinkFirmware(int rows, int columns, int bits, Action<byte[]> latch, LinkScanner? scanner = null)
    : IBoardFirmware
{
    private const int DataBytes = 64;
    private const int SlotCount = 8;
    private const uint SettlingUs = 100;
    private readonly int _patternBytes = PatternCodec.ByteCount(rows * columns, bits);
    private LinkFraming _framing = new(DataBytes);
    private byte[] _staged = [];
    private byte[] _latched = [];
    private byte[] _lastRequest = [];
    private byte[] _lastReply = [];
    private byte[]?[] _table = [];
    private bool _isGreeted;
    private int _sequenceLength;
    private int _nextSlot;
    private uint _stepCount;

    public uint Serial { get; init; } = 1;

    public bool WantsRestart => false;

    private byte[] Active => scanner?.Showing is { } step ? PatternCodec.Pack(step, bits) : _latched;

    public byte[] Boot()
    {
        _framing = new LinkFraming(DataBytes);
        _staged = new byte[_patternBytes];
        _table = new byte[]?[SlotCount];
        _lastRequest = [];
        _isGreeted = false;
        StopScan();
        scanner?.Forget();
        StartSequence(0);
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
            _lastRequest = request;
            _lastReply = Encode([sequence, (byte)(command | ReplyBit), (byte)status, .. reply]);
        }

        return _lastReply;
    }

    private (LinkStatus Status, byte[] Data) Execute(LinkCommand command, byte[] data)
    {
        var first = data.Length >= 2 ? UInt16At(data, 0) : 0;
        var second = data.Length >= 4 ? UInt16At(data, 2) : 0;
        switch (command, data.Length)
        {
            case (LinkCommand.Hello, _):
                _isGreeted = true;
                return (LinkStatus.Ok, Describe());
            case var _ when !_isGreeted:
                return (LinkStatus.Restarted, []);
            case (LinkCommand.Write, > 2) when first + data.Length - 2 <= _patternBytes:
                StopScan();
                data.AsSpan(2).CopyTo(_staged.AsSpan(first));
                return (LinkStatus.Ok, []);
            case (LinkCommand.Latch, 2) when first != Crc(_staged):
            case (LinkCommand.Store, 4) when first < SlotCount && second != Crc(_staged):
                return (LinkStatus.BadChecksum, []);
            case (LinkCommand.Latch, 2):
                Latch(_staged);
                return (LinkStatus.Ok, []);
            case (LinkCommand.Read, 4) when second <= DataBytes && first + second <= _patternBytes:
                return (LinkStatus.Ok, Active[first..(first + second)]);
            case (LinkCommand.Store, 4) when first < SlotCount:
                _table[first] = [.. _staged];
                return (LinkStatus.Ok, []);
            case (LinkCommand.Sequence, 3) when first <= SlotCount && data[2] == 0:
                StartSequence(first);
                return (LinkStatus.Ok, []);
            case (LinkCommand.Step, 0) when _sequenceLength > 0:
                var slot = _nextSlot;
                Latch(_table[slot] ?? new byte[_patternBytes]);
                _nextSlot = (slot + 1) % _sequenceLength;
                _stepCount++;
                return (LinkStatus.Ok, UInt16(slot));
            case (LinkCommand.Status, 0):
                return (LinkStatus.Ok, [.. UInt16(Crc(Active)), .. UInt16(_nextSlot), .. UInt32(_stepCount)]);
            case (LinkCommand.Scan or LinkCommand.ScanStatus, _) when scanner is null:
                return (LinkStatus.UnknownCommand, []);
            case (LinkCommand.Scan, LinkScanner.RequestBytes):
                return StartScan(data);
            case (LinkCommand.ScanStatus, 0):
                return (LinkStatus.Ok, scanner!.Status());
            default:
                return (Enum.IsDefined(command) ? LinkStatus.BadArgument : LinkStatus.UnknownCommand, []);
        }
    }

    private byte[] Describe() =>
        [
            LinkFraming.Version,
            .. UInt16(rows),
            .. UInt16(columns),
            (byte)bits,
            .. UInt32(SettlingUs),
            .. UInt16(DataBytes),
            .. UInt16(SlotCount),
            (byte)(scanner is null ? LinkFeatures.None : LinkFeatures.Scans),
            .. UInt32(Serial),
            1,
            0,
            .. scanner is null ? [] : UInt32(LinkScanner.ShortestDwellUs),
        ];

    private void StartSequence(int length)
    {
        _sequenceLength = length;
        _nextSlot = 0;
        _stepCount = 0;
    }

    private (LinkStatus Status, byte[] Data) StartScan(byte[] data)
    {
        var reference = PatternCodec.Unpack(_staged, rows * columns, bits);
        if (LinkScanner.Parse(data, new IrsDescription("", rows, columns, 1 << bits), reference) is not var (scan, delayS))
        {
            return (LinkStatus.BadArgument, []);
        }

        if (UInt16At(data, LinkScanner.RequestBytes - 2) != Crc(_staged))
        {
            return (LinkStatus.BadChecksum, []);
        }

        StopScan();
        scanner!.Start(scan, delayS);
        return (LinkStatus.Ok, UInt16(scan.StepCount));
    }

    private void StopScan()
    {
        if (scanner is not null && _latched is not [])
        {
            _latched = PatternCodec.Pack(scanner.Stop(PatternCodec.Unpack(_latched, rows * columns, bits)), bits);
        }
    }

    private void Latch(byte[] packed)
    {
        StopScan();
        _latched = [.. packed];
        latch(PatternCodec.Unpack(packed, rows * columns, bits));
    }
}
