using System.Numerics;
using IrsFl.Testbed;
using IrsFl.Testbed.Calibration;
using IrsFl.Testbed.Emulation;
using Serilog.Core;

namespace IrsFl.Drivers.Tests.Commands;

/// <summary>Programs that drive only a board, against its firmware on a pseudo-terminal.</summary>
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
    public void An_analyser_s_sweep_of_a_board_without_radios_gives_a_log_that_fits()
    {
        Needs.Linux();
        var latched = new byte[32];
        static Complex Path(int element, int point) => 1e-3 * Units.Phasor((element * element * 0.37) + (0.1 * point));
        using var analyser = new MockAnalyser(point =>
            latched.Select((state, element) => (1 - (2 * state)) * Path(element, point)).Aggregate(new Complex(0.004, 0), Complex.Add)
        );
        var firmware = new LinkFirmware(4, 8, 1, states => latched = [.. states]);
        using var board = new BoardEndpoint(Folder["tty"], firmware, new FaultPlan(0, Logger.None));
        Example("numpy, pyvisa_py", "analyser_sweep.py", board.Port, analyser.Resource, "place0.npz", "--protocol", "link");

        Run("fit", "place0.npz", "--out", "room.json").Succeeded();
        var room = ChannelFile.Load(Folder["room.json"]);
        Assert.Equal([5.528e9, 5.53e9, 5.532e9], room.FrequenciesHz);
        var cascade = room.GetCascade();
        Assert.All(Enumerable.Range(0, 32), element =>
            Assert.InRange((cascade[0, 2, element] - Path(element, 2)).Magnitude, 0, 2e-5)
        );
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
