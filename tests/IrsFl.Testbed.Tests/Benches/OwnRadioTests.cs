using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Experiments;

namespace IrsFl.Testbed.Tests.Benches;

public sealed class OwnRadioTests
{
    private static readonly Bench Plain = Bench.Load("lab", "nodes.count=2", "irs.enabled=false");

    [Fact]
    public void Radios_that_only_call_themselves_simulated_need_permission_and_keep_the_gain_limit()
    {
        using var devices = Plain.Connect();
        var tampering = new Tampering { OnSend = (_, _, _) => throw new InvalidOperationException("Nothing may be sent.") };
        var radios = tampering.Around(devices.OpenRadios(Lab.Cancel));
        object Create(params string[] settings) => Plain.With(settings).CreateAggregator(radios, null, null, Lab.Cancel);

        Refusal.Says(() => Create("radio.max_gain_db=10"), "radio.allow_transmit");
        Refusal.Says(() => Create("radio.allow_transmit=true"), "radio.max_gain_db");
        Refusal.Says(() => Create([.. Lab.MayTransmit, "nodes.gain_db=61"]), "nodes.gain_db is above");
        tampering.OnGain = (_, gainDb) => Math.Max(gainDb, 70);
        Assert.Contains("reads back as 70 dB", Assert.Throws<DeviceFaultException>(() => Create(Lab.MayTransmit)).Message);
    }

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public void Only_our_simulators_radios_give_a_simulated_calibration(bool areOurs)
    {
        using var devices = Plain.Connect();
        var radios = devices.OpenRadios(Lab.Cancel);
        using var aggregator = areOurs
            ? Plain.CreateAggregator(radios, null, null, Lab.Cancel)
            : Plain.With(Lab.MayTransmit).CreateAggregator(new Tampering().Around(radios), null, null, Lab.Cancel);
        Assert.Equal(areOurs, aggregator.Radio!.Surface.Calibrate(Lab.Cancel).Measurement!.Bench.Simulated);
    }
}
