using IrsFl.Testbed.Devices;
using MathNet.Numerics;

namespace IrsFl.Drivers.Tests.Radios;

/// <summary>Plutos with pgreenland's firmware, through the real driver.</summary>
public sealed class TimestampedPlutoTests
{
    [Theory]
    [InlineData("plutosdr-timestamps", false)]
    [InlineData("plutosdr-timestamps,receiver=node0", true)]
    public async Task It_is_a_timed_radio_that_a_stall_does_not_make_slip(string imitates, bool sharesClock)
    {
        using var rig = new StreamRig(imitates, "radio.continuous=false");
        Assert.Empty(rig.Streams);
        Assert.Equal(sharesClock, rig.Rig.Radios.SharesClock);
        Assert.Equal(0, rig.Transmitter.TimingUncertaintyS + rig.Receiver.TimingUncertaintyS);
        var offsetTicks = await rig.MeasureOffsetTicks();

        var lost = rig.Receiver.QueueAsync(rig.Receiver.ReadClockTicks() + 50_000, new Complex32[1000], Lab.Cancel);
        StreamRig.StallOnce(rig.Node, "read", 100);
        StreamRig.StallOnce(rig.Server, "read", 100);
        Assert.Equal(DeviceFault.Overflow, await RadioRig.FaultOf(lost));
        Thread.Sleep(20);
        Assert.Equal(DeviceFault.Late, await RadioRig.FaultOf(rig.Send(rig.Transmitter.ReadClockTicks() - 1, 100, Lab.Cancel)));
        Assert.Equal(offsetTicks, await rig.MeasureOffsetTicks(length: 140_000), 2.0);
    }

    [Fact]
    public void Timestamps_that_would_be_ignored_or_hold_for_one_stream_are_refused()
    {
        using var lab = new EmulatedLab(new(), "base=plutos");
        string Refusal(string setting)
        {
            using var devices = lab.Connect(setting);
            return Assert.Throws<DeviceFaultException>(() => devices.OpenRadios(Lab.Cancel)).Message;
        }

        var arguments = lab.Bench().Settings.Receiver.Device;
        Assert.Contains("module ignores timestamp_every", Refusal($"receiver.device={arguments},timestamp_every=1920"));
        Assert.Contains("Move it to the device's arguments", Refusal("receiver.stream_args=timestamp_every=1920"));
    }
}
