using System.Diagnostics;
using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Experiments;
using IrsFl.Testbed.Network;
using IrsFl.Testbed.Network.Wire;
using IrsFl.Testbed.Runs;
using IrsFl.Testbed.Settings;
using RadioReport = IrsFl.Testbed.Signalling.RadioReport;
using Reason = IrsFl.Testbed.Network.Wire.Bye.Types.Reason;

namespace IrsFl.Testbed.Federation;

/// <summary>
/// Who is connected. A node claims its index and opens its radio at any time, and is admitted between two rounds. The streams'
/// threads call <see cref="Serve"/>, and the server's own thread the rest.
/// </summary>
/// <param name="bench">The server's.</param>
/// <param name="setup">As far as it is known.</param>
/// <param name="relays">The nodes' radios, if they are simulated; else none.</param>
/// <param name="observer">Is told who comes and goes.</param>
internal sealed class Roster(Bench bench, ServedSetup setup, IReadOnlyList<RadioRelay> relays, Observer observer)
{
    /// <summary>Of a gradient: what fits an attachment, and a checkpoint.</summary>
    public const int MostEntries = Connection.MostAttachedBytes / sizeof(double);

    private static readonly TimeSpan Poll = TimeSpan.FromSeconds(0.1);
    private readonly NetworkSettings _network = bench.Settings.Network;
    private readonly Welcome _welcome = NodeBench.WelcomeOf(bench);
    private readonly object _gate = new();

    // The last to claim each index.
    private readonly Member?[] _members = new Member[bench.NodeCount];

    // The last at each index to open its radio, even if it has gone since.
    private readonly Member?[] _joined = new Member[bench.NodeCount];
    private ServedSetup _setup = setup;
    private bool _hasStarted;
    private bool _hasOneFinished;
    private Bye? _closing;

    /// <summary>The rounds that are done and the sum of their means, which a node is told when it is admitted.</summary>
    public (int RoundsDone, double[] SumOfMeans) Progress { get; set; } = (0, []);

    private IEnumerable<Member> Ready => _joined.OfType<Member>().Where(member => member.IsConnected);

    public async Task Serve(Connection connection)
    {
        Member? member = null;
        connection.TimeoutS = _network.TimeoutS;
        var running = connection.Run(received =>
        {
            lock (_gate)
            {
                member = member is null ? Claim(connection, received) : Take(member, received);
            }
        });
        var bye = await connection.Ended.ConfigureAwait(false);
        lock (_gate)
        {
            NoteEnd(member, bye);
        }

        await running.ConfigureAwait(false);
    }

    /// <summary>
    /// Waits until every node has joined once, and returns what that adds to the setup. A run that is resumed knows the radios,
    /// and waits only for a while after the first.
    /// </summary>
    public ServedSetup WaitForAll(CancellationToken cancellation)
    {
        lock (_gate)
        {
            var sinceFirst = new Stopwatch();
            while (_joined.Contains(null) && !(_setup.Radios is not [] && IsOverdue(sinceFirst, Ready.Any())))
            {
                int[] missing = [.. Enumerable.Range(0, _joined.Length).Where(index => _joined[index] is null)];
                observer.Progress(
                    "joined",
                    _joined.Length - missing.Length,
                    _joined.Length,
                    $"waiting for {string.Join(", ", missing)}"
                );
                Wait(cancellation);
            }

            _hasStarted = true;
            _setup = _setup.Radios is [] ? WithData(_setup) : _setup;
            return _setup = _setup with { Radios = [.. _joined.Select((member, index) => member?.Radio ?? _setup.Radios[index])] };
        }
    }

    /// <summary>Waits until every node has a gradient or has stalled, and returns those that have. None if all have finished.</summary>
    /// <exception cref="DeviceFaultException">All nodes are gone, and none came back.</exception>
    public Member[] WaitForOffers(CancellationToken cancellation)
    {
        lock (_gate)
        {
            var (sinceFirstOffer, sinceAllGone) = (new Stopwatch(), new Stopwatch());
            for (; ; Wait(cancellation))
            {
                Admit();
                Member[] members = [.. Ready.Where(member => member.IsAdmitted)];
                var stalled = Array.FindAll(members, member => member.Offer is null);
                if (members is not [] && (stalled is [] || IsOverdue(sinceFirstOffer, stalled.Length < members.Length)))
                {
                    var cause = Invariant($"its gradient was not ready {_network.StallS} s after the first (network.stall_s)");
                    Array.ForEach(stalled, member => member.Connection.End(cause));
                    _hasOneFinished = false;
                    return [.. members.Except(stalled)];
                }

                // Before its first round, a server waits for as long as it takes.
                var areAllGone = Progress.RoundsDone > 0 && !_members.Any(member => member is { IsConnected: true });
                if (areAllGone && _hasOneFinished)
                {
                    return [];
                }

                if (IsOverdue(sinceAllGone, areAllGone))
                {
                    throw new DeviceFaultException(
                        DeviceFault.NoAnswer,
                        Invariant($"All nodes are gone, and none came back within {_network.StallS} s (network.stall_s).")
                    );
                }
            }
        }
    }

    /// <summary>Sends all nodes away, also any that still come.</summary>
    public void Close(string cause, Reason reason)
    {
        lock (_gate)
        {
            _closing = new Bye { Cause = cause, Reason = reason };
            Array.ForEach(_members, member => member?.Connection.End(cause, reason));
        }
    }

    // Whether the condition has held for the time after which a node counts as stalled.
    private bool IsOverdue(Stopwatch watch, bool holds)
    {
        (holds ? (Action)watch.Start : watch.Reset)();
        return watch.Elapsed.TotalSeconds > _network.StallS;
    }

    private void Wait(CancellationToken cancellation)
    {
        Admit();
        Monitor.Wait(_gate, Poll);
        cancellation.ThrowIfCancellationRequested();
    }

    private ServedSetup WithData(ServedSetup known)
    {
        Data[] data = [.. _joined.Select(member => member!.Hello.Data).OfType<Data>()];
        var isShared = data.Length == _joined.Length && data.DistinctBy(own => own.Fingerprint).Count() == 1;
        return known with
        {
            HasRoundLimit = known.HasRoundLimit || data is not [],
            Data = data is [] ? null : ReportCodec.Name(string.Join(", ", data.Select(own => own.Name).Distinct())),
            SyntheticData = data.Any(own => own.IsSynthetic),
            SharedFingerprint = isShared ? data[0].Fingerprint : null,
        };
    }

    // A built-in trainer must first be told whether to take a shard, which only all nodes together show.
    private void Admit()
    {
        foreach (var member in Ready.Where(member => !member.IsAdmitted && (_hasStarted || member.Hello.Data is null)))
        {
            member.IsAdmitted = true;
            var takesShard = member.Hello.Data is { } data && data.Fingerprint == _setup.SharedFingerprint;
            var begin = new Begin { RoundsDone = Progress.RoundsDone, TakesShard = takesShard };
            member.Connection.Tell(new Message { Begin = begin }, Connection.BytesOf<double>(Progress.SumOfMeans));
            observer.Log.Information("Node {Node} has joined, after {Rounds} rounds", member.Index, Progress.RoundsDone);
        }
    }

    private Member? Claim(Connection connection, Received received)
    {
        var hello = received.Message.Hello ?? throw new ProtocolException("something else than a hello");
        var (reason, cause) =
            _closing is not null ? (_closing.Reason, _closing.Cause)
            : hello.Index < 0 || hello.Index >= _members.Length
                ? (
                    Reason.Refused,
                    Invariant($"the server's nodes.count is {_members.Length}, so an index is from 0 to {_members.Length - 1}")
                )
            : _members[hello.Index] is { IsConnected: true }
                ? (Reason.IndexTaken, Invariant($"another node already has the index {hello.Index}"))
            : (Reason.Failed, null);
        if (cause is not null)
        {
            observer.Log.Warning("A node was refused: {Cause:l}", cause);
            connection.End(cause, reason);
            return null;
        }

        connection.TakesAttachments = relays is not [] || (_setup.Scores && hello.SharesGradient);
        connection.Answer(received, new Message { Welcome = _welcome });
        return _members[hello.Index] = new Member(connection, hello, _network.StallS);
    }

    private Member Take(Member member, Received received)
    {
        var message = received.Message;
        if (message.RadioReport is { } radio && member.Radio is null)
        {
            Join(member, ReportCodec.Decode(radio));
        }
        else if (message.Offer is { } offer && member.Offer is null && member.IsAdmitted)
        {
            ProtocolException.Require(offer.Length is > 0 and <= MostEntries, "a gradient whose length is past the limit");
            ReportCodec.Decode(offer);
            member.Offer = offer;
            Monitor.Pulse(_gate);
        }
        else
        {
            ProtocolException.Require(relays is not [], "a message out of turn");
            member.Connection.Answer(received, relays[member.Index].Answer(received));
        }

        return member;
    }

    // The link's tracks and gains are those of one radio. A resumed server starts them anew, and checks its calibration.
    private void Join(Member member, RadioReport radio)
    {
        if (
            _hasStarted
            && _setup.Radios[member.Index] is var known
            && (known.Description, known.Tuning) != (radio.Description, radio.Tuning)
        )
        {
            member.Connection.End("it has come back with another radio or gain than the run has", Reason.Refused);
            return;
        }

        (member.Radio, _joined[member.Index]) = (radio, member);
        Monitor.Pulse(_gate);
    }

    private void NoteEnd(Member? member, Bye bye)
    {
        if (member is null || _closing is not null)
        {
            return;
        }

        var hasFinished = bye.Reason == Reason.Finished;
        _hasOneFinished |= hasFinished;
        var level = hasFinished ? Serilog.Events.LogEventLevel.Information : Serilog.Events.LogEventLevel.Warning;
        observer.Log.Write(level, "Node {Node} is away: {Cause:l}", member.Index, bye.Cause);
        Monitor.Pulse(_gate);
    }
}
