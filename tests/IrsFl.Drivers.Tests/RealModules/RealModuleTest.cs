using System.Globalization;
using System.Text.Json.Nodes;

namespace IrsFl.Drivers.Tests.RealModules;

/// <summary>
/// Tests that run irsfl under Debian's SoapySDR modules, over the radios of tests/standins, in a network with only loopback.
/// "Modules" is a comma list of uhd, lime, bladerf, hackrf, rtlsdr and remote.
/// </summary>
public abstract class RealModuleTest : ToolTest
{
    /// <summary>What the radios behind the server of <see cref="RunUnder"/> begin their arguments with.</summary>
    internal const string Remote = "driver=remote,remote=tcp://127.0.0.1:55132";

    /// <summary>A line for each tuning with which a channel has sent or received.</summary>
    internal const string TuningLog = "tunings.csv";

    // The server needs a D-Bus. The script's arguments are the server's path, and then the command.
    private const string WithServer = """
        export DBUS_SYSTEM_BUS_ADDRESS="unix:path=$PWD/bus"
        dbus-daemon --session --nofork --address="$DBUS_SYSTEM_BUS_ADDRESS" >bus.log 2>&1 & bus=$!
        trap 'kill $server $bus; wait' EXIT
        until [ -S bus ]; do kill -0 $bus; sleep 0.05; done
        "$0" --bind=127.0.0.1:55132 >server.log 2>&1 & server=$!
        until ss -ltn | grep -q 55132; do kill -0 $server; sleep 0.05; done
        "$@"
        """;

    private static readonly string Artifacts = Path.Combine(TestData.RepositoryRoot, "artifacts");

    /// <summary>A stand-in's channel as its registers had it while it sent or received, whatever its module reads back.</summary>
    internal sealed record Tuning(double LoHz, double MixerHz, double GainDb);

    /// <summary>An example bench that may transmit, without its surface, which the stand-ins' air does not have.</summary>
    internal static string[] ExampleBench(string name, params string[] settings) =>
        [ExamplePath($"benches/{name}.toml"), .. Set(["radio.allow_transmit=true", "irs.enabled=false", .. settings])];

    /// <summary>The setting of nodes.devices.</summary>
    internal static string Transmitters(params string[] devices) => $"nodes.devices=[\"{string.Join("\", \"", devices)}\"]";

    /// <summary>Runs a program in the folder. With the module "remote", a SoapySDRServer runs beside it.</summary>
    internal Outcome RunUnder(string modules, string program, params string[] arguments)
    {
        Needs.Files("Debian's SoapySDR modules and their stand-ins", Path.Combine(Artifacts, "standins", "built"));
        var unshare = Environment.IsPrivilegedProcess ? "-n" : "-rn";
        Assert.SkipUnless(Subprocess.Run("unshare", unshare, "ip", "link").ExitCode == 0, "No network namespace can be made here.");
        string[] command = [program, .. arguments];
        if (modules.Split(',').Contains("remote"))
        {
            var server = Path.Combine(Artifacts, "soapyremote", "usr", "bin", "SoapySDRServer");
            Needs.Files("SoapyRemote and dbus", server, "/usr/bin/dbus-daemon");
            command = ["bash", "-ec", WithServer, server, .. command];
        }

        var run = Path.Combine(TestData.RepositoryRoot, "tests", "standins", "run");
        var start = Subprocess.Describe(run, [modules, .. command], Folder.Root);
        start.Environment["IRSFL_STANDIN_LOG"] = Folder[TuningLog];
        return Subprocess.Run(start);
    }

    /// <summary>Runs 'irsfl run' into the folder "run", and returns its summary.</summary>
    internal JsonNode Train(string modules, string[] bench, int rounds = 2)
    {
        RunUnder(modules, Executable, ["run", .. bench, .. Set("training.images=600"), "--rounds", $"{rounds}", "--out", "run"])
            .Succeeded();
        var summary = Json("run/summary.json");
        TestContext.Current.TestOutputHelper?.WriteLine(
            $"FIGURE {Path.GetFileName(bench[0])} under {modules}: NMSE {summary["nmseDb"]} dB, {summary["access"]}, "
                + $"{summary["passes"]} passes, {summary["retries"]} retries"
        );
        return summary;
    }

    /// <summary>The first tuning that a channel had, such as "B210 A1 tx0", "hackrf b1" or "bladerf rx0".</summary>
    internal Tuning TuningOf(string channel)
    {
        var fields = Lines(TuningLog).Select(line => line.Split(',')).First(line => line[0] == channel);
        double[] numbers = [.. fields[1..].Select(field => double.Parse(field, CultureInfo.InvariantCulture))];
        return new Tuning(numbers[0], numbers[1], numbers[2]);
    }
}
