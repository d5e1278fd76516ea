using IrsFl.Testbed.Drivers.Serial;
using IrsFl.Testbed.Emulation;
using Serilog.Core;

namespace IrsFl.Drivers.Tests.Boards;

/// <summary>A board's firmware behind a pseudo-terminal, with what it has latched.</summary>
internal sealed class EmulatedBoard : IDisposable
{
    private readonly TempFolder _folder;
    private readonly BoardEndpoint _endpoint;

    public EmulatedBoard(Func<Action<byte[]>, IBoardFirmware> firmware)
    {
        Needs.Linux();
        _folder = new TempFolder();
        _endpoint = new BoardEndpoint(_folder["port"], firmware(states => Latched = states), Faults);
    }

    public static SerialOptions Options { get; } = new(115200, ReadsBack: true, 0, Logger.None);

    public FaultPlan Faults { get; } = new(1, Logger.None);

    public string Port => _endpoint.Port;

    public byte[] Latched { get; private set; } = [];

    public void Dispose()
    {
        _endpoint.Dispose();
        _folder.Dispose();
    }
}
