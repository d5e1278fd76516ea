using System.Text.Json.Nodes;

namespace IrsFl.Drivers.Tests.RealModules;

/// <summary>Short training runs through the real modules: on each example bench, and where a module would mislead.</summary>
public sealed class TrainingTests : RealModuleTest
{
    // The stand-ins' weakest path has an SNR of 26 dB, and 24 dB after 8-bit rounding. Gradients that cancel cost some 5 dB.
    private const double WorstNmseDb = -17;

    [Theory]
    [InlineData("b210", "uhd")]
    [InlineData("usrps-free", "uhd")]
    [InlineData("usrps-shared-clock", "uhd")]
    [InlineData("lime", "lime")]
    public void An_example_trains_through_its_module(string example, string modules) =>
        Assert.Equal("together", (string)Trains(modules, ExampleBench(example))["access"]!);

    // The stand-ins give each channel its own paths and noise.
    [Theory]
    [InlineData("b210", "uhd")]
    [InlineData("lime", "lime")]
    public void Two_receive_channels_train(string example, string modules)
    {
        var summary = Trains(modules, ExampleBench(example, "nodes.count=2", "receiver.channels=0,1"));
        Assert.Equal((2, 0), ((int)summary["antennas"]!, summary["warnings"]!.AsArray().Count));
        var antennas = Json("run/calibration.json")["measurement"]!["quality"]!["antennas"]!.AsArray();
        Assert.All(antennas, antenna => Assert.InRange((double)antenna!["snrDb"]!, 20, 40));
    }

    // Left to the module, the LNA would be asked for 28 dB and take 24.
    [Fact]
    public void The_HackRF_example_trains_with_the_receive_gain_that_it_asks_for()
    {
        Trains("hackrf", ExampleBench("hackrf"));
        Assert.Equal(40, TuningOf("hackrf b1").GainDb);
    }

    // Also behind a SoapySDRServer, as each further Pluto must be. With its default window, the latency would be seconds.
    [Theory]
    [InlineData("hackrf", "driver=hackrf")]
    [InlineData("hackrf,remote", $"{Remote},remote:driver=hackrf")]
    public void Two_HackRFs_send_together_to_a_third(string modules, string driver)
    {
        string[] radios = [Transmitters($"{driver},serial=a1", $"{driver},serial=a2"), $"receiver.device={driver},serial=b1"];
        var summary = Train(modules, ExampleBench("hackrfs", radios));
        Assert.Equal("together", (string)summary["access"]!);
        Assert.InRange((double)summary["nmseDb"]!, -60, -15);
        Assert.Empty(summary["warnings"]!.AsArray());
    }

    // It starts at 2.4 GHz, where the same setting of its chip counts as 9 dB less than at 5.53 GHz.
    [Fact]
    public void The_bladeRF_example_trains_with_the_receive_gain_that_it_asks_for()
    {
        Trains("bladerf", ExampleBench("bladerf"));
        Assert.Equal(30, TuningOf("bladerf rx0").GainDb);
    }

    // Debian has no module for the example's Pluto.
    [Fact]
    public void The_RTL_SDR_example_trains_with_a_HackRF_as_its_transmitter() =>
        Trains("rtlsdr,hackrf", ExampleBench("rtlsdr", Transmitters("driver=hackrf"), "nodes.gain_db=40", "nodes.count=2"));

    [Fact]
    public void A_Lime_tunes_with_an_offset_although_its_module_drops_the_argument()
    {
        Trains("lime", ExampleBench("lime", "nodes.count=2", "nodes.lo_offsets_hz=4e6", "receiver.lo_offset_hz=-3e6"));
        foreach (var (channel, offsetHz) in new[] { ("LimeSDR-USB tx0", 4e6), ("LimeSDR-USB rx0", -3e6) })
        {
            // The LO's step is 15 Hz, and the mixer's a fraction of one.
            Assert.Equal(2.45e9 + offsetHz, TuningOf(channel).LoHz, 15.0);
            Assert.Equal(2.45e9, TuningOf(channel).LoHz + TuningOf(channel).MixerHz, 1.0);
        }
    }

    // LimeSuite counts every 0.1 s in which its queue is empty, also while a burst waits in the radio for its time.
    [Fact]
    public void A_Limes_underflows_during_a_long_lead_time_fail_no_burst() =>
        Trains("lime", ExampleBench("lime", "nodes.count=2", "radio.lead_time_s=0.12", "radio.sample_rate_hz=2e6"));

    [Fact]
    public void A_bladeRF_and_a_LimeSDR_Mini_that_only_send_keep_time_with_a_USRP() =>
        Trains(
            "bladerf,lime,uhd",
            ExampleBench(
                "usrps-free",
                Transmitters("driver=bladerf", "driver=lime,serial=2"),
                "nodes.count=2",
                "nodes.gain_db=45",
                "radio.carrier_hz=2.45e9",
                "irs.profile=ideal"
            )
        );

    private JsonNode Trains(string modules, string[] bench)
    {
        var summary = Train(modules, bench);
        Assert.InRange((double)summary["nmseDb"]!, -60, WorstNmseDb);
        // A fault of the driver's must not hide behind further tries. Noise may cause one.
        Assert.InRange(Lines("run/log.jsonl").Count(line => line.Contains(", try ", StringComparison.Ordinal)), 0, 1);
        return summary;
    }
}
