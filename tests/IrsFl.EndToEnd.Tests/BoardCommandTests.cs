using IrsFl.Testbed.Emulation;
using Serilog.Core;

namespace IrsFl.EndToEnd.Tests;

/// <summary>'irsfl irs' against a board's firmware on a pseudo-terminal.</summary>
[Collection(nameof(WallClock))]
public sealed class BoardCommandTests : ToolTest
{
    [Theory]
    [InlineData("opensourceris")]
    [InlineData("link")]
    public void Setting_a_pattern_outlasts_a_short_replug(string protocol)
    {
        Needs.Linux();
        var faults = new FaultPlan(1, Logger.None);
        byte[] latched = [];
        var replugs = 0;
        void Latch(byte[] states)
        {
            latched = states;
            // Pulls the plug once, at the request after the pattern has arrived. The boot that follows clears the pattern.
            faults.Chances.Clear();
            if (states[0] == 1 && replugs++ == 0)
            {
                faults.Add("unplug=1");
            }
        }

        IBoardFirmware firmware = protocol == "link" ? new LinkFirmware(16, 16, 1, Latch) : new OpenSourceRisFirmware("1.1", Latch);
        using var board = new BoardEndpoint(Folder["port"], firmware, faults);
        var outcome = Run("irs", "set", new string('F', 64), "--port", board.Port, "--protocol", protocol).Succeeded();
        Assert.Contains("begins again", outcome.Errors);
        Assert.Equal(Enumerable.Repeat((byte)1, 256), latched);
    }

    [Fact]
    public void A_missing_native_serial_library_is_named()
    {
        Needs.Linux();
        Subprocess.Run("cp", "-r", AppContext.BaseDirectory, Folder["tool"]).Succeeded();
        Array.ForEach(Directory.GetFiles(Folder["tool"], "libSystem.IO.Ports.Native.*", SearchOption.AllDirectories), File.Delete);
        using var terminal = new PseudoTerminal();
        Subprocess
            .Run(Folder["tool/irsfl"], "irs", "get", "--port", terminal.Path)
            .Failed(3, terminal.Path, "libSystem.IO.Ports.Native", "Install irsfl again");
    }
}
