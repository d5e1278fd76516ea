using System.Text.Json;
using IrsFl.Testbed.Aggregation;
using IrsFl.Testbed.Aggregation.Schemes;
using IrsFl.Testbed.Benches;
using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Experiments;
using IrsFl.Testbed.Settings;
using IrsFl.Testbed.Signalling;

namespace IrsFl.Testbed.Tests.Link;

public sealed class SignallingTests
{
    [Theory]
    [InlineData("free", "aggregation.scheme=auto")]
    [InlineData("desk", "aggregation.scheme=all")]
    [InlineData("plutos", "simulation.slip_every_s=1")]
    public void A_round_whose_grants_and_reports_travel_as_JSON_gives_the_same_mean(string name, string setting)
    {
        var bench = Bench.Load(name, [.. Lab.StrongLinks, "nodes.count=3", setting]);
        var direct = Send(bench, (_, nodes) => nodes);
        var serialised = Send(bench, (_, nodes) => new Wire(nodes));
        Assert.InRange(direct.NmseDb, -40, -18);
        Assert.Equal(direct.Mean, serialised.Mean);
    }

    [Fact]
    public void Nodes_that_were_not_ready_in_time_send_nothing_and_are_granted_a_later_slot()
    {
        var bench = Bench.Load("lab", [.. Lab.StrongLinks, "nodes.count=3"]);
        var delayedCount = 0;
        var result = Send(bench, (devices, nodes) => new Wire(nodes)
        {
            // The first data burst takes twice the lead time to make, as code does that has yet to be compiled.
            BeforeSend = grants =>
                devices.Simulator!.ClockTicks += grants[0].Content is DataContent && delayedCount++ == 0 ? 500_000 : 0,
        });
        Assert.Equal(result.Delivery.Bursts + 1, delayedCount);
        Assert.Empty(result.Recoveries);
        Assert.InRange(result.NmseDb, -40, -18);
    }

    [Theory]
    [InlineData(new[] { 1 }, 1)]
    [InlineData(new[] { 0, 1, 2 }, null)]
    public void A_fault_that_all_nodes_report_is_blamed_on_none(int[] faulty, int? blamed)
    {
        var bench = Bench.Load("lab", [.. Lab.StrongLinks, "nodes.count=3"]);
        Wire Faulty(INodes nodes) =>
            new(nodes) { Underflows = grant => grant.Content is DataContent && faulty.Contains(grant.Node) };
        Assert.Equal(blamed, Assert.Throws<DeviceFaultException>(() => Send(bench, (_, nodes) => Faulty(nodes))).Node);
    }

    [Theory]
    [InlineData(1, false)]
    [InlineData(2, true)]
    public void Nodes_whose_streams_fail_to_start_twice_take_turns(int count, bool fallsBack)
    {
        var fault = new DeviceFaultException(DeviceFault.Underflow, "Pluto 1: its stream reached 80 % of its rate.");
        var bench = Bench.Load("plutos", [.. Lab.StrongLinks, "nodes.count=3"]);
        var result = Send(bench, (_, nodes) => new Wire(nodes) { StartFault = () => count-- > 0 ? fault : null });
        Assert.Equal(fallsBack ? Access.Turns : Access.Together, result.Delivery.Access);
        Assert.Equal(fallsBack, result.Recoveries.Any(line => line.EndsWith($"turns. {fault.Message}", StringComparison.Ordinal)));
        Assert.InRange(result.NmseDb, -40, -18);
    }

    [Theory]
    [InlineData(8, false)]
    [InlineData(9, true)]
    public void Flagged_underflows_of_a_stream_use_up_no_try_until_nine_in_a_row_end_it(int count, bool fallsBack)
    {
        var bench = Bench.Load("plutos", [.. Lab.StrongLinks, "nodes.count=3", "simulation.slip_every_s=1e9"]);
        var result = Send(bench, (_, nodes) =>
            new Wire(nodes) { Underflows = grant => grant is { Node: 0, Content: DataContent { First: 0 } } && count-- > 0 }
        );
        Assert.Equal(fallsBack ? Access.Turns : Access.Together, result.Delivery.Access);
        Assert.Equal(fallsBack ? 1 : 0, result.Recoveries.Count);
        Assert.InRange(result.NmseDb, -40, -18);
    }

    // Until the oscillators' drift has been learnt, bursts are planned too long for a CFO that is predicted so far ahead.
    [Fact]
    public void A_first_round_whose_nodes_take_a_third_of_a_second_to_answer_starts_again_with_shorter_bursts()
    {
        static AggregationResult Round(int seed)
        {
            var bench = Bench.Load(
                "free",
                [.. Lab.StrongLinks[1..], "nodes.count=4", "aggregation.access=together", $"seed={seed}"]
            );
            using var devices = bench.Connect();
            INodes Slow(INodes nodes) => new Wire(nodes) { BeforeUpdate = () => devices.Simulator!.ClockTicks += 1_500_000 };
            using var aggregator = new AggregatorFactory(bench) { Network = Slow }.Create(devices, Lab.Cancel);
            var uncalibrated = new RoundChoices(Setting: SurfaceSetting.FromStates(new byte[256]));
            return aggregator.RunRound(new GradientBatch(Lab.Gradients(4, 100_000), null, 4), uncalibrated, Lab.Cancel);
        }

        // Over eight seeds, five start again, and the worst ends at -14.5 dB.
        AggregationResult[] rounds = [.. Enumerable.Range(1, 4).Select(Round)];
        Assert.Contains(rounds.SelectMany(round => round.Recoveries), line =>
            line.EndsWith("shorter bursts", StringComparison.Ordinal)
        );
        Assert.InRange(rounds.Max(round => round.NmseDb), -40, -12);
    }

    private static AggregationResult Send(Bench bench, Func<BenchDevices, INodes, INodes> network)
    {
        using var devices = bench.Connect();
        using var aggregator = new AggregatorFactory(bench) { Network = nodes => network(devices, nodes) }.Create(
            devices,
            Lab.Cancel
        );
        return aggregator.Aggregate(Lab.Gradients(3, 40_000), null, Lab.Cancel);
    }

    private sealed class Wire(INodes nodes) : INodes
    {
        public Action<IReadOnlyList<BurstGrant>> BeforeSend { get; init; } = _ => { };

        public Action BeforeUpdate { get; init; } = () => { };

        public Func<BurstGrant, bool> Underflows { get; init; } = _ => false;

        public Func<DeviceFaultException?> StartFault { get; init; } = () => null;

        public RadioReport[] Tune(double carrierHz, double sampleRateHz) => Copy(nodes.Tune(carrierHz, sampleRateHz));

        public double[] ChangeGains(double[] changesDb) => Copy(nodes.ChangeGains(Copy(changesDb)));

        public Task<bool> StartStreams(CancellationToken cancellation) =>
            StartFault() is { } fault ? Task.FromException<bool>(fault) : nodes.StartStreams(cancellation);

        public RadioReport[] FallBackToBursts() => Copy(nodes.FallBackToBursts());

        public long ReadClockTicks(int radio) => nodes.ReadClockTicks(radio);

        public bool? ReadReferenceLock(int radio) => nodes.ReadReferenceLock(radio);

        public GroupReport[] Open(IReadOnlyList<OpenGrant> grants) => Copy(nodes.Open(Copy(grants)));

        public ResidualReport[] Update(IReadOnlyList<UpdateGrant> grants)
        {
            BeforeUpdate();
            return Copy(nodes.Update(Copy(grants)));
        }

        public void Close(IReadOnlyList<CloseGrant> grants) => nodes.Close(Copy(grants));

        public async Task<BurstReport[]> Send(IReadOnlyList<BurstGrant> grants, CancellationToken cancellation)
        {
            BeforeSend(grants);
            var reports = Copy(await nodes.Send(Copy(grants), cancellation).ConfigureAwait(false));
            BurstReport Flagged(BurstReport report, BurstGrant grant) =>
                Underflows(grant) ? report with { Fault = DeviceFault.Underflow } : report;
            return [.. reports.Zip(grants, Flagged)];
        }

        public void StopTransmitting() => nodes.StopTransmitting();

        private static T Copy<T>(T message) => JsonSerializer.Deserialize<T>(JsonSerializer.Serialize(message))!;
    }
}
