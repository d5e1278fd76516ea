using IrsFl.Testbed;
using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Drivers.Serial;
using IrsFl.Testbed.Emulation;
using IrsFl.Testbed.Settings;

namespace IrsFl.Drivers.Tests.Boards;

public sealed class SerialBoardTests
{
    [Fact]
    public void The_ATmega_firmware_shifts_out_the_right_bits_steps_its_table_and_owns_up_to_a_reset()
    {
        using var avr = new AvrBoard(16, 16, 3);
        using var board = LinkBoard.Open(avr.Port, EmulatedBoard.Options, Lab.Cancel);
        var blank = new string('0', 192) + " off";
        Assert.Equal(blank, avr.NextLine());
        var random = new SeededRandom(1, "patterns");
        byte[][] patterns =
        [
            .. Enumerable.Range(0, 3).Select(_ => Enumerable.Range(0, 256).Select(_ => (byte)random.NextIndex(8)).ToArray()),
        ];
        void Shows(byte[] pattern) =>
            Assert.Equal(
                string.Concat(pattern.Select(state => $"{state:B3}")),
                string.Concat(Convert.FromHexString(avr.NextLine()).Select(value => $"{value:B8}"))
            );

        board.SetPattern(patterns[2], Lab.Cancel);
        Shows(patterns[2]);
        board.StoreTable(patterns[..2], stepsOnTrigger: true, Lab.Cancel);
        Assert.Equal(0, board.Step(Lab.Cancel));
        Shows(patterns[0]);
        avr.Press('t');
        Shows(patterns[1]);
        Assert.Equal(patterns[1], board.ReadPattern(Lab.Cancel));

        avr.Press('r');
        Assert.Equal(blank, avr.NextLine());
        Assert.Equal(DeviceFault.PatternLost, Assert.Throws<DeviceFaultException>(() => board.ReadPattern(Lab.Cancel)).Fault);
        board.SetPattern(patterns[0], Lab.Cancel);
        Shows(patterns[0]);
    }

    [Theory]
    [InlineData("1.0", "")]
    [InlineData("1.1", "0")]
    public void The_OpenSourceRIS_firmware_is_told_by_its_answers(string version, string serial)
    {
        using var emulated = new EmulatedBoard(latch => new OpenSourceRisFirmware(version, latch));
        File.AppendAllText(emulated.Port, "!0xFF");
        using var board = OpenSourceRisBoard.Open(emulated.Port, EmulatedBoard.Options, Lab.Cancel);
        Assert.Equal((version, serial), (board.Description.Firmware, board.Description.Serial));
    }

    [Fact]
    public void A_damaged_digit_that_the_board_accepts_is_caught_by_reading_back()
    {
        var latches = 0;
        using var emulated = new EmulatedBoard(latch => new Miswired(new OpenSourceRisFirmware("1.1", states =>
            {
                latches++;
                latch(states);
            })));
        using var board = OpenSourceRisBoard.Open(emulated.Port, EmulatedBoard.Options, Lab.Cancel);
        byte[] pattern = [.. Enumerable.Repeat((byte)1, 256)];
        board.SetPattern(pattern, Lab.Cancel);
        Assert.Equal(pattern, emulated.Latched);
        Assert.Equal(3, latches);
    }

    [Theory]
    [InlineData(false, "reboot")]
    [InlineData(false, "unplug")]
    [InlineData(true, "reboot")]
    [InlineData(true, "unplug")]
    public void A_restart_is_reported_once_and_then_the_board_works_again(bool isLink, string fault)
    {
        using var emulated = new EmulatedBoard(latch =>
            isLink ? new LinkFirmware(16, 16, 1, latch) : new OpenSourceRisFirmware("1.1", latch)
        );
        using var board = SerialBoard.Open(
            isLink ? IrsDriver.Link : IrsDriver.OpenSourceRis,
            emulated.Port,
            EmulatedBoard.Options,
            Lab.Cancel
        );
        byte[] pattern = [.. Enumerable.Repeat((byte)1, 256)];
        emulated.Faults.Add($"{fault}=1");
        var mender = new Thread(() =>
        {
            SpinWait.SpinUntil(() => !emulated.Faults.Counts.IsEmpty, TimeSpan.FromSeconds(20));
            emulated.Faults.Chances.Clear();
        });
        mender.Start();
        Assert.Equal(
            DeviceFault.PatternLost,
            Assert.Throws<DeviceFaultException>(() => board.SetPattern(pattern, Lab.Cancel)).Fault
        );
        mender.Join();
        board.SetPattern(pattern, Lab.Cancel);
        Assert.Equal(pattern, emulated.Latched);
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void Another_board_on_the_port_is_refused_until_the_first_is_back(bool isLink)
    {
        Needs.Linux();
        using var folder = new TempFolder();
        BoardEndpoint Plug(int serial) =>
            new(
                folder["port"],
                isLink
                    ? new LinkFirmware(16, 16, 1, _ => { }) { Serial = (uint)serial }
                    : new OpenSourceRisFirmware("1.1", _ => { }) { Serial = serial },
                new FaultPlan(1, Serilog.Core.Logger.None)
            );
        SerialBoard Open() =>
            SerialBoard.Open(isLink ? IrsDriver.Link : IrsDriver.OpenSourceRis, folder["port"], EmulatedBoard.Options, Lab.Cancel);
        var first = Plug(7);
        using var board = Open();
        first.Dispose();
        DeviceFaultException Refusal() => Assert.Throws<DeviceFaultException>(() => board.SetPattern(new byte[256], Lab.Cancel));

        using (Plug(8))
        {
            Assert.All([Refusal(), Refusal()], refusal =>
            {
                Assert.Equal(DeviceFault.Unsupported, refusal.Fault);
                Assert.Matches("another board .* number 8, where there was .* number 7", refusal.Message);
            });
        }

        using (Plug(7))
        {
            Assert.Equal(DeviceFault.PatternLost, Refusal().Fault);
            board.SetPattern(new byte[256], Lab.Cancel);
        }
    }

    [Fact]
    public void Tiles_fill_the_surface_from_the_top_left()
    {
        EmulatedBoard[] tiles =
        [
            .. Enumerable.Range(0, 4).Select(_ => new EmulatedBoard(latch => new LinkFirmware(2, 3, 8, latch))),
        ];
        using (
            var surface = TiledBoard.Open(
                IrsDriver.Link,
                [.. tiles.Select(tile => tile.Port)],
                2,
                EmulatedBoard.Options,
                Lab.Cancel
            )
        )
        {
            surface.SetPattern([.. Enumerable.Range(0, 24).Select(element => (byte)element)], Lab.Cancel);
            Assert.Equal((4, 6), (surface.Description.Rows, surface.Description.Columns));
            Assert.Equal(
                [
                    [0, 1, 2, 6, 7, 8],
                    [3, 4, 5, 9, 10, 11],
                    [12, 13, 14, 18, 19, 20],
                    [15, 16, 17, 21, 22, 23],
                ],
                tiles.Select(tile => tile.Latched)
            );
        }

        Array.ForEach(tiles, tile => tile.Dispose());
    }

    [Fact]
    public void A_second_controller_is_refused_under_any_name_of_the_port_until_the_first_lets_go()
    {
        using var emulated = new EmulatedBoard(latch => new LinkFirmware(2, 2, 1, latch));
        using (LinkBoard.Open(emulated.Port, EmulatedBoard.Options, Lab.Cancel))
        {
            Assert.All([emulated.Port, new FileInfo(emulated.Port).LinkTarget!], port =>
                Assert.Contains(
                    "in use by another controller",
                    Assert.Throws<DeviceFaultException>(() => LinkBoard.Open(port, EmulatedBoard.Options, Lab.Cancel)).Message
                )
            );
        }

        LinkBoard.Open(emulated.Port, EmulatedBoard.Options, Lab.Cancel).Dispose();
    }

    // Turns the first F that arrives into an E.
    private sealed class Miswired(IBoardFirmware inner) : IBoardFirmware
    {
        private int _seen;

        public bool WantsRestart => false;

        public byte[] Boot() => inner.Boot();

        public byte[] Receive(byte value) => inner.Receive(value == 'F' && _seen++ == 0 ? (byte)'E' : value);
    }
}
