namespace IrsFl.Drivers.Tests.RealModules;

/// <summary>What a real module takes without a word, and then does not do.</summary>
public sealed class RefusalTests : RealModuleTest
{
    [Theory]
    [InlineData("lime", "a packet late")]
    [InlineData("bladerf", "before its release 2024.05")]
    public void Two_transmit_channels_that_would_not_keep_time_are_refused(string driver, string cause)
    {
        var bench = ExampleBench(driver, Transmitters($"driver={driver}", $"driver={driver}"));
        Refuses(driver, bench, cause, "only once in nodes.devices");
    }

    [Theory]
    [InlineData("b210", "uhd", "driver=uhd,type=b200", "List it twice in nodes.devices")]
    [InlineData("bladerf", "bladerf", "driver=bladerf", "may swap the first samples")]
    public void Two_receive_channels_that_would_not_work_are_refused(string example, string modules, string radio, string cause) =>
        Refuses(modules, ExampleBench(example, Transmitters(radio), "receiver.channels=0,1"), cause);

    [Fact]
    public void A_LimeSDR_Mini_is_refused_the_band_that_is_right_for_a_LimeSDR()
    {
        const string Mini = "driver=lime,serial=2";
        Refuses("lime", ExampleBench("lime", Transmitters(Mini), $"receiver.device={Mini}"), "Set nodes.antenna = \"BAND1\"");
    }

    [Fact]
    public void Another_USRP_that_answers_to_the_product_B210_is_refused()
    {
        const string B210 = "driver=uhd,product=B210";
        Refuses("uhd", ExampleBench("b210", Transmitters(B210), $"receiver.device={B210}"), "opened the N210", "Write type=b200");
    }

    private void Refuses(string modules, string[] bench, params string[] words)
    {
        RunUnder(modules, Executable, ["calibrate", .. bench, "--out", "room.json"]).Failed(3, words);
        Assert.DoesNotContain(Lines(TuningLog), line => line.Contains(" tx", StringComparison.Ordinal));
    }
}
