namespace IrsFl.Testbed.Devices;

/// <summary>
/// A reflecting surface. A pattern is one state per element, from the top left seen from the front, row by row.
/// Calls come from one thread at a time and end in bounded time. A driver that learns of a restart throws
/// <see cref="DeviceFault.PatternLost"/> once, from whichever call finds out, and then works again.
/// </summary>
public interface IIrsBoard : IDisposable
{
    /// <summary>What the board is, as read from it where it can tell.</summary>
    IrsDescription Description { get; }

    /// <summary>Sets every element, and returns once the board has confirmed the pattern and settled.</summary>
    /// <exception cref="DeviceFaultException">The pattern may not be in place.</exception>
    void SetPattern(ReadOnlySpan<byte> states, CancellationToken cancellation);

    /// <summary>Asks the board for the pattern that it holds.</summary>
    /// <exception cref="DeviceFaultException">The board did not tell.</exception>
    byte[] ReadPattern(CancellationToken cancellation);
}

/// <summary>A board's identity and geometry.</summary>
/// <param name="Model">The kind of board.</param>
/// <param name="Rows">Rows of elements.</param>
/// <param name="Columns">Columns of elements.</param>
/// <param name="StateCount">States of one element, 2 to 256.</param>
public sealed record IrsDescription(string Model, int Rows, int Columns, int StateCount)
{
    /// <summary>The serial number; empty when the board does not tell.</summary>
    public string Serial { get; init; } = "";

    /// <summary>The firmware version; empty when the board does not tell.</summary>
    public string Firmware { get; init; } = "";

    /// <summary>Rows times columns (P).</summary>
    public int ElementCount => Rows * Columns;
}
