using System.Net;
using System.Net.NetworkInformation;
using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Federation;
using IrsFl.Testbed.Network;
using static IrsFl.TestSupport.ServedTrial;

namespace IrsFl.Testbed.Tests.Federation;

/// <summary>Who gets in, and who is refused with which cause.</summary>
public sealed class AdmissionTests : IDisposable
{
    private static readonly string[] Plain = [.. Lab.StrongLinks, "nodes.count=2"];
    private readonly TempFolder _folder = new();

    public void Dispose() => _folder.Dispose();

    [Fact]
    public void The_server_listens_on_loopback_alone_and_only_its_owner_reads_its_secrets()
    {
        using var server = new ServedTrial(_folder, "lab", Plain);
        var port = JoinFile.ParseAddress(JoinFile.Read(server.JoinFile).Address)!.Port;
        var listeners = IPGlobalProperties.GetIPGlobalProperties().GetActiveTcpListeners();
        Assert.Equal(IPAddress.Loopback, listeners.Single(listener => listener.Port == port).Address);
        Assert.All([server.JoinFile, server.JoinFile + ".key"], path => Assert.False(JoinFile.CanOthersRead(path)));
        Assert.Equal(!OperatingSystem.IsWindows(), JoinFile.CanOthersRead(Path.Combine(TestData.RepositoryRoot, "README.md")));
    }

    [Fact]
    public void A_wrong_token_certificate_protocol_or_index_is_refused_with_the_cause_and_the_run_goes_on()
    {
        using var server = new ServedTrial(_folder, "lab", Plain);
        var (file, nodes) = (JoinFile.Read(server.JoinFile), server.JoinAll(2));
        Node JoinWith(JoinFile changed)
        {
            changed.Write(_folder["changed.json"]);
            return server.Join(0, joinFile: _folder["changed.json"]);
        }

        Refusal.Says(() => JoinWith(file with { Token = file.Token[1..] }), "Node 0", "the token is wrong");
        Refusal.Says(() => JoinWith(file with { CertificateSha256 = new string('0', 64) }), "another certificate");
        Refusal.Says(() => server.Join(1), "another node already has the index 1");
        Refusal.Says(() => server.Join(2), "nodes.count is 2");
        var other = Assert.Throws<ConnectionEndedException>(() => new Dialler(file, Lab.Cancel, "irsfl-node/2"));
        Assert.Equal("the node speaks irsfl-node/2, and the server irsfl-node/1", other.Message);

        var gradients = Lab.Gradients(2, 1000);
        Assert.InRange(Lab.NmseDb(Mean(nodes, gradients), Lab.Mean(gradients)), -50, -20);
        Assert.Equal(4, server.Logged.Count(line => line.Contains("refused", StringComparison.Ordinal)));
        server.Finish(nodes);
    }

    [Theory]
    [InlineData("[radio]\nallow_transmit = false", "allow_transmit")]
    [InlineData("[radio]\nmax_gain_db = -10", "nodes.gain_db is above radio.max_gain_db")]
    [InlineData("[radio]\ncarrier_hz = 5.531e9", "asks for 5 MHz around 5530 MHz")]
    [InlineData("[radio]\nsample_rate_hz = 4e6", "allow 4 MHz")]
    [InlineData("[radio]\ndriver = 'soapy'\n[nodes]\ndevices = ['driver=none']", "allow_transmit")]
    [InlineData("[radio]\ndriver = 'soapy'", "needs nodes.devices")]
    [InlineData(
        "[radio]\ndriver = 'soapy'\nallow_transmit = true\nmax_gain_db = 0\n[nodes]\ndevices = ['driver=none']",
        "is simulated"
    )]
    public void A_node_refuses_what_its_own_bench_file_does_not_allow(string toml, string words)
    {
        using var server = new ServedTrial(_folder, "lab", Plain);
        Refusal.Says(() => server.Join(0, _folder.Write("own.toml", toml)), "own.toml", words);
    }

    [Theory]
    [InlineData("""{"format": "irsfl-join/2"}""", "A newer irsfl")]
    [InlineData("""{"format": "irsfl-join/1", "address": "pi", "certificateSha256": "", "token": "a"}""", "HOST:PORT")]
    [InlineData("""{"format": "irsfl-join/1", "address": "pi:1", "certificateSha256": "ab", "token": "a"}""", "64 hexadecimal")]
    [InlineData("""{"format": "irsfl-join/1", "address": "pi:1"}""", "lacks")]
    [InlineData("my notes", "no join file")]
    public void A_file_that_is_no_join_file_is_named_and_no_server_overwrites_it(string text, string words)
    {
        var path = _folder.Write("join.json", text);
        Refusal.Says(() => Node.Join(path, 0, null, Lab.Cancel), "join.json", words);
        Refusal.Says(() => new ServedTrial(_folder, "lab", Plain), "join.json", words);
        Assert.Equal([path], Directory.GetFileSystemEntries(_folder.Root));
        Assert.Equal(text, File.ReadAllText(path));
    }

    [Fact]
    public void A_second_server_is_told_that_the_port_is_taken_and_a_node_that_a_server_is_not_there()
    {
        var joinFile = _folder["join.json"];
        using (new ServedTrial(_folder, "lab", Plain))
        {
            var options = new ServerOptions { Session = new() { RunFolder = _folder["second"] } };
            Refusal.Says(() => Server.Run("lab", joinFile, options, Lab.Cancel), "cannot listen on 127.0.0.1", "--listen");
        }

        var lost = Assert.Throws<DeviceFaultException>(() => Node.Join(joinFile, 0, new NodeOptions { WaitS = 0 }, Lab.Cancel));
        Assert.Contains("was not reached", lost.Message);
        Assert.Empty(Directory.GetDirectories(_folder.Root));
    }

    [Theory]
    [InlineData("paper", "seed=1")]
    [InlineData("lab", "aggregation.scheme=ideal")]
    public void A_bench_without_radios_cannot_be_served(string bench, string setting) =>
        Refusal.Says(
            () => Server.Run(bench, _folder["join.json"], new() { Session = new() { Overrides = [setting] } }, Lab.Cancel),
            "use none"
        );
}
