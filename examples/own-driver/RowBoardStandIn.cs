using System.Globalization;
using IrsFl.Testbed.Devices;

namespace OwnDriver;

/// <summary>Plays that board's firmware, and passes what it latches to the simulated surface. With hardware, a serial port goes here.</summary>
internal sealed class RowBoardStandIn(IIrsBoard surface)
{
    private readonly byte[] _staged = new byte[surface.Description.ElementCount];

    public string Answer(string line)
    {
        switch (line.Split(' '))
        {
            case ["ROW", var row, var digits]:
                digits
                    .Select(digit => (byte)(digit - '0'))
                    .ToArray()
                    .CopyTo(_staged, int.Parse(row, CultureInfo.InvariantCulture) * digits.Length);
                break;
            case ["LATCH"]:
                surface.SetPattern(_staged, CancellationToken.None);
                break;
            case ["READ"]:
                return string.Concat(surface.ReadPattern(CancellationToken.None));
        }

        return "OK";
    }
}
