using System.Collections.Concurrent;
using IrsFl.Testbed;
using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Experiments;
using MathNet.Numerics;

namespace IrsFl.Drivers.Tests.Radios;

/// <summary>The SoapySDR driver against what each real radio does, as the emulator imitates it.</summary>
public sealed class RadioQuirkTests
{
    [Theory]
    [InlineData("n210", -1.19)]
    [InlineData("b210", 0)]
    public async Task A_B210_aligns_with_any_USRP_and_drifts_by_its_LO_error_against_an_unlike_one(string receiver, double driftHz)
    {
        using var rig = new RadioRig(new(Imitates: $"b210,receiver={receiver}"), "nodes.count=1", "simulation.impairments=false");
        Assert.True(rig.Radios.SharesClock);
        var first = RadioRig.Amplitude(await rig.Exchange(0, RadioRig.Tone(20_000)));
        var firstTicks = rig.StartTicks;
        var second = RadioRig.Amplitude(await rig.Exchange(0, RadioRig.Tone(20_000)));
        var expected = Units.Phasor(Math.Tau * driftHz * (rig.StartTicks - firstTicks) / RadioRig.SampleRateHz);
        Assert.Equal(0, (second / first / expected).Phase, 0.03);
    }

    [Fact]
    public async Task A_B210_gets_a_master_clock_and_loses_the_DC_offset_of_its_first_tune()
    {
        using var rig = new RadioRig(new(Imitates: "b210", ChannelsPerRadio: 2));
        Assert.Equal(20e6, rig.Emulated[0].Timing.MasterClockHz);
        Assert.InRange(RadioRig.Amplitude(await rig.Exchange(0, RadioRig.Tone(20_000)), 0).Magnitude, 0, 0.005);
    }

    [Fact]
    public async Task A_B210_at_gain_40_sends_34_dB_below_the_simulated_bench()
    {
        async Task<double> LevelDb(string kind, double gainDb)
        {
            using var rig = new RadioRig(new(Imitates: $"{kind},receiver=node0"), "nodes.count=1");
            var transmitter = rig.Radios.Transmitters[0];
            var offsetDb = transmitter.Tune(new RadioTuning(5.53e9, 5e6, 0)).GainDb;
            Assert.Equal(gainDb, transmitter.Tune(new RadioTuning(5.53e9, 5e6, gainDb - offsetDb)).GainDb);
            return 20 * Math.Log10(RadioRig.Amplitude(await rig.Exchange(0, RadioRig.Tone(100_000))).Magnitude);
        }

        Assert.Equal(-33.75, await LevelDb("b210", 40) - await LevelDb("uhd", 0), 0.3);
    }

    [Fact]
    public async Task Offset_tuning_takes_the_DC_spike_away_and_keeps_the_phase_from_burst_to_burst()
    {
        string[] leaky = ["nodes.count=1", "simulation.dc_offset_dbc=-15", "simulation.wander_deg_per_root_s=0"];
        async Task<(double DcDbc, double Turn)> Measure(params string[] settings)
        {
            using var rig = new RadioRig(new(Imitates: "receiver=node0"), [.. leaky, .. settings]);
            var (first, second) = (await rig.Exchange(0, RadioRig.Tone(50_000)), await rig.Exchange(0, RadioRig.Tone(50_000)));
            var tone = RadioRig.Amplitude(first);
            return (20 * Math.Log10((RadioRig.Amplitude(first, 0) / tone).Magnitude), (RadioRig.Amplitude(second) / tone).Phase);
        }

        Assert.InRange((await Measure()).DcDbc, -30, -5);
        var offset = await Measure("nodes.lo_offsets_hz=5e6", "receiver.lo_offset_hz=-10e6");
        Assert.InRange(offset.DcDbc, -200, -45);
        Assert.Equal(0, offset.Turn, 0.03);
    }

    [Fact]
    public void The_bench_files_settings_reach_each_radio()
    {
        using var rig = new RadioRig(
            new(Imitates: "node0=bladerf,node1=lime,receiver=rtlsdr"),
            "radio.bandwidth_hz=6e6",
            """nodes.stream_args=["buflen=8192", "latency=0"]""",
            """nodes.settings=["biastee_tx=true", ""]""",
            "nodes.gain_offsets_db=-3,7",
            "receiver.settings=biastee=true,offset_tune=false",
            "receiver.stream_args=buffers=30"
        );
        var (bladeRf, lime, rtlSdr) = (rig.Emulated[0], rig.Emulated[1], rig.Emulated[2]);
        Assert.Equal(["buflen=8192", "meta=meta"], bladeRf.TransmitTuner.StreamArguments);
        Assert.Equal(["latency=0"], lime.TransmitTuner.StreamArguments);
        Assert.Equal(["buffers=30"], rtlSdr.ReceiveTuner.StreamArguments);
        Assert.Equal("true", bladeRf.Settings["biastee_tx"]);
        Assert.Equal(["true", "false"], [rtlSdr.Settings["biastee"], rtlSdr.Settings["offset_tune"]]);
        Assert.Equal([-3, 7], [bladeRf.TransmitTuner.GainDb(0), lime.TransmitTuner.GainDb(0)]);
        Assert.Equal([6e6, 6e6], [lime.TransmitTuner.BandwidthHz, rtlSdr.ReceiveTuner.BandwidthHz]);
    }

    [Theory]
    [InlineData("lime", "radio.clock_source=external", "cannot choose a reference. Set radio.clock_source = \"internal\"")]
    [InlineData("plutosdr", "radio.clock_source=external", "cannot choose a reference")]
    [InlineData("bladerf", "radio.time_source=external", "cannot align its clock to a PPS. Set radio.time_source = \"none\"")]
    [InlineData("b200mini", "radio.time_source=external", "not both. Set radio.time_source = \"none\"")]
    [InlineData("n310", "radio.time_source=gpsdo", "changed its reference from 'external' to 'gpsdo'")]
    [InlineData("n210", "radio.master_clock_hz=20e6", "reads back as 100000000 Hz")]
    [InlineData("uhd", "nodes.antenna=RX2", "unknown antenna")]
    [InlineData("uhd", "nodes.lo_offsets_hz=3e6", "whole multiple of the sample rate")]
    [InlineData("uhd", "receiver.lo_offset_hz=5e6 radio.bandwidth_hz=5e6", "needs 13750000 Hz")]
    [InlineData("bladerf", "receiver.lo_offset_hz=5e6", "no digital mixer")]
    [InlineData("hackrf", "nodes.settings=bias=true", "names 'bias', which its driver does not know; it has bias_tx")]
    [InlineData("hackrf,receiver=node0", "seed=1", "half duplex")]
    public void What_a_radio_cannot_do_is_refused_with_a_remedy(string imitates, string settings, string message)
    {
        using var lab = new EmulatedLab(new(Imitates: imitates));
        using var devices = lab.Connect(settings.Split(' '));
        var refusal = Assert.Throws<DeviceFaultException>(() => RadioRig.Tuned(devices));
        Assert.Contains(message, refusal.Message);
        Assert.Equal(DeviceFault.Unsupported, refusal.Fault);
    }

    // None of these opens a radio, so no module is loaded.
    [Theory]
    [InlineData("driver=plutosdr,uri=usb:1", "driver=plutosdr,uri=usb:2", "SoapyRemote")]
    [InlineData("driver=hackrf", "driver=hackrf", "half duplex")]
    [InlineData("driver=rtlsdr", "driver=absent", "only receives")]
    [InlineData("driver=absent,addr0=first,addr1=second", "driver=absent", "only the first would get the reference")]
    public void What_the_device_arguments_rule_out_is_refused_before_anything_is_opened(string node, string receiver, string message)
    {
        string[] real = ["radio.driver=soapy", "irs.enabled=false", $"nodes.devices={node}", $"receiver.device={receiver}"];
        using var devices = Bench.Load("desk", real).Connect();
        Assert.Contains(message, Assert.Throws<DeviceFaultException>(() => devices.OpenRadiosToInspect(Lab.Cancel)).Message);
    }

    [Theory]
    [InlineData("nodes.count=1", "at least the number of nodes.devices")]
    [InlineData("nodes.gain_offsets_db=0,0,0", "one for each of the 2 transmit channels")]
    [InlineData("nodes.lo_offsets_hz=0,5e6", "the same for all channels of one radio")]
    [InlineData("receiver.settings=biastee", "key=value")]
    public void Device_keys_that_do_not_fit_together_are_refused(string setting, string message)
    {
        const string Devices = """nodes.devices=["driver=a", "driver=a"]""";
        string[] real = ["radio.driver=soapy", "irs.enabled=false", Devices, "receiver.device=driver=b"];
        Assert.Equal(8, Bench.Load("lab", [.. real, "nodes.count=8"]).NodeCount);
        Refusal.Says(() => Bench.Load("lab", [.. real, setting]), message);
    }

    [Theory]
    [InlineData("time")]
    [InlineData("write")]
    [InlineData("read")]
    public async Task A_radio_whose_driver_hangs_is_given_up_and_not_freed_under_the_call(string hangingCall)
    {
        using var lab = new EmulatedLab(new(Imitates: "receiver=node0"), "nodes.count=1", "radio.call_timeout_s=0.75");
        using var devices = lab.Connect();
        var radios = RadioRig.Tuned(devices);
        var thaw = new TaskCompletionSource();
        lab.Radios[0].BeforeCall = call => (call == hangingCall ? thaw.Task : Task.CompletedTask).Wait();
        try
        {
            var hang = await Assert.ThrowsAsync<DeviceFaultException>(() =>
            {
                var startTicks = radios.Receiver.ReadClockTicks() + 500_000;
                return hangingCall == "write"
                    ? radios.Transmitters[0].TransmitAsync(startTicks, [RadioRig.Tone(100)], Lab.Cancel)
                    : radios.Receiver.ReceiveAsync(startTicks, new Complex32[100], Lab.Cancel);
            });
            Assert.Contains("hangs", hang.Message);
            Assert.False(hang.IsTransient);
            devices.Dispose();
        }
        finally
        {
            thaw.SetResult();
        }

        await Task.Delay(200, Lab.Cancel);
        Assert.Equal(1, lab.Radios[0].OpenCount);
        Assert.NotEmpty((hangingCall == "write" ? lab.Radios[0].TransmitTuner : lab.Radios[0].ReceiveTuner).StreamChannels);
    }

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public void A_radio_that_opens_after_the_wait_for_it_was_cancelled_or_given_up_is_freed(bool isCancelled)
    {
        using var lab = new EmulatedLab(new(Imitates: "receiver=node0"), "nodes.count=1", "radio.call_timeout_s=0.5");
        var calls = new ConcurrentQueue<string>();
        lab.Radios[0].BeforeCall = call =>
        {
            calls.Enqueue(call);
            Thread.Sleep(TimeSpan.FromSeconds(call == "open" ? 8 : 0));
        };
        using var devices = lab.Connect();
        using var patience = new CancellationTokenSource(TimeSpan.FromSeconds(isCancelled ? 1 : 60));
        var failure = Record.Exception(() => devices.OpenRadios(patience.Token));
        Assert.IsType(isCancelled ? typeof(OperationCanceledException) : typeof(DeviceFaultException), failure);
        Assert.Equal("open", calls.Last());
        Thread.Sleep(TimeSpan.FromSeconds(8));
        Assert.Equal(("close", 0), (calls.Last(), lab.Radios[0].OpenCount));
    }

    [Fact]
    public void Closing_a_sound_bench_frees_its_streams_and_radios()
    {
        var rig = new RadioRig(new(Imitates: "lime"));
        rig.Dispose();
        Assert.All(rig.Emulated, radio => Assert.Equal(0, radio.OpenCount));
        Assert.Empty(rig.Emulated.SelectMany(radio => radio.TransmitTuner.StreamChannels.Concat(radio.ReceiveTuner.StreamChannels)));
    }
}
