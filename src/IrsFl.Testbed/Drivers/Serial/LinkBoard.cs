using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Settings;
using static IrsFl.Testbed.Drivers.Serial.LinkFraming;

namespace IrsFl.Testbed.Drivers.Serial;

/// <summary>A board that speaks the link protocol.</summary>
internal sealed partial class LinkBoard : SerialBoard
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
        Opened(new LinkBoard(port, options), cancellation);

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
            var packed = Pack(states);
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

    protected override byte[] Read(int byteCount, CancellationToken cancellation)
    {
        var packed = new byte[byteCount];
        for (var offset = 0; offset < byteCount; offset += _dataBytes)
        {
            var count = Math.Min(_dataBytes, byteCount - offset);
            var reply = Require(LinkCommand.Read, [.. UInt16(offset), .. UInt16(count)], count, cancellation);
            reply.AsSpan(0, count).CopyTo(packed.AsSpan(offset));
        }

        return packed;
    }

    protected override IrsDescription Identify(CancellationToken cancellation)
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

        var rows = UInt16At(hello, 1);
        var columns = UInt16At(hello, 3);
        var bits = hello[5];
        var settlingS = UInt32At(hello, 6) / 1e6;
        var dataBytes = UInt16At(hello, 10);
        var features = (LinkFeatures)hello[14];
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

        _dataBytes = Math.Min(dataBytes, MostDataBytes);
        _slotCount = UInt16At(hello, 12);
        SettlingS = Math.Max(SettlingS, settlingS);
        // In a scan the board's own settling time counts: the host's wait has a margin that would fill the dwell.
        var canScan = features.HasFlag(LinkFeatures.Scans) && hello.Length >= HelloBytes + 4;
        ScanLimits = canScan ? new ScanLimits(UInt32At(hello, HelloBytes) / 1e6, settlingS) : null;
        Details.Clear();
        Details.AddRange(
            ("settling time", Invariant($"{settlingS * 1e3:G4} ms")),
            ("data in a frame", Invariant($"{dataBytes} bytes")),
            (
                "table",
                Invariant($"{_slotCount} patterns{(features.HasFlag(LinkFeatures.TriggerPin) ? ", with a trigger pin" : "")}")
            ),
            ("scans", ScanLimits is null ? "no" : Invariant($"at {ScanLimits.ShortestDwellS * 1e3:G4} ms a step or slower"))
        );
        return new IrsDescription("link board", rows, columns, 1 << bits)
        {
            Serial = Invariant($"{UInt32At(hello, 15)}"),
            Firmware = Invariant($"{hello[19]}.{hello[20]}"),
        };
    }

    private void Stage(byte[] packed, CancellationToken cancellation)
    {
        // A loaded scan's reference is the staged pattern.
        _loadedScan = null;
        // Each WRITE spends two bytes on its offset.
        var partBytes = _dataBytes - 2;
        foreach (var (index, part) in packed.Chunk(partBytes).Index())
        {
            Require(LinkCommand.Write, [.. UInt16(index * partBytes), .. part], 0, cancellation);
        }
    }

    /// <summary>The data of a reply that is OK and has at least so many bytes.</summary>
    private byte[] Require(LinkCommand command, byte[] data, int replyBytes, CancellationToken cancellation)
    {
        var (status, reply) = Ask(command, data, cancellation);
        if (status == LinkStatus.Ok && reply.Length >= replyBytes)
        {
            return reply;
        }

        var remedy = command == LinkCommand.Step ? "; store a table first" : "";
        throw Unsupported($"the board refused {command.ToString().ToUpperInvariant()} ({status}){remedy}");
    }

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
        var status = (LinkStatus)reply[2];
        if (command != LinkCommand.Hello)
        {
            Line.WasInterrupted |= status == LinkStatus.Restarted;
            ReportRestart(cancellation);
        }

        return (status, reply[3..]);
    }
}
