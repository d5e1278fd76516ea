using System.Text;
using System.Text.RegularExpressions;
using IrsFl.Testbed.Devices;

namespace IrsFl.Testbed.Drivers.Serial;

/// <summary>The published 16 x 16 board, firmware 1.0 and 1.1: lines of ASCII with no checksum, and silence for anything invalid.</summary>
internal sealed partial class OpenSourceRisBoard : SerialBoard
{
    private const int LongestLine = 80;
    private const int MostReadings = 8;
    private readonly StringBuilder _line = new();
    private byte[] _lastSent = [];

    private OpenSourceRisBoard(string port, SerialOptions options)
        : base(port, options) { }

    protected override string ProtocolName => "opensourceris";

    public static OpenSourceRisBoard Open(string port, SerialOptions options, CancellationToken cancellation) =>
        Opened(new OpenSourceRisBoard(port, options), cancellation);

    protected override IrsDescription Identify(CancellationToken cancellation)
    {
        // Ends half a line that an earlier program may have left.
        Line.Write([(byte)'\n']);
        var supply = Insist(() => TryAsk("?Vext", SupplyReply(), cancellation));
        Details.Clear();
        Details.Add(("external supply", supply));

        var serial = AskSerial(cancellation);
        return new IrsDescription("OpenSourceRIS", 16, 16, 2)
        {
            Serial = serial ?? "",
            Firmware = serial is null ? "1.0" : "1.1",
        };
    }

    protected override bool Write(byte[] packed, CancellationToken cancellation)
    {
        _lastSent = packed;
        Insist(() => TryAsk($"!0x{Convert.ToHexString(packed)}", OkReply(), cancellation));
        return true;
    }

    protected override byte[] Read(int byteCount, CancellationToken cancellation) =>
        Convert.FromHexString(Insist(() => TryAsk("?Pattern", PatternReply(), cancellation)));

    // A damaged digit may still be hex, so a surprise must be read twice alike.
    protected override byte[] ReadSurely(int byteCount, CancellationToken cancellation)
    {
        var previous = _lastSent;
        for (var attempt = 0; attempt < MostReadings; attempt++)
        {
            var reading = Read(byteCount, cancellation);
            if (reading.SequenceEqual(previous))
            {
                return reading;
            }

            previous = reading;
        }

        throw new DeviceFaultException(
            DeviceFault.NoAnswer,
            $"{Line.Name}: the board reads back another pattern each time. Check the cable."
        );
    }

    /// <summary>
    /// Null for firmware 1.0, which is known only by its silence here. A noisy line must not pass for another board, so a number
    /// counts once it is the known one or has come twice, and silence only from a board that answers other commands.
    /// </summary>
    private string? AskSerial(CancellationToken cancellation)
    {
        var expected = Description.Serial;
        var silencesLeft = Description.Serial == "" ? 2 : MostReadings;
        for (var reading = 0; reading < 2 * MostReadings; reading++)
        {
            var serial = TryAsk("?SerialNo", SerialReply(), cancellation);
            if (serial == expected)
            {
                return serial;
            }

            if (serial is not null)
            {
                expected = serial;
                silencesLeft = MostReadings;
                continue;
            }

            Insist(() => TryAsk("?Vext", SupplyReply(), cancellation));
            if (--silencesLeft == 0)
            {
                return null;
            }
        }

        throw new DeviceFaultException(
            DeviceFault.NoAnswer,
            $"{Line.Name}: the board tells another serial number each time. Check the cable."
        );
    }

    private string? TryAsk(string command, Regex reply, CancellationToken cancellation)
    {
        // What came since the last answer is no answer to this command, but it may be a banner.
        foreach (var value in Line.ReadAvailable())
        {
            Listen(value);
        }

        var answer = TryAsk(
            Encoding.ASCII.GetBytes(command + "\n"),
            LongestLine,
            value => Listen(value) is { } line && reply.Match(line) is { Success: true } match ? match.Groups[1].Value : null,
            cancellation
        );
        if (answer is null)
        {
            // Half a line in the board would swallow the next command, and half a line here its answer.
            Line.Write([(byte)'\n']);
            Listen((byte)'\n');
        }

        return answer;
    }

    private string? Listen(byte value)
    {
        if (value != '\n')
        {
            _line.Append((char)value, _line.Length < LongestLine ? 1 : 0);
            return null;
        }

        var line = _line.ToString();
        _line.Clear();
        Line.WasInterrupted |= line.Contains("#READY!") || line.Contains("Open Source RIS");
        return line;
    }

    [GeneratedRegex("^#(OK)$")]
    private static partial Regex OkReply();

    [GeneratedRegex("^#0X([0-9A-F]{64})$")]
    private static partial Regex PatternReply();

    [GeneratedRegex("^#([0-9]+[.][0-9]+ V)$")]
    private static partial Regex SupplyReply();

    [GeneratedRegex("^#SerNo: *([0-9]+)$")]
    private static partial Regex SerialReply();
}
