using System.Globalization;

namespace IrsFl.Drivers.Tests.RealModules;

/// <summary>Rounds with pauses between them, as for a trainer that computes, during which a driver's buffers run over.</summary>
public sealed class PauseTests : RealModuleTest
{
    // Two gradients that do not cancel, over the stand-ins' weakest path: 24 dB of SNR after 8-bit rounding.
    private const double WorstNmseDb = -20;

    // The pause outlasts the server's socket and the HackRF's own queue, so an overflow is among what is stale.
    [Fact]
    public void A_receiver_without_timestamps_gives_nothing_stale_behind_a_SoapySDRServer()
    {
        const string HackRf = $"{Remote},remote:driver=hackrf";
        string[] settings = [Transmitters($"{HackRf},serial=a1"), $"receiver.device={HackRf},serial=b1"];
        Assert.DoesNotContain(", try ", Recoveries("hackrf,remote", ExampleBench("hackrf", settings), [0, 0.8, 0.8]));
    }

    // Its library drops 33 ms of samples at a time, and the pauses end all over that stretch. The remedy is a longer lead time.
    [Fact]
    public void A_capture_that_a_bladeRF_misses_after_an_overrun_is_late_and_not_lost()
    {
        var bench = ExampleBench("bladerf", "radio.sample_rate_hz=2e6", "radio.lead_time_s=0.012");
        var recoveries = Recoveries("bladerf", bench, [0, 0.1, 0.106, 0.112, 0.118, 0.124, 0.13]);
        Assert.Contains("(Late)", recoveries);
        Assert.DoesNotContain("(Overflow)", recoveries);
    }

    // Aggregates once after each pause.
    private string Recoveries(string modules, string[] bench, double[] pausesS)
    {
        Needs.Files("python3-numpy", "/usr/lib/python3/dist-packages/numpy");
        const string Script = """
            import sys, time, numpy as np
            package, tool, pauses_s, bench, *options = sys.argv[1:]
            sys.path.insert(0, package)
            import irsfl
            settings = dict(setting.split('=', 1) for setting in options[1::2])
            with irsfl.Bench(bench, settings={**settings, 'nodes.count': 2}, executable=tool) as bench:
                for seed, pause_s in enumerate(pauses_s.split()):
                    time.sleep(float(pause_s))
                    result = bench.aggregate(np.random.default_rng(seed).normal(size=(2, 1000)))
                    print(result.nmse_db, *result.recoveries)
            """;
        var pauses = string.Join(' ', pausesS.Select(pauseS => pauseS.ToString(CultureInfo.InvariantCulture)));
        var package = Path.Combine(TestData.RepositoryRoot, "python");
        var shown = RunUnder(modules, "/usr/bin/python3", ["-B", "-c", Script, package, Executable, pauses, .. bench]).Succeeded();
        var rounds = shown.Output.Split('\n')[..^1];
        Assert.Equal(pausesS.Length, rounds.Length);
        Assert.All(rounds, line => Assert.True(double.Parse(line.Split(' ')[0], CultureInfo.InvariantCulture) < WorstNmseDb, line));
        return shown.Output;
    }
}
