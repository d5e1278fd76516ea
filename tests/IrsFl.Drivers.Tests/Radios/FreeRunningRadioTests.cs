using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Experiments;
using IrsFl.Testbed.Simulation;
using MathNet.Numerics;

namespace IrsFl.Drivers.Tests.Radios;

/// <summary>Radios with clocks of their own, or with none, through the real driver.</summary>
public sealed class FreeRunningRadioTests
{
    [Fact]
    public async Task Any_mix_of_timed_radios_runs_on_its_own_oscillators()
    {
        string[] settings = ["base=free", "nodes.count=3", "simulation.drift_hz_per_root_s=0"];
        using var rig = new RadioRig(new(Imitates: "node0=lime,node1=bladerf,node2=b200mini"), settings);
        Assert.False(rig.Radios.SharesClock);
        Assert.Null(rig.Radios.Receiver.ReadReferenceLock());
        var simulated = Bench.Load("lab", settings).Settings;
        foreach (var (index, transmitter) in rig.Radios.Transmitters.Index())
        {
            Assert.InRange(Math.Abs(transmitter.ReadClockTicks() - rig.Radios.Receiver.ReadClockTicks()), 1e6, 1e9);
            var heard = await rig.Exchange(index, RadioRig.Tone(100_000));
            var loud = RadioRig.Loud(heard);
            Assert.InRange(loud[^1] - loud[0], 99_990, 100_010);
            var cfoHz = 5.53e9 * (new Crystal(simulated, index).Offset - new Crystal(simulated, FrontEnd.ReceiverIndex).Offset);
            Assert.Equal(cfoHz, RadioRig.OffsetHz(heard[loud[0]..loud[^1]]), 60.0);
        }
    }

    [Theory]
    [InlineData("plutosdr,receiver=node0", 0.12, 0.05)]
    [InlineData("plutosdr,receiver=rtlsdr", 0.12, 0.05)]
    [InlineData("hackrf", 0.171072, 0.05)]
    [InlineData("uhd,receiver=plutosdr", 0, 0.05)]
    [InlineData("plutosdr,receiver=uhd", 0.12, 0)]
    public async Task A_burst_without_timestamps_arrives_whole_within_the_uncertainties(
        string imitates,
        double sendS,
        double receiveS
    )
    {
        using var rig = new RadioRig(new(Imitates: imitates), "base=desk", "nodes.transmitters=1", "simulation.oscillator_ppm=0");
        Assert.False(rig.Radios.SharesClock);
        Assert.Equal(sendS, rig.Radios.Transmitters[0].TimingUncertaintyS, 1e-9);
        Assert.Equal(receiveS, rig.Radios.Receiver.TimingUncertaintyS, 1e-9);
        rig.Faults.Add("partial-write=0.5");
        // Less than a buffer, a whole number of them, and more than a HackRF's.
        foreach (var length in new[] { 3000, 8192, 140_000 })
        {
            var heard = await rig.Exchange(0, RadioRig.Tone(length));
            var loud = RadioRig.Loud(heard);
            Assert.InRange(loud[^1] - loud[0], length - 10, length + 10);
            Assert.InRange(loud.Length, length * 0.99, length + 10);
        }
    }

    [Theory]
    [InlineData("plutosdr")]
    [InlineData("hackrf")]
    [InlineData("rtlsdr")]
    public async Task Without_timestamps_lost_samples_and_a_missed_start_are_still_faults(string receiver)
    {
        using var rig = new RadioRig(new(Imitates: $"receiver={receiver}"), "base=desk", "radio.timing_uncertainty_s=0.15");
        Assert.Equal(0.15, rig.Radios.Receiver.TimingUncertaintyS);
        var pastTicks = rig.Radios.Receiver.ReadClockTicks() - 1_000_000;
        var listening = rig.Radios.Receiver.ReceiveAsync(pastTicks, new Complex32[100], Lab.Cancel);
        var sending = rig.Radios.Transmitters[0].TransmitAsync(pastTicks, [RadioRig.Tone(100)], Lab.Cancel);
        Assert.Equal(DeviceFault.Late, await RadioRig.FaultOf(listening));
        Assert.Equal(DeviceFault.Late, await RadioRig.FaultOf(sending));
        rig.Faults.Add("overflow=1");
        Assert.Equal(DeviceFault.Overflow, await RadioRig.FaultOf(rig.Exchange(0, RadioRig.Tone(1000))));
    }

    [Fact]
    public async Task A_HackRF_that_runs_dry_within_a_burst_reports_it()
    {
        using var rig = new RadioRig(new(Imitates: "hackrf"), "base=desk", "radio.timing_uncertainty_s=0.4");
        var writes = 0;
        rig.Emulated[0].BeforeCall = call => Thread.Sleep(call == "write" && ++writes == 2 ? 100 : 0);
        var transmitter = rig.Radios.Transmitters[0];
        var sending = transmitter.TransmitAsync(transmitter.ReadClockTicks() + 250_000, [RadioRig.Tone(200_000)], Lab.Cancel);
        Assert.Equal(DeviceFault.Underflow, await RadioRig.FaultOf(sending));
    }

    [Theory]
    [InlineData("node0=1.04", 1.04)]
    [InlineData("receiver=1.25", 0.8)]
    public async Task A_wrong_sample_rate_reads_back_as_set_and_stretches_the_burst(string wrongRate, double speed)
    {
        using var rig = new RadioRig(new(WrongRates: wrongRate), "nodes.count=1", "radio.time_source=none");
        Assert.Equal(5e6, rig.Radios.Transmitters[0].Tune(new RadioTuning(5.53e9, 5e6, 0)).SampleRateHz);
        var heard = await rig.Exchange(0, [.. RadioRig.Tone(20_000), .. new Complex32[10_000]]);
        var loud = RadioRig.Loud(heard);
        Assert.Equal(20_000 / speed, loud[^1] - loud[0], 10.0);
        Assert.Equal(0, RadioRig.OffsetHz(heard[loud[0]..loud[^1]], 0.1 * speed), 200.0);
    }
}
