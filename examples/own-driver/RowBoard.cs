using IrsFl.Testbed.Devices;

namespace OwnDriver;

/// <summary>A driver for an imagined 16 x 16 board that takes a line of text for each row, and then LATCH.</summary>
internal sealed class RowBoard(Func<string, string> ask) : IIrsBoard
{
    public IrsDescription Description { get; } = new("row board", Rows: 16, Columns: 16, StateCount: 2);

    public void SetPattern(ReadOnlySpan<byte> states, CancellationToken cancellation)
    {
        foreach (var (row, cells) in states.ToArray().Chunk(Description.Columns).Index())
        {
            cancellation.ThrowIfCancellationRequested();
            ask($"ROW {row} {string.Concat(cells)}");
        }

        if (ask("LATCH") != "OK" || !states.SequenceEqual(ReadPattern(cancellation)))
        {
            // A fault of this kind makes the controller try again.
            throw new DeviceFaultException(DeviceFault.NoAnswer, "The row board did not take its pattern.");
        }
    }

    public byte[] ReadPattern(CancellationToken cancellation) => [.. ask("READ").Select(digit => (byte)(digit - '0'))];

    public void Dispose() => ask("BYE");
}
