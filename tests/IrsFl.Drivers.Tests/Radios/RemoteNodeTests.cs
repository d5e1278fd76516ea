using System.Diagnostics;
using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Federation;
using IrsFl.Testbed.Runs;
using static IrsFl.TestSupport.ServedTrial;

namespace IrsFl.Drivers.Tests.Radios;

/// <summary>Nodes that each open an emulated radio through the real driver, and reach their server over a network.</summary>
public sealed class RemoteNodeTests(ITestOutputHelper output) : IDisposable
{
    private const int Length = 2000;
    private static readonly string[] Defaults = ["network.timeout_s=5", "network.stall_s=30"];
    private readonly TempFolder _folder = new();

    private string BenchFile => _folder["virtual.toml"];

    public void Dispose() => _folder.Dispose();

    [Fact]
    public void A_node_sends_the_server_under_a_twentieth_of_its_gradient_s_bytes()
    {
        using var lab = Emulate("free", "aggregation.scheme=auto");
        using var server = new ServedTrial(_folder, BenchFile, Defaults);
        using var cable = new Cable(server.JoinFile);
        Node[] nodes = [server.Join(0, BenchFile, joinFile: cable.JoinPath), server.Join(1, BenchFile)];
        Mean(nodes, Lab.Gradients(2, 100_000));
        var (before, gradients) = (cable.BytesUp, Lab.Gradients(2, 100_000, seed: 1));
        var mean = Mean(nodes, gradients);
        var share = (cable.BytesUp - before) / (100_000.0 * sizeof(float));

        output.WriteLine($"FIGURE {100 * share:F2} % of the gradient as float32");
        Assert.InRange(share, 0, 0.05);
        Assert.InRange(Lab.NmseDb(mean, Lab.Mean(gradients, server.Finish(nodes)[1].Shares)), -50, -17);
    }

    [Theory]
    [InlineData("free", 0.005, 0.002)]
    [InlineData("plutos", 0.03, 0.002)]
    [InlineData("desk", 0.005, 0.002)]
    public void The_lead_time_grows_by_the_network_s_delay(string bench, double delayS, double jitterS)
    {
        using var lab = Emulate(bench);
        using var server = new ServedTrial(_folder, BenchFile, Defaults);
        using var cable = new Cable(server.JoinFile);
        Node[] nodes = [.. Enumerable.Range(0, 2).Select(index => server.Join(index, BenchFile, joinFile: cable.JoinPath))];
        var gradients = Lab.Gradients(2, Length);
        double NmseDb(int _) => Lab.NmseDb(Mean(nodes, gradients), Lab.Mean(gradients));
        List<double> nmsesDb = [.. Enumerable.Range(0, 3).Select(NmseDb)];
        cable.Latency = (delayS, jitterS);
        nmsesDb.AddRange(Enumerable.Range(0, 3).Select(NmseDb));

        // A node that joins again must be acquired across that delay too.
        nodes[1].Dispose();
        server.WaitForLog("Node 1 is away");
        nodes[1] = server.Join(1, BenchFile, joinFile: cable.JoinPath);
        nmsesDb.Add(NmseDb(0));

        var rounds = server.Finish(nodes);
        var grownS = rounds[5][RoundColumn.LeadTimeS] - rounds[2][RoundColumn.LeadTimeS];
        output.WriteLine(
            $"FIGURE {bench}: grew by {grownS:F4} s; retries {rounds.Sum(round => round.Retries)}; worst {nmsesDb.Max():F1} dB"
        );
        Assert.InRange(grownS, delayS - jitterS, (2 * delayS) + jitterS);
        Assert.InRange(nmsesDb.Max(), -50, -15);
    }

    [Fact]
    public void In_a_partition_the_node_is_quiet_within_a_second_and_the_round_is_done_without_it()
    {
        using var lab = Emulate("plutos");
        using var server = new ServedTrial(_folder, BenchFile, ["network.timeout_s=2"]);
        using var cable = new Cable(server.JoinFile);
        Node[] nodes = [server.Join(0, BenchFile, joinFile: cable.JoinPath), server.Join(1, BenchFile)];
        var gradients = Lab.Gradients(2, 10 * Length);
        Mean(nodes, gradients);

        // A continuous stream writes zeros for as long as it runs. The round is under way by the second write.
        var (clock, writeCount, cutS, lastWriteS) = (Stopwatch.StartNew(), 0, double.NaN, 0.0);
        lab.Radios[0].BeforeCall = call =>
        {
            lastWriteS = call == "write" ? clock.Elapsed.TotalSeconds : lastWriteS;
            if (call == "write" && ++writeCount == 2)
            {
                (cable.IsPartitioned, cutS) = (true, lastWriteS);
            }
        };
        var calls = Round(nodes, gradients);

        Assert.InRange(lastWriteS - cutS, 0.4, 0.9);
        Assert.InRange(clock.Elapsed.TotalSeconds - cutS, 2, 6);
        Assert.Contains("nothing was heard from the server for 2 s", calls[0].Exception!.Message);
        Assert.InRange(Lab.NmseDb(Agreed(calls[1..]), gradients[1]), -50, -17);
        Assert.Equal(
            [
                [],
                [0],
            ],
            server.Finish(nodes).Select(round => round.AbsentNodes)
        );
    }

    [Fact]
    public void A_pause_of_the_network_that_is_shorter_than_the_timeout_costs_no_node()
    {
        using var lab = Emulate("plutos");
        using var server = new ServedTrial(_folder, BenchFile, Defaults);
        using var cable = new Cable(server.JoinFile);
        Node[] nodes = [server.Join(0, BenchFile, joinFile: cable.JoinPath), server.Join(1, BenchFile)];
        var (gradients, writeCount) = (Lab.Gradients(2, 10 * Length), 0);
        Mean(nodes, gradients);
        lab.Radios[0].BeforeCall = call => cable.Latency = (call == "write" && ++writeCount is > 1 and < 20 ? 1.5 : 0, 0);

        var clock = Stopwatch.StartNew();
        Assert.InRange(Lab.NmseDb(Mean(nodes, gradients), Lab.Mean(gradients)), -50, -17);
        Assert.InRange(clock.Elapsed.TotalSeconds, 1.5, 10);
        Assert.All(server.Finish(nodes), round => Assert.Empty(round.AbsentNodes));
    }

    [Fact]
    public void A_node_whose_gradient_is_late_is_dropped_and_a_server_without_nodes_gives_up()
    {
        using var server = new ServedTrial(_folder, "lab", [.. Lab.StrongLinks, "nodes.count=2", "network.stall_s=1"]);
        using var cable = new Cable(server.JoinFile);
        Node[] nodes = [server.Join(0, joinFile: cable.JoinPath), server.Join(1)];
        var (gradients, clock) = (Lab.Gradients(2, Length), Stopwatch.StartNew());
        Assert.InRange(Lab.NmseDb(Mean(nodes[..1], gradients), gradients[0]), -50, -20);
        Assert.InRange(clock.Elapsed.TotalSeconds, 1, 2);
        var dropped = Assert.Throws<DeviceFaultException>(() => nodes[1].Aggregate(gradients[1], null, Lab.Cancel));
        Assert.Contains("not ready 1 s after the first (network.stall_s)", dropped.Message);

        cable.Dispose();
        Assert.Contains("All nodes are gone", Assert.Throws<DeviceFaultException>(server.Running.GetAwaiter().GetResult).Message);
        nodes[0].Dispose();
    }

    private EmulatedLab Emulate(string bench, params string[] settings)
    {
        string[] room = [$"base={bench}", "irs.enabled=false", "simulation.direct_loss_db=0", "simulation.slip_every_s=1e9"];
        var lab = new EmulatedLab(new(), [.. room, "radio.sample_rate_hz=1e6", .. settings]);
        File.WriteAllText(BenchFile, lab.BenchToml);
        return lab;
    }
}
