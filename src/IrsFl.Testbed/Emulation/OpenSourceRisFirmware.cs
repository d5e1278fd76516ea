using System.Text;
using IrsFl.Testbed.Devices;

namespace IrsFl.Testbed.Emulation;

/// <summary>Answers as the published board's firmware 1.0 or 1.1 does.</summary>
internal sealed class OpenSourceRisFirmware(string version, Action<byte[]> latch, double supplyVolts = 9.14) : IBoardFirmware
{
    private const int ElementCount = 256;
    private const int LongestLine = 100;
    private readonly StringBuilder _line = new();
    private byte[] _packed = [];

    /// <summary>The published firmware has 0, and a lab may build its own with another.</summary>
    public int Serial { get; init; }

    public bool WantsRestart { get; private set; }

    public byte[] Boot()
    {
        WantsRestart = false;
        _line.Clear();
        Latch(new byte[ElementCount / 8]);
        var serial = version == "1.0" ? Invariant($"{Serial}") : Invariant($"{Serial,3}");
        return Encoding.ASCII.GetBytes(
            $"\nOpen Source RIS\nFirmware version: {version}\nSerial no.: {serial}\nRow count: 16\nColumn count: 16\n\n#READY!\n"
        );
    }

    public byte[] Receive(byte value)
    {
        if (value != '\n')
        {
            _line.Append(char.ToUpperInvariant((char)value), _line.Length < LongestLine ? 1 : 0);
            return [];
        }

        var command = _line.ToString();
        _line.Clear();
        return Answer(command) is { } reply ? Encoding.ASCII.GetBytes($"#{reply}\n") : [];
    }

    private string? Answer(string command)
    {
        switch (command)
        {
            case ['!', '0', 'X', .. { Length: ElementCount / 4 } digits] when digits.All(char.IsAsciiHexDigit):
                Latch(Convert.FromHexString(digits));
                return "OK";
            case "?PATTERN":
                return $"0X{Convert.ToHexString(_packed)}";
            case "?VEXT":
                // The board cuts off the tenths, and rounds the hundredths without a carry.
                return Invariant($"{Math.Floor(supplyVolts * 10) / 10:00.0}{Math.Round(supplyVolts * 100) % 10} V");
            case "?SERIALNO" when version != "1.0":
                return Invariant($"SerNo: {Serial,3}");
            case "!RESET" when version != "1.0":
                WantsRestart = true;
                return null;
            default:
                return command.Split("!BT-KEY=") is ["", { Length: 6 } key] && key.All(char.IsAsciiDigit) ? "OK" : null;
        }
    }

    private void Latch(byte[] packed) => latch(PatternCodec.Unpack(_packed = packed, ElementCount, 1));
}
