using System.Collections.Concurrent;
using Google.Protobuf;
using IrsFl.Testbed.Federation;
using IrsFl.Testbed.Modem;
using IrsFl.Testbed.Network;
using IrsFl.Testbed.Network.Wire;
using MathNet.Numerics;
using Serilog.Core;
using static IrsFl.TestSupport.ServedTrial;
using Body = IrsFl.Testbed.Network.Wire.Message.BodyOneofCase;

namespace IrsFl.Testbed.Tests.Federation;

/// <summary>A node that reports nonsense, and a server that grants too much.</summary>
public sealed class MisbehaviourTests : IDisposable
{
    private const int Length = 2000;
    private static readonly string[] Plain = [.. Lab.StrongLinks, "nodes.count=3"];
    private readonly TempFolder _folder = new();

    public void Dispose() => _folder.Dispose();

    [Theory]
    [InlineData(Length + 1, 0.0, null, "has 2001 entries, and the run's have 2000")]
    [InlineData(Length, double.NaN, null, "Entry 7 of the gradient of node 0 is NaN")]
    [InlineData(Length, 0.0, 5.0, "it gave a sample count, unlike the other nodes")]
    [InlineData(Length, 0.0, -1.0, "a sample count is 0 or more")]
    public void A_gradient_that_does_not_fit_drops_its_node_and_not_the_run(int length, double entry, double? count, string words)
    {
        using var server = new ServedTrial(_folder, "lab", Plain);
        var (nodes, gradients, wrong) = (server.JoinAll(3), Lab.Gradients(2, Length), new double[length]);
        wrong[7] = entry;
        var others = OnThread(() => Mean(nodes[1..], gradients));
        Refusal.Says(() => nodes[0].Aggregate(wrong, count, Lab.Cancel), words);
        Refusal.Says(() => nodes[0].Aggregate(gradients[0], null, Lab.Cancel), "has left");

        Assert.InRange(Lab.NmseDb(Agreed([others]), Lab.Mean(gradients)), -50, -20);
        Assert.Equal([0], server.Finish(nodes).Single().AbsentNodes);
        Assert.Contains(server.Logged, line => line.StartsWith("Node 0 is away", StringComparison.Ordinal) && line.Contains(words));
    }

    [Theory]
    [InlineData("offer", "not finite")]
    [InlineData("groups", "not finite")]
    [InlineData("residual", "not finite")]
    [InlineData("level", "not finite")]
    [InlineData("low level", "not what was asked for")]
    [InlineData("fault", "where no radio was needed")]
    [InlineData("late", "Node 2: always late")]
    [InlineData("samples", "beyond full scale")]
    [InlineData("copy", "another gradient")]
    [InlineData("size", "more than 1 MiB")]
    public async Task A_message_that_is_tampered_with_drops_its_node_and_none_of_it_reaches_the_mean(string what, string words)
    {
        using var server = new ServedTrial(_folder, "lab", [.. Plain, "aggregation.max_burst_symbols=8"], scores: true);
        var (hasOpened, segmentCount) = (false, 0);
        void Tamper(Message message, ref ReadOnlyMemory<byte> attachment)
        {
            hasOpened |= message.Groups is not null;
            switch (what, message.BodyCase)
            {
                case ("offer", Body.Offer):
                    message.Offer.Variance = double.PositiveInfinity;
                    break;
                case ("groups", Body.Groups) when ++segmentCount == 2:
                    message.Groups!.Powers[0] = double.NaN;
                    break;
                case ("residual", Body.Residual):
                    message.Residual.TransmitPower = -1;
                    break;
                case ("level", Body.Sent) when hasOpened:
                    message.Sent.HighestLevels[0] = double.NaN;
                    break;
                case ("low level", Body.Sent) when hasOpened:
                    message.Sent.HighestLevels[0] = 1e-30;
                    break;
                case ("fault", Body.Residual):
                    message.Fault = new Fault { Kind = "Late" };
                    break;
                case ("late", Body.Sent) when hasOpened:
                    message.Sent.Fault = new Fault { Kind = "Late", Cause = "always late" };
                    break;
                case ("samples", Body.TransmitTicks) when hasOpened:
                    attachment = Connection.BytesOf<float>([float.NaN, 0]);
                    break;
                case ("copy", Body.Done) when !attachment.IsEmpty:
                    attachment = attachment[8..];
                    break;
                case ("size", Body.Offer):
                    message.Part = ByteString.CopyFrom(new byte[2 << 20]);
                    break;
            }
        }

        using var middle = new Middleman(server.JoinFile, _folder["middle.json"], up: Tamper, down: (_, ref _) => { });
        Node[] nodes = [.. server.JoinAll(2, sharesGradients: true), server.Join(2, null, true, _folder["middle.json"])];
        var gradients = Lab.Gradients(3, Length);
        var calls = Round(nodes, gradients);
        await Assert.ThrowsAnyAsync<Exception>(() => calls[2]);

        Assert.InRange(Lab.NmseDb(Agreed(calls[..2]), Lab.Mean(gradients[..2])), -50, -20);
        Assert.Equal([2], server.Finish(nodes).Single().AbsentNodes);
        Assert.Contains(server.Logged, line => line.StartsWith("Node 2 is away", StringComparison.Ordinal) && line.Contains(words));
    }

    [Fact]
    public void No_grant_takes_a_node_above_its_own_gain_and_power()
    {
        using var server = new ServedTrial(_folder, "lab", [.. Plain, "nodes.gain_db=6", "radio.backoff_db=10"]);
        ConcurrentBag<double> gainsDb = [],
            changesDb = [],
            powers = [];
        void Watch(Message message, ref ReadOnlyMemory<byte> attachment)
        {
            var samples = new Received(message, attachment).Attached<Complex32>();
            (
                message.BodyCase switch
                {
                    Body.Tune => gainsDb,
                    Body.ChangeGainDb => changesDb,
                    _ => powers,
                }
            ).Add(message.Tune?.GainDb ?? (samples.IsEmpty ? message.ChangeGainDb : Samples.Energy(samples) / samples.Length));
        }

        static void AskForMore(Message message, ref ReadOnlyMemory<byte> attachment)
        {
            message.Welcome?.Settings.Add(["radio.max_gain_db=50", "nodes.gain_db=50"]);
            if (message.HasChangeGainDb)
            {
                message.ChangeGainDb = 30;
            }

            foreach (var grant in message.Send?.Grants ?? [])
            {
                grant.Level = 100;
                grant.Data?.ReceiveFactor /= 100;
            }
        }

        using var middle = new Middleman(server.JoinFile, _folder["middle.json"], Watch, AskForMore);
        var own = _folder.Write("own.toml", "[radio]\nmax_gain_db = -3\nbackoff_db = 20\n[nodes]\ngain_db = -3");
        Node[] nodes = [.. server.JoinAll(2), server.Join(2, own, joinFile: _folder["middle.json"])];
        Round(nodes, Lab.Gradients(3, 20_000));
        Array.ForEach(nodes, node => node.Dispose());

        Assert.Equal([-3], gainsDb);
        Assert.Equal(0, changesDb.Max());
        Assert.InRange(Units.ToDb(powers.Max()), -21, -20 + 0.01);
    }

    [Theory]
    [InlineData("level")]
    [InlineData("factor")]
    [InlineData("segment")]
    [InlineData("length")]
    public void A_grant_that_makes_no_sense_is_not_sent_and_its_node_leaves(string what)
    {
        using var server = new ServedTrial(_folder, "lab", Plain);
        var (hasTampered, sentAfterwards) = (false, 0);
        void Tamper(Message message, ref ReadOnlyMemory<byte> attachment)
        {
            if (message.Send?.Grants[0] is { Data: { } data } grant)
            {
                hasTampered = true;
                grant.Level = what == "level" ? -5 : grant.Level;
                data.ReceiveFactor = what == "factor" ? 0 : data.ReceiveFactor;
                data.First = what == "segment" ? 5 : data.First;
                data.BodySymbols = what == "length" ? 1_000_000 : data.BodySymbols;
            }
        }

        void Count(Message message, ref ReadOnlyMemory<byte> attachment) =>
            sentAfterwards += hasTampered && message.HasTransmitTicks ? 1 : 0;
        using var middle = new Middleman(server.JoinFile, _folder["middle.json"], Count, Tamper);
        Node[] nodes = [.. server.JoinAll(2), server.Join(2, joinFile: _folder["middle.json"])];
        var calls = Round(nodes, Lab.Gradients(3, Length));

        Refusal.Says(() => calls[2].GetAwaiter().GetResult(), "cannot be followed");
        Assert.Equal(0, sentAfterwards);
        Assert.Equal([2], server.Finish(nodes).Single().AbsentNodes);
    }

    private delegate void Change(Message message, ref ReadOnlyMemory<byte> attachment);

    // A server to one node and a node to the server, which passes on each message after a change.
    private sealed class Middleman(string serversJoinFile, string ownJoinFile, Change up, Change down) : IDisposable
    {
        private readonly Listener _listener = new(ownJoinFile, null, node => Pass(node, serversJoinFile, up, down), Logger.None);

        public void Dispose() => _listener.Dispose();

        private static async Task Pass(Connection node, string serversJoinFile, Change up, Change down)
        {
            using var dialler = await OnThread(() => new Dialler(JoinFile.Read(serversJoinFile), Lab.Cancel));
            var server = dialler.Connection;
            node.TakesAttachments = true;
            Task[] running =
            [
                node.Run(got => Forward(got, node, server, up, down)),
                server.Run(got => Forward(got, server, node, down, up)),
            ];
            var bye = await await Task.WhenAny(node.Ended, server.Ended);
            node.End(bye.Cause, bye.Reason);
            server.End(bye.Cause, bye.Reason);
            await Task.WhenAll(running);
        }

        private static async void Forward(Received got, Connection from, Connection to, Change there, Change back)
        {
            var (message, attachment) = (got.Message.Clone(), got.Attachment);
            there(message, ref attachment);
            if (message.Request == 0)
            {
                to.Tell(message, attachment);
                return;
            }

            var asking = to.Ask(message, attachment);
            await ((Task)asking).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
            if (asking.IsCompletedSuccessfully)
            {
                (message, attachment) = await asking;
                back(message, ref attachment);
                from.Answer(got, message, attachment);
            }
        }
    }
}
