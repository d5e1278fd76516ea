using IrsFl.Testbed.Emulation;

namespace IrsFl.Drivers.Tests.Commands;

public sealed class ManualTests : ToolTest
{
    public static TheoryData<string> PagesWithDevices => Manual.PagesWithCommands(useDevices: true);

    [Theory]
    [MemberData(nameof(PagesWithDevices))]
    public void The_commands_on_a_page_work(string page)
    {
        Needs.Soapy();
        var faults = new FaultPlan(0, Serilog.Core.Logger.None);
        using var published = new BoardEndpoint(Folder["ttyUSB0"], new OpenSourceRisFirmware("1.1", _ => { }), faults);
        using var link = new BoardEndpoint(Folder["ttyUSB1"], new LinkFirmware(16, 16, 1, _ => { }), faults);
        Assert.NotEmpty(Manual.RunCommands(page, Folder).Succeeded().Output);
    }
}
