using System.Diagnostics;
using IrsFl.Testbed.Signalling;
using Message = IrsFl.Testbed.Network.Wire.Message;

namespace IrsFl.Testbed.Network;

/// <summary>
/// The nodes on other computers, each with a radio of its own. A call that meets a node which has gone throws a
/// <see cref="ConnectionEndedException"/>, which ends the round.
/// </summary>
/// <param name="radios">As each node reported it when it joined.</param>
/// <param name="relays">The nodes' radios, if they are simulated in this process; else none.</param>
internal sealed class RemoteNodes(RadioReport[] radios, IReadOnlyList<RadioRelay> relays) : INodes
{
    // A slow grant is believed at once, and forgotten within about ten slots. One stall of a node does not count in full.
    private const double NewsWeight = 0.2;
    private const double MostGrowth = 2;
    private const double LeastGrowthS = 0.01;
    private const double LongestTransitS = 1;

    // Far beyond any gain's range.
    private const double MostGainChangeDb = 400;

    // Radios that cannot tell their lock are not asked again, which saves a round trip for each in every lead time.
    private readonly bool[] _isLockUnknown = new bool[radios.Length];
    private Member?[] _members = new Member[radios.Length];

    public double TransitS { get; private set; }

    private IEnumerable<Member> Present => _members.OfType<Member>();

    /// <summary>Has these nodes take part from now on, and no others. True if one is new.</summary>
    public bool SetActive(IReadOnlyList<Member> members)
    {
        var hasNewcomer = members.Except(Present).Any();
        _members = [.. radios.Select((_, index) => members.SingleOrDefault(member => member.Index == index))];
        return hasNewcomer;
    }

    public bool IsPresent(int radio) => _members[radio] is not null;

    // Each node has tuned its own radio, within its own limits.
    public RadioReport[] Tune(double carrierHz, double sampleRateHz) => radios;

    public double[] ChangeGains(double[] changesDb) =>
        AskAll(
            node => new Message { ChangeGainDb = changesDb[node] },
            answer => ReportCodec.DecodeValue(answer, -MostGainChangeDb, MostGainChangeDb),
            ifAbsent: node => changesDb[node]
        );

    public Task<bool> StartStreams(CancellationToken cancellation)
    {
        var starting = Present.Select(member => member.Ask(new Message { StartStream = new() }, answer => answer.Message.Flag));
        return Task.FromResult(Wait(Task.WhenAll(starting).WaitAsync(cancellation)).Contains(true));
    }

    public RadioReport[] FallBackToBursts() =>
        AskAll(
            _ => new Message { FallBack = new() },
            answer => ReportCodec.Decode(answer.RadioReport),
            ifAbsent: node => radios[node] with { LongestLatencyS = null }
        );

    public long ReadClockTicks(int radio) =>
        Wait(_members[radio]!.Ask(new Message { ReadClock = new() }, answer => answer.Message.Ticks));

    public bool? ReadReferenceLock(int radio)
    {
        if (_members[radio] is not { } member || _isLockUnknown[radio])
        {
            return null;
        }

        var answer = Wait(member.Ask(new Message { ReadLock = new() }, answer => answer.Message));
        _isLockUnknown[radio] = !answer.HasFlag;
        return answer.HasFlag ? answer.Flag : null;
    }

    public GroupReport[] Open(IReadOnlyList<OpenGrant> grants) =>
        AskEach(
            grants,
            grant => new Message { Open = GrantCodec.Encode(grant) },
            (grant, answer) => ReportCodec.Decode(answer.Groups, grant)
        );

    public ResidualReport[] Update(IReadOnlyList<UpdateGrant> grants) =>
        AskEach(
            grants,
            grant => new Message { Update = GrantCodec.Encode(grant) },
            (_, answer) => ReportCodec.Decode(answer.Residual)
        );

    public void Close(IReadOnlyList<CloseGrant> grants)
    {
        foreach (var grant in grants)
        {
            _members[grant.Node]!.Connection.Tell(new Message { Close = grant.FirstEntry });
        }
    }

    public async Task<BurstReport[]> Send(IReadOnlyList<BurstGrant> grants, CancellationToken cancellation)
    {
        // A node's grants lie in a row: it has one in a slot, and only slots of one node are sent as one.
        List<Task<(BurstReport[] Reports, double TransitS)>> sending = [];
        foreach (var own in grants.GroupBy(grant => grant.Node))
        {
            sending.Add(Send(_members[own.Key]!, [.. own]));
            if (relays is not [])
            {
                // Simulated time stands still until the samples are in the air. One node after another keeps the sum's last digits.
                Wait(sending[^1].WaitAsync(cancellation));
            }
        }

        var sent = await Task.WhenAll(sending).WaitAsync(cancellation).ConfigureAwait(false);
        NoteTransit(relays is [] ? sent.Max(own => own.TransitS) : 0);
        return [.. sent.SelectMany(own => own.Reports)];
    }

    public void StopTransmitting()
    {
        foreach (var member in Present)
        {
            member.Connection.Tell(new Message { Stop = new() });
        }

        foreach (var relay in relays)
        {
            relay.StopTransmitting();
        }
    }

    private static T Wait<T>(Task<T> task) => task.GetAwaiter().GetResult();

    // transit = (round trip - time held by the node) / 2 + time to make the samples. The two clocks need not agree.
    private static Task<(BurstReport[] Reports, double TransitS)> Send(Member member, BurstGrant[] grants)
    {
        var request = new Message { Send = new() { Grants = { grants.Select(GrantCodec.Encode) } } };
        var askedTimestamp = Stopwatch.GetTimestamp();
        return member.Ask(request, answer =>
        {
            var (sent, elapsedS) = (answer.Message.Sent, Stopwatch.GetElapsedTime(askedTimestamp, answer.Timestamp).TotalSeconds);
            var reports = ReportCodec.Decode(sent, grants.Length);
            return (reports, Math.Clamp(((elapsedS - sent.HeldS) / 2) + sent.ReadyS, 0, Math.Min(elapsedS, LongestTransitS)));
        });
    }

    private void NoteTransit(double transitS) =>
        TransitS =
            transitS > TransitS
                ? Math.Min(transitS, Math.Max(MostGrowth * TransitS, TransitS + LeastGrowthS))
                : double.Lerp(TransitS, transitS, NewsWeight);

    private T[] AskAll<T>(Func<int, Message> request, Func<Message, T> read, Func<int, T> ifAbsent)
    {
        Task<T> Ask(Member? member, int node) =>
            member?.Ask(request(node), answer => read(answer.Message)) ?? Task.FromResult(ifAbsent(node));
        return Wait(Task.WhenAll(_members.Select(Ask)));
    }

    private TReport[] AskEach<TGrant, TReport>(
        IReadOnlyList<TGrant> grants,
        Func<TGrant, Message> request,
        Func<TGrant, Message, TReport> read
    )
        where TGrant : IGrant =>
        Wait(
            Task.WhenAll(grants.Select(grant => _members[grant.Node]!.Ask(request(grant), answer => read(grant, answer.Message))))
        );
}
