using System.Diagnostics;
using System.Text.Json.Nodes;
using System.Text.RegularExpressions;

namespace IrsFl.Drivers.Tests.Commands;

/// <summary>The real drivers, in one process, against 'irsfl emulate' in another.</summary>
public sealed class EmulatorTests(ITestOutputHelper output) : ToolTest
{
    private static readonly string[] Quick = Set(
        "nodes.count=4",
        "simulation.switching_time_s=0",
        "radio.lead_time_s=0.02",
        "calibration.check_patterns=4",
        "calibration.group_rows=8",
        "calibration.group_columns=4",
        "training.images=600",
        "training.rounds=20"
    );

    // The same for every test that needs it.
    private static JsonNode? _simulatedSummary;

    [Theory]
    [InlineData("opensourceris", "1")]
    [InlineData("link", "2")]
    public void Training_through_the_real_drivers_matches_the_bench_in_process(string protocol, string channels)
    {
        Emulate("--protocol", protocol, "--channels", channels);
        Run("run", "virtual.toml", "--out", "real").Succeeded();
        AssertMatchesInProcess();
    }

    [Fact]
    public void Training_works_with_the_radios_behind_a_SoapySDRServer()
    {
        var remote = Path.Combine(TestData.RepositoryRoot, "artifacts/soapyremote/usr");
        Needs.Files("SoapyRemote and dbus", $"{remote}/bin/SoapySDRServer", "/usr/bin/dbus-daemon");
        Emulate("--channels", "2");
        Folder.Write(
            "remote.toml",
            File.ReadAllText(Folder["virtual.toml"])
                .Replace("driver=irsfl", "driver=remote,remote=tcp://127.0.0.1:55132,remote:prot=tcp,remote:driver=irsfl")
        );
        InOwnNetwork(
            $"""
            export SOAPY_SDR_PLUGIN_PATH="$SOAPY_SDR_PLUGIN_PATH:$(echo '{remote}'/lib/*/SoapySDR/modules0.8)" DBUS_SYSTEM_BUS_ADDRESS="unix:path=$PWD/bus"
            dbus-daemon --session --nofork --address="$DBUS_SYSTEM_BUS_ADDRESS" >bus.log 2>&1 & bus=$!
            trap 'kill $server $bus; wait' EXIT
            until [ -S bus ]; do sleep 0.05; done
            '{remote}/bin/SoapySDRServer' --bind=127.0.0.1:55132 >server.log 2>&1 & server=$!
            until ss -ltn | grep -q 55132; do sleep 0.05; done
            '{Executable}' run remote.toml --set radio.lead_time_s=0.04 --out real
            """
        );
        Assert.Contains("accept", File.ReadAllText(Folder["server.log"]));
        AssertMatchesInProcess();
    }

    [Fact]
    public void Other_SoapySDR_programs_can_use_the_radios()
    {
        Needs.Files("soapysdr-tools and python3-soapysdr", "/usr/bin/SoapySDRUtil", "/usr/lib/python3/dist-packages/SoapySDR.py");
        Emulate(Set("simulation.direct_loss_db=0"));
        Folder.Write(
            "tone.py",
            """
            import numpy as np, SoapySDR as S
            node, server = (S.Device(f'driver=irsfl,serial={name}') for name in ('node1', 'receiver'))
            tx, rx = node.setupStream(S.SOAPY_SDR_TX, 'CF32'), server.setupStream(S.SOAPY_SDR_RX, 'CF32')
            tone, heard = (0.2 * np.exp(2j * np.pi * np.arange(4096) / 16)).astype('c8'), np.zeros(4096, 'c8')
            node.activateStream(tx)
            server.activateStream(rx, S.SOAPY_SDR_HAS_TIME, server.getHardwareTime() + 520_000_000, 4096)
            start = node.getHardwareTime() + 500_000_000
            for packet in range(50):
                node.writeStream(tx, [tone], 4096, 0 if packet else S.SOAPY_SDR_HAS_TIME, start)
            before = node.getHardwareTime()
            node.setHardwareTime(1, 'CMD')
            print('clock kept', node.getHardwareTime() > before, 'ports', *server.listAntennas(S.SOAPY_SDR_RX, 0))
            print('read', server.readStream(rx, [heard], 4096, timeoutUs=2_000_000).ret, 'bin', abs(np.fft.fft(heard)).argmax())
            """
        );
        var shown = InOwnNetwork(
            "SoapySDRUtil --find=driver=irsfl; SoapySDRUtil --probe=driver=irsfl,serial=receiver; /usr/bin/python3 tone.py"
        );
        string[] expected =
        [
            "serial = node3",
            "Timestamps: YES",
            "5530 MHz",
            "read 4096 bin 256",
            "clock kept True ports RX2 TX/RX",
        ];
        Assert.All(expected, word => Assert.Contains(word, shown));
    }

    [Fact]
    public void A_board_is_driven_by_hand_but_not_during_a_run_which_a_signal_or_a_lost_bench_ends_cleanly()
    {
        var emulator = Emulate();
        var port = Regex.Match(File.ReadAllText(Folder["virtual.toml"]), "ports = \\[\"(.*)\"").Groups[1].Value;
        var pattern = string.Concat(Enumerable.Repeat("80C1", 16));
        Run("irs", "set", "0x" + pattern.ToLowerInvariant(), "--port", port, "--protocol", "opensourceris").Succeeded();
        Assert.Equal(pattern + "\n", Run("irs", "get", "--port", port).Succeeded().Output);
        Run("irs", "set", "FF", "--port", port).Failed(2, "64 hex digits");
        Run("irs", "get", "--port", port + "x").Failed(3, "no such port");

        var run = Start("run", "virtual.toml", "--rounds", "100000", "--out", "a");
        WaitUntil(() => Lines("a/rounds.csv").Length > 2);
        Run("irs", "info", "--port", port).Failed(3, "in use by another controller");
        Run("run", "--resume", "a").Failed(2, "another irsfl");
        Assert.Equal(130, Signal(run, "TERM"));

        var before = Lines("a/rounds.csv").Length;
        var resumed = Start("run", "--resume", "a", "--set", "aggregation.attempts=2");
        WaitUntil(() => Lines("a/rounds.csv").Length > before + 1);
        Assert.Equal(130, Signal(emulator, "TERM"));
        WaitUntil(() => resumed.HasExited);
        Assert.Equal(3, resumed.ExitCode);
        Assert.DoesNotContain(Lines("a/log.jsonl"), line => line.Contains("room has changed", StringComparison.Ordinal));
    }

    [Fact]
    public void A_second_Ctrl_C_ends_a_run_whose_driver_hangs()
    {
        var emulator = Emulate("--channels", "4");
        var patient = Set("irs.enabled=false", "radio.call_timeout_s=600", "training.rounds=100000");
        var run = Start(["run", "virtual.toml", .. patient, "--out", "a"]);
        WaitUntil(() => Lines("a/rounds.csv").Length > 1);
        Subprocess.Run("/bin/sh", "-c", $"kill -STOP {emulator.Id}; sleep 0.3; kill -INT {run.Id}; sleep 0.7");
        try
        {
            Assert.False(run.HasExited);
            var watch = Stopwatch.StartNew();
            Assert.Equal(130, Signal(run, "INT"));
            Assert.InRange(watch.Elapsed.TotalSeconds, 0, 1);
        }
        finally
        {
            Subprocess.Run("/bin/sh", "-c", $"kill -CONT {emulator.Id}");
        }
    }

    [Fact]
    public void Watch_hears_emulated_radios_keeps_the_transmit_guards_and_outlasts_the_radios()
    {
        static IEnumerable<string> States(JsonNode line) => line["nodes"]!.AsArray().Select(node => (string)node!["state"]!);
        var emulator = Emulate(Set("nodes.count=2", "simulation.carrier_offsets_hz=0,700"));
        var shown = Run("watch", "virtual.toml", "--count", "3", "--interval", "0").Succeeded().Output;
        var line = JsonNode.Parse(shown.TrimEnd().Split('\n')[^1])!;
        Assert.Equal(["heard", "heard"], States(line));
        Assert.Equal(700, (double)line["nodes"]![1]!["cfoHz"]!, 20.0);
        Run(["watch", "virtual.toml", "--count", "1", .. Set("radio.allow_transmit=false")]).Failed(2, "radio.allow_transmit");
        Run(["watch", "virtual.toml", "--count", "1", .. Set("radio.max_gain_db=10", "nodes.gain_db=11")])
            .Failed(2, "max_gain_db");

        var watch = Start("watch", "virtual.toml");
        JsonNode Next() => JsonNode.Parse(watch.StandardOutput.ReadLine()!)!;
        Next();
        Signal(emulator, "TERM");
        WaitUntil(() => ((string?)Next()["fault"])?.Contains("no irsfl emulator", StringComparison.Ordinal) == true);
        Assert.Equal(["unknown", "unknown"], States(Next()));
        Assert.Equal(130, Signal(watch, "TERM"));
    }

    [Fact]
    public void Other_modules_still_load_after_the_emulators()
    {
        Emulate();
        Directory.CreateDirectory(Folder["modules"]);
        Folder.Write(
            "other.cpp",
            """
            #include <SoapySDR/Registry.hpp>
            #include <stdexcept>
            static SoapySDR::KwargsList find(const SoapySDR::Kwargs &) { return {}; }
            static SoapySDR::Device *make(const SoapySDR::Kwargs &) { throw std::runtime_error("the other module answered"); }
            static SoapySDR::Registry registration("other", &find, &make, SOAPY_SDR_ABI_VERSION);
            """
        );
        Subprocess
            .Run("c++", "-shared", "-fPIC", Folder["other.cpp"], "-o", Folder["modules/libother.so"], "-lSoapySDR")
            .Succeeded();
        // The receiver, which is the emulator's, is opened first.
        var shown = InOwnNetwork(
            $"SOAPY_SDR_PLUGIN_PATH=modules '{Executable}' doctor virtual.toml --set nodes.devices=driver=other || true"
        );
        Assert.Contains("the other module answered", Regex.Replace(shown, @"\s+", " "));
    }

    [Fact]
    public void A_missing_library_gets_an_install_hint()
    {
        var real = Set("radio.driver=soapy", "irs.enabled=false", "nodes.devices=driver=uhd", "receiver.device=driver=uhd");
        var start = Describe(["doctor", .. real]);
        start.Environment["IRSFL_SOAPY_LIBRARY"] = Folder["absent.so"];
        var outcome = Subprocess.Run(start);
        outcome.Failed(3);
        Assert.Contains("apt install libsoapysdr0.8", outcome.Output);
    }

    [Theory]
    [InlineData("--imitate", "airspy", "cannot imitate 'airspy'")]
    [InlineData("--imitate", "node9=lime", "no radio 'node9'")]
    [InlineData("--imitate", "node0=rtlsdr", "rtlsdr has 0")]
    [InlineData("--wrong-rate", "node0=fast", "from 0.25 to 4")]
    public void Radios_that_cannot_be_emulated_are_refused(string option, string value, string message)
    {
        Needs.Linux();
        Run("emulate", option, value).Failed(2, message);
    }

    private Process Emulate(params string[] arguments)
    {
        Needs.Soapy();
        var emulator = Start(["emulate", .. Quick, .. arguments, "--out", "virtual.toml"]);
        WaitUntil(() => File.Exists(Folder["virtual.toml"]) || emulator.HasExited);
        return emulator;
    }

    // SoapyRemote multicasts as soon as its module is used, so whatever may load it gets a network with only loopback.
    private string InOwnNetwork(string script)
    {
        string[] unshare = Environment.IsPrivilegedProcess ? ["-n"] : ["-rn"];
        Assert.SkipUnless(
            Subprocess.Run("unshare", [.. unshare, "ip", "link"]).ExitCode == 0,
            "No network namespace can be made here."
        );
        var exports = Lines("virtual.toml").Single(line => line.Contains("export ", StringComparison.Ordinal))[1..];
        return Subprocess
            .Run(
                Subprocess.Describe(
                    "unshare",
                    [.. unshare, "bash", "-ec", $"ip link set lo up\n{exports}\n{script}"],
                    Folder.Root
                )
            )
            .Succeeded()
            .Output;
    }

    private void AssertMatchesInProcess()
    {
        if (_simulatedSummary is null)
        {
            Run(["run", .. Quick, "--out", "simulated"]).Succeeded();
            _simulatedSummary = Json("simulated/summary.json");
        }

        var (real, simulated) = (Json("real/summary.json"), _simulatedSummary);
        output.WriteLine(
            $"FIGURE NMSE {real["nmseDb"]} dB through the drivers, {simulated["nmseDb"]} dB in process, {real["retries"]} retries"
        );
        Assert.Equal((double)simulated["nmseDb"]!, (double)real["nmseDb"]!, 1.0);
        Assert.Equal((double)real["idealAccuracy"]!, (double)real["accuracy"]!, 0.02);
        Assert.True((bool)real["simulated"]!);
        Assert.Equal("emulated uhd", (string)Json("real/run.json")["devices"]!["receiver"]!["radio"]!["model"]!);
    }
}
