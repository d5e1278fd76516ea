using IrsFl.Testbed.Devices;
using MathNet.Numerics;

namespace IrsFl.Drivers.Tests.Radios;

/// <summary>One burst at several times, through the SoapySDR driver.</summary>
public sealed class TrainTests
{
    private const int Length = 5000;
    private const long PeriodTicks = 750_013;

    [Theory]
    [InlineData("b210")]
    [InlineData("lime")]
    [InlineData("bladerf")]
    public async Task Every_burst_of_a_train_arrives_in_its_capture_with_the_same_phase(string kind)
    {
        using var rig = new RadioRig(new(Imitates: $"{kind},receiver=node0"), "nodes.count=1", "simulation.impairments=false");
        var train = new Train(rig, count: 4);
        await train.Done;
        var amplitudes = train.Captures.Select(capture => RadioRig.Amplitude(capture)).ToArray();
        Assert.InRange(amplitudes[0].Magnitude, 10 * RadioRig.Amplitude(train.Captures[0], 0.2).Magnitude, 1);
        Assert.All(amplitudes, amplitude => Assert.InRange(((amplitude / amplitudes[0]) - 1).Magnitude, 0, 0.1));
    }

    [Fact]
    public async Task A_USRP_that_is_stopped_sends_only_what_lay_within_the_lead_time()
    {
        using var rig = new RadioRig(new(Imitates: "uhd,receiver=node0"), "nodes.count=1");
        var train = new Train(rig, count: 7);
        ((ITrainReceiver)rig.Radios.Receiver).WaitUntil(train.StartTicks[1] + Length, Lab.Cancel);
        Assert.InRange(rig.Radios.Receiver.ReadClockTicks(), train.StartTicks[1] + Length, train.StartTicks[3]);
        rig.Radios.Transmitters[0].StopTransmitting();
        await train.Done;
        var levels = train.Captures.Select(capture => RadioRig.Amplitude(capture).Magnitude).ToArray();
        Assert.InRange(levels[1] / levels[0], 0.8, 1.2);
        Assert.All(levels[5..], level => Assert.InRange(level / levels[0], 0, 0.1));
    }

    [Theory]
    [InlineData("late-burst", DeviceFault.Late)]
    [InlineData("untimed-burst", DeviceFault.Unacknowledged)]
    public async Task One_bad_burst_fails_the_train(string fault, DeviceFault expected)
    {
        using var rig = new RadioRig(new(Imitates: "uhd,receiver=node0"), "nodes.count=1");
        var train = new Train(rig, count: 5);
        var receiver = (ITrainReceiver)rig.Radios.Receiver;
        // Only for the bursts that are handed over in this time, of which the last is not one.
        receiver.WaitUntil(train.StartTicks[0] + (PeriodTicks / 2), Lab.Cancel);
        rig.Faults.Add($"{fault}=1");
        receiver.WaitUntil(train.StartTicks[2] + (PeriodTicks / 2), Lab.Cancel);
        rig.Faults.Add($"{fault}=0");
        Assert.Equal(expected, await RadioRig.FaultOf(train.Done));
    }

    private sealed class Train
    {
        public Train(RadioRig rig, int count)
        {
            var (transmitter, receiver) = ((ITrainTransmitter)rig.Radios.Transmitters[0], (ITrainReceiver)rig.Radios.Receiver);
            ReadOnlyMemory<Complex32> tone = RadioRig.Tone(Length);
            Captures = [.. Enumerable.Range(0, count).Select(_ => new Complex32[Length])];
            var nowTicks = receiver.ReadClockTicks();
            StartTicks = [.. Enumerable.Range(1, count).Select(slot => nowTicks + (slot * PeriodTicks))];
            Done = Task.WhenAll(
                transmitter.TransmitTrainAsync(StartTicks, [.. Enumerable.Repeat(tone, transmitter.ChannelCount)], Lab.Cancel),
                receiver.ReceiveTrainAsync(StartTicks, Captures, Lab.Cancel)
            );
        }

        public long[] StartTicks { get; }

        public Complex32[][] Captures { get; }

        public Task Done { get; }
    }
}
