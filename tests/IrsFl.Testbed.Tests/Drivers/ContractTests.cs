using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Drivers.Serial;
using IrsFl.Testbed.Emulation;
using IrsFl.Testbed.Experiments;
using MathNet.Numerics;

namespace IrsFl.Testbed.Tests.Drivers;

/// <summary>The same expectations of the simulated devices and of the real drivers.</summary>
[Collection(nameof(WallClock))]
public sealed class ContractTests : IDisposable
{
    private readonly Stack<IDisposable> _opened = [];

    public void Dispose() => _opened.ToList().ForEach(opened => opened.Dispose());

    [Theory]
    [InlineData("simulated")]
    [InlineData("opensourceris 1.0")]
    [InlineData("opensourceris 1.1")]
    [InlineData("link")]
    [InlineData("link on an ATmega328P")]
    [InlineData("tiled")]
    public void A_board_holds_what_it_is_given(string kind)
    {
        var (board, random) = (Own(OpenBoard(kind)), new SeededRandom(1, "patterns"));
        var (count, stateCount) = (board.Description.ElementCount, board.Description.StateCount);
        Assert.Equal(new byte[count], board.ReadPattern(Lab.Cancel));
        for (var trial = 0; trial < 4; trial++)
        {
            byte[] pattern = [.. Enumerable.Range(0, count).Select(_ => (byte)random.NextIndex(stateCount))];
            board.SetPattern(pattern, Lab.Cancel);
            Assert.Throws<ArgumentException>(() => board.SetPattern(new byte[count + 1], Lab.Cancel));
            Assert.Throws<ArgumentException>(() => board.SetPattern([.. pattern.Select(_ => (byte)stateCount)], Lab.Cancel));
            Assert.Equal(pattern, board.ReadPattern(Lab.Cancel));
        }

        Assert.ThrowsAny<OperationCanceledException>(() =>
            board.SetPattern(new byte[count], new CancellationToken(canceled: true))
        );
    }

    [Theory]
    [InlineData("simulated", 1)]
    [InlineData("uhd", 1)]
    [InlineData("uhd", 2)]
    [InlineData("lime", 2)]
    [InlineData("bladerf", 2)]
    public async Task Radios_read_back_keep_time_and_report_a_late_burst(string kind, int channelsPerRadio)
    {
        string[] strong = ["nodes.count=2", "simulation.direct_loss_db=0", "simulation.tx_power_dbm=-15"];
        var radios = Own(
                kind == "simulated"
                    ? Bench.Load("lab", strong).Connect()
                    : Own(new EmulatedLab(new(Imitates: kind, ChannelsPerRadio: channelsPerRadio), strong)).Connect()
            )
            .OpenRadios(Lab.Cancel);
        foreach (var radio in radios.Transmitters.Append<IRadio>(radios.Receiver))
        {
            Assert.Equal(new RadioTuning(5.53e9, 5e6, -1), radio.Tune(new RadioTuning(5.53e9, 5.01e6, -1)));
            Assert.NotEqual(false, radio.ReadReferenceLock());
        }

        radios.AlignClocks(Lab.Cancel);
        Assert.Equal(2, radios.Transmitters.Sum(transmitter => transmitter.ChannelCount));
        Task[] Send(long startTicks) =>
            [
                .. radios.Transmitters.Select(
                    (transmitter, first) =>
                        transmitter.TransmitAsync(
                            startTicks,
                            [
                                .. Enumerable
                                    .Range(first, transmitter.ChannelCount)
                                    .Select(node =>
                                        Enumerable
                                            .Range(0, 12_000)
                                            .Select(n => n / 1000 == 2 + (7 * node) ? new Complex32(0.2f, 0) : 0)
                                            .ToArray()
                                            .AsMemory()
                                    ),
                            ],
                            Lab.Cancel
                        )
                ),
            ];
        var heard = new Complex32[12_000];
        for (var trial = 0; trial < 2; trial++)
        {
            var startTicks = radios.Receiver.ReadClockTicks() + 2_000_000;
            await Task.WhenAll([.. Send(startTicks), radios.Receiver.ReceiveAsync(startTicks, heard, Lab.Cancel)]);
            var loud = heard.Index().Where(sample => sample.Item.Magnitude > 0.015).Select(sample => sample.Index).ToArray();
            Assert.All(
                [loud[0] - 2000, loud.Last(n => n < 6000) - 3000, loud.First(n => n > 6000) - 9000, loud[^1] - 10_000],
                offset => Assert.InRange(offset, -3, 5)
            );

            Assert.Equal(
                DeviceFault.Late,
                (await Assert.ThrowsAsync<DeviceFaultException>(() => Task.WhenAll(Send(startTicks)))).Fault
            );
            Assert.Equal(
                DeviceFault.Late,
                (
                    await Assert.ThrowsAsync<DeviceFaultException>(() =>
                        radios.Receiver.ReceiveAsync(startTicks, heard, Lab.Cancel)
                    )
                ).Fault
            );
        }

        var stoppedTicks = radios.Receiver.ReadClockTicks() + 2_000_000;
        var stopped = Send(stoppedTicks);
        radios.Transmitters.ToList().ForEach(transmitter => transmitter.StopTransmitting());
        await Task.WhenAll([.. stopped, radios.Receiver.ReceiveAsync(stoppedTicks, heard, Lab.Cancel)]);
        Assert.DoesNotContain(heard, sample => sample.Magnitude > 0.015);
    }

    private T Own<T>(T opened)
        where T : IDisposable
    {
        _opened.Push(opened);
        return opened;
    }

    private IIrsBoard OpenBoard(string kind)
    {
        string LinkPort() => Own(new EmulatedBoard(latch => new LinkFirmware(13, 21, 3, latch))).Port;
        return kind.Split(' ') switch
        {
            ["simulated"] => Own(Bench.Load("lab").Connect()).OpenBoard(Lab.Cancel),
            ["opensourceris", var version] => OpenSourceRisBoard.Open(
                Own(new EmulatedBoard(latch => new OpenSourceRisFirmware(version, latch))).Port,
                EmulatedBoard.Options,
                Lab.Cancel
            ),
            ["link"] => LinkBoard.Open(LinkPort(), EmulatedBoard.Options, Lab.Cancel),
            ["tiled"] => TiledBoard.Open(Settings.IrsDriver.Link, [LinkPort(), LinkPort()], 1, EmulatedBoard.Options, Lab.Cancel),
            _ => LinkBoard.Open(Own(new AvrBoard(16, 16, 1)).Port, EmulatedBoard.Options, Lab.Cancel),
        };
    }
}
