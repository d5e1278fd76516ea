using IrsFl.Drivers.Tests.Boards;
using IrsFl.Drivers.Tests.Radios;
using IrsFl.Testbed;
using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Drivers.Serial;
using IrsFl.Testbed.Emulation;
using IrsFl.Testbed.Experiments;
using MathNet.Numerics;

namespace IrsFl.Drivers.Tests;

/// <summary>The same expectations of the simulated devices and of the real drivers.</summary>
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
    [InlineData("b210", 2)]
    [InlineData("bladerf", 2)]
    public async Task Radios_on_one_clock_read_back_keep_time_and_report_a_late_burst(string kind, int channelsPerRadio)
    {
        var devices =
            kind == "simulated"
                ? Bench.Load("lab", ["nodes.count=2", .. RadioRig.Strong]).Connect()
                : Own(new EmulatedLab(new(Imitates: kind, ChannelsPerRadio: channelsPerRadio), RadioRig.Strong)).Connect();
        var radios = Own(devices).OpenRadios(Lab.Cancel);
        foreach (var radio in radios.Transmitters.Prepend<IRadio>(radios.Receiver))
        {
            var found = radio.Tune(new RadioTuning(5.53e9, 5.01e6, -1));
            Assert.Equal(new RadioTuning(5.53e9, 5e6, kind == "b210" && radio != radios.Receiver ? 72.75 : -1), found);
            Assert.NotEqual(false, radio.ReadReferenceLock());
            Assert.Equal(0, radio.TimingUncertaintyS);
        }

        radios.AlignClocks(Lab.Cancel);
        Assert.True(radios.SharesClock);
        Assert.Equal(2, radios.Transmitters.Sum(transmitter => transmitter.ChannelCount));
        ReadOnlyMemory<Complex32>[] marks = [Mark(2000), Mark(9000)];
        Task Send(long startTicks) =>
            Task.WhenAll(
                radios.Transmitters.Select(
                    (transmitter, first) =>
                        transmitter.TransmitAsync(startTicks, marks[first..][..transmitter.ChannelCount], Lab.Cancel)
                )
            );
        var heard = new Complex32[12_000];
        for (var trial = 0; trial < 2; trial++)
        {
            var startTicks = radios.Receiver.ReadClockTicks() + 1_500_000;
            await Task.WhenAll(Send(startTicks), radios.Receiver.ReceiveAsync(startTicks, heard, Lab.Cancel));
            var loud = RadioRig.Loud(heard);
            Assert.All(
                [loud[0] - 2000, loud.Last(n => n < 6000) - 3000, loud.First(n => n > 6000) - 9000, loud[^1] - 10_000],
                offset => Assert.InRange(offset, -3, 5)
            );

            Assert.Equal(DeviceFault.Late, await RadioRig.FaultOf(Send(startTicks)));
            Assert.Equal(DeviceFault.Late, await RadioRig.FaultOf(radios.Receiver.ReceiveAsync(startTicks, heard, Lab.Cancel)));
        }
    }

    [Theory]
    [InlineData("uhd", true)]
    [InlineData("bladerf", true)]
    [InlineData("lime", false)]
    public async Task A_stopped_burst_that_the_radio_cannot_take_back_is_over_when_its_task_ends(string kind, bool leavesAnyway)
    {
        using var rig = new RadioRig(new(Imitates: $"{kind},receiver=node0"), "nodes.count=1");
        var (transmitter, receiver) = (rig.Radios.Transmitters[0], rig.Radios.Receiver);
        using var isQueued = new ManualResetEventSlim();
        rig.Emulated[0].BeforeCall = call => (call == "write" ? isQueued : null)?.Set();
        var heard = new Complex32[12_000];
        var startTicks = receiver.ReadClockTicks() + 2_000_000;
        var sending = transmitter.TransmitAsync(startTicks, [Mark(2000)], Lab.Cancel);
        var listening = receiver.ReceiveAsync(startTicks, heard, Lab.Cancel);
        isQueued.Wait(Lab.Cancel);
        transmitter.StopTransmitting();
        await sending;
        Assert.InRange(receiver.ReadClockTicks() - startTicks, heard.Length, long.MaxValue);
        await listening;
        Assert.Equal(leavesAnyway, RadioRig.Loud(heard) is not []);
        Assert.NotEmpty(RadioRig.Loud(await rig.Exchange(0, Mark(2000))));
    }

    // A thousand loud samples in a quiet burst.
    private static Complex32[] Mark(int start)
    {
        var samples = new Complex32[12_000];
        samples.AsSpan(start, 1000).Fill(new Complex32(0.2f, 0));
        return samples;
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
            ["tiled"] => TiledBoard.Open(Testbed.Settings.IrsDriver.Link, [LinkPort(), LinkPort()], 1, EmulatedBoard.Options, Lab.Cancel),
            _ => LinkBoard.Open(Own(new AvrBoard(16, 16, 1)).Port, EmulatedBoard.Options, Lab.Cancel),
        };
    }
}
