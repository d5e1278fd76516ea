using System.Buffers.Binary;
using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Settings;
using static IrsFl.Testbed.Drivers.Serial.LinkFraming;

namespace IrsFl.Testbed.Drivers.Serial;

/// <summary>A board that speaks the link protocol.</summary>
internal sealed class LinkBoard : SerialBoard
{
    private const int HelloBytes = 21;
    private const int LeastDataBytes = 32;
    private const int MostDataBytes = 1024;
    private const double LongestSettlingS = 10;
    private readonly LinkFraming _framing = new(MostDataBytes);
    private byte _sequence;
    private int _dataBytes = LeastDataBytes;
    private int _slotCount;

    private LinkBoard(string port, SerialOptions options)
        : base(port, options) { }

    protected override string ProtocolName => "link";

    public static LinkBoard Open(string port, SerialOptions options, CancellationToken cancellation) =>
        Opened(new LinkBoard(port, options), board => board.Greet(cancellation));

    /// <summary>Stores patterns in the board's table, from slot 0, and makes the next step show the first.</summary>
    public void StoreTable(IReadOnlyList<byte[]> patterns, bool stepsOnTrigger, CancellationToken cancellation)
    {
        if (patterns.Count > _slotCount)
        {
            throw new InvalidInputException(
                Invariant($"{Line.Name}: the board's table holds {_slotCount} patterns, not {patterns.Count}.")
            );
        }

        foreach (var (slot, states) in patterns.Index())
        {
            var packed = PatternCodec.Pack(states, PatternCodec.BitsFor(Description.StateCount));
            Stage(packed, cancellation);
            Require(LinkCommand.Store, [.. UInt16(slot), .. UInt16(Crc(packed))], 0, cancellation);
        }

        Require(LinkCommand.Sequence, [.. UInt16(patterns.Count), stepsOnTrigger ? (byte)1 : (byte)0], 0, cancellation);
    }

    /// <summary>Latches the table's next pattern, exactly once however often the request is repeated. Returns its slot.</summary>
    public int Step(CancellationToken cancellation)
    {
        var slot = UInt16At(Require(LinkCommand.Step, [], 2, cancellation), 0);
        Deadline.Pause(SettlingS, cancellation);
        return slot;
    }

    protected override bool Write(byte[] packed, CancellationToken cancellation)
    {
        Stage(packed, cancellation);
        return Ask(LinkCommand.Latch, UInt16(Crc(packed)), cancellation).Status == LinkStatus.Ok;
    }

    protected override byte[] Read(int byteCount, CancellationToken cancellation) =>
        [
            .. Enumerable
                .Range(0, byteCount)
                .Chunk(_dataBytes)
                .SelectMany(part =>
                    Require(LinkCommand.Read, [.. UInt16(part[0]), .. UInt16(part.Length)], part.Length, cancellation)
                        .Take(part.Length)
                ),
        ];

    private void Stage(byte[] packed, CancellationToken cancellation)
    {
        foreach (var (index, part) in packed.Chunk(_dataBytes - 2).Index())
        {
            Require(LinkCommand.Write, [.. UInt16(index * (_dataBytes - 2)), .. part], 0, cancellation);
        }
    }

    private void Greet(CancellationToken cancellation)
    {
        var hello = Require(LinkCommand.Hello, [], 1, cancellation);
        if (hello[0] != LinkFraming.Version || hello.Length < HelloBytes)
        {
            throw Unsupported(
                Invariant(
                    $"the board speaks version {hello[0]} of the link protocol, and this irsfl speaks version {LinkFraming.Version}"
                )
            );
        }

        var (rows, columns, bits, dataBytes) = (UInt16At(hello, 1), UInt16At(hello, 3), hello[5], UInt16At(hello, 10));
        var settlingS = BinaryPrimitives.ReadUInt32LittleEndian(hello.AsSpan(6)) * 1e-6;
        if (
            (long)rows * columns is < 1 or > BenchSettings.MaxElements
            || bits is < 1 or > 8
            || dataBytes < LeastDataBytes
            || settlingS > LongestSettlingS
        )
        {
            throw Unsupported(
                Invariant(
                    $"the board claims {rows} x {columns} elements of {bits} bits, {dataBytes} bytes a frame and {settlingS} s to settle, which is past the protocol's limits"
                )
            );
        }

        var found = new IrsDescription("link board", rows, columns, 1 << bits)
        {
            Serial = Invariant($"{BinaryPrimitives.ReadUInt32LittleEndian(hello.AsSpan(15))}"),
            Firmware = Invariant($"{hello[19]}.{hello[20]}"),
        };
        Description =
            Description.ElementCount == 0 || Description == found
                ? found
                : throw Unsupported("another board is now on this port");
        (_dataBytes, _slotCount, SettlingS) = (
            Math.Min(dataBytes, MostDataBytes),
            UInt16At(hello, 12),
            Math.Max(SettlingS, settlingS)
        );
        Details.Clear();
        Details.AddRange(
            ("settling time", Invariant($"{settlingS * 1e3:G4} ms")),
            ("data in a frame", Invariant($"{dataBytes} bytes")),
            ("table", Invariant($"{_slotCount} patterns{((hello[14] & 1) != 0 ? ", with a trigger pin" : "")}"))
        );
    }

    private byte[] Require(LinkCommand command, byte[] data, int replyBytes, CancellationToken cancellation) =>
        Ask(command, data, cancellation) is var (status, reply) && status == LinkStatus.Ok && reply.Length >= replyBytes
            ? reply
            : throw Unsupported(
                $"the board refused {command.ToString().ToUpperInvariant()} ({status}){(command == LinkCommand.Step ? "; store a table first" : "")}"
            );

    private (LinkStatus Status, byte[] Data) Ask(LinkCommand command, byte[] data, CancellationToken cancellation)
    {
        var sequence = ++_sequence;
        var request = Encode([sequence, (byte)command, .. data]);
        byte[]? Listen(byte value) =>
            _framing.Decode(value) is [var answered, var kind, _, ..] message
            && answered == sequence
            && kind == ((byte)command | ReplyBit)
                ? message
                : null;
        var reply = Insist(() => TryAsk(request, _dataBytes, Listen, cancellation));
        if ((LinkStatus)reply[2] == LinkStatus.Restarted && command != LinkCommand.Hello)
        {
            Greet(cancellation);
            Line.WasInterrupted = true;
            ReportRestart();
        }

        return ((LinkStatus)reply[2], reply[3..]);
    }

    private DeviceFaultException Unsupported(string cause) => new(DeviceFault.Unsupported, $"{Line.Name}: {cause}.");
}
