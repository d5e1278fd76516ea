using System.Globalization;
using System.Text;
using IrsFl.Testbed.Experiments;
using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Tests.Benches;

public sealed class BenchFileTests : IDisposable
{
    private readonly TempFolder _folder = new();

    public void Dispose() => _folder.Dispose();

    [Theory]
    [InlineData("lab", "radio.carrier_hz=5530000123.25", "receiver.antenna=a\"b\\c é", "simulation.dead_elements=3,4")]
    [InlineData("paper", "simulation.snr_db=-0.125", "aggregation.total=7.5", "seed=999999999999999")]
    public void What_is_written_reads_back_the_same_in_any_locale(string name, params string[] settings)
    {
        CultureInfo.CurrentCulture = new CultureInfo("") { NumberFormat = { NumberDecimalSeparator = ",", NegativeSign = "−" } };
        var original = Bench.Load(name, settings).Settings;
        Assert.All([BenchWriter.Commented(original), BenchWriter.Brief(original), BenchWriter.Complete(original)], text =>
            Assert.Equal(
                BenchWriter.Complete(original),
                BenchWriter.Complete(Bench.Load(_folder.Write("bench.toml", text)).Settings)
            )
        );
        Assert.Contains(settings[0].Split('=')[1], BenchWriter.Brief(original));
    }

    [Fact]
    public void Every_example_in_the_commented_file_is_a_valid_value() =>
        Assert.All(BenchKey.All.Where(key => key.Format(new BenchSettings()) is null), key =>
            Assert.NotNull(key.Format(BenchReader.Apply([BenchReader.ReadOverride($"{key.Name}={key.Rules.Example}")])))
        );

    [Theory]
    [InlineData("[radio]\n\ncarier_hz = 5e9", "line 3", "Did you mean 'radio.carrier_hz'")]
    [InlineData("[radio]\nscheme = 'all'", "line 2", "'aggregation.scheme'")]
    [InlineData("[simulation]\ntx_power = 3", "line 2", "'simulation.tx_power_dbm'")]
    [InlineData("[agregation]", "line 1", "[aggregation]")]
    [InlineData("[nodes]\ncount = '8'", "line 2", "whole number")]
    [InlineData("[nodes]\ncount = 0", "line 2", "from 1 to 256")]
    [InlineData("[nodes]\ncount = 2\nCOUNT = 3", "line 3", "set twice")]
    [InlineData("simulation.tx_power_dbm = nan", "line 1", "NaN")]
    [InlineData("seed = 2026-01-01", "line 1", "whole number")]
    [InlineData("\naggregation = { scheme = 'wieghts' }", "line 2", "\"weights\"")]
    [InlineData("[radio]\nsubcarriers = 64", "line 2", "fft_size - 2")]
    [InlineData("[aggregation]\nscheme = 'nodes'\ntotal = 9", "line 3", "impossible")]
    [InlineData("[simulation]\nsnr_db = 50", "line 2", "no effect on the lab bench")]
    [InlineData("[simulation]\ntx_power_dbm = 1,5", "line 2", "not valid TOML")]
    [InlineData("format = 'irsfl-bench/2'", "line 1", "newer irsfl")]
    public void A_mistake_is_named_with_its_line(string toml, string place, string cause) =>
        Refusal.Says(() => Bench.Load(_folder.Write("my bench.toml", toml)), "my bench.toml", place, cause);

    [Fact]
    public void A_file_from_Windows_in_any_case_just_works() =>
        Assert.All(new[] { Encoding.UTF8, Encoding.Unicode, Encoding.Latin1 }, encoding =>
        {
            File.WriteAllText(
                _folder["b.toml"],
                "# café\r\n[Aggregation]\r\nScheme = \"Weights\"\r\n\r\n[NODES]\r\ncount = 3.0\r\n",
                encoding
            );
            var settings = Bench.Load(_folder["b.toml"]).Settings;
            Assert.Equal((Scheme.Weights, 3), (settings.Aggregation.Scheme, settings.Nodes.Count));
        });

    [Fact]
    public void A_profile_is_found_beside_its_bench_file_and_must_cover_the_carrier()
    {
        File.Copy(Path.Combine(TestData.RepositoryRoot, "calibration/profiles/opensourceris.json"), _folder["mine.json"]);
        var path = _folder.Write("b.toml", "irs.profile = 'mine.json'");
        Assert.Equal(2, Bench.Load(path).Profile.States.Count);
        Refusal.Says(() => Bench.Load(path, "radio.carrier_hz=2.4e9").Profile, "mine.json", "2.4 GHz is outside");
    }
}
