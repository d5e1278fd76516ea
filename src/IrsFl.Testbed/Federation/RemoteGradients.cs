using IrsFl.Testbed.Aggregation;
using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Link;
using IrsFl.Testbed.Network;
using IrsFl.Testbed.Network.Wire;
using IrsFl.Testbed.Runs;
using GradientReport = IrsFl.Testbed.Signalling.GradientReport;
using Reason = IrsFl.Testbed.Network.Wire.Bye.Types.Reason;

namespace IrsFl.Testbed.Federation;

/// <summary>Rounds whose gradients stay with the nodes: the server gathers their reports, and sends back the mean.</summary>
internal sealed class RemoteGradients(Roster roster, RemoteNodes nodes, BenchControl control, RunMonitor monitor) : IWorkload
{
    private Member[] _members = [];
    private bool _hasNewcomer;
    private bool _hasWarnedOfConsent;
    private int _tryCount;

    public required int RoundLimit { get; init; }

    public required bool Scores { get; init; }

    /// <exception cref="ConnectionEndedException">A node is gone. The next call goes on without it.</exception>
    public GradientBatch? Gradients(int round, CancellationToken cancellation)
    {
        do
        {
            if (round > RoundLimit || roster.WaitForOffers(cancellation) is not [_, ..] offering)
            {
                return null;
            }

            _members = DropMismatched(offering);
        } while (_members is []);

        _tryCount++;
        _hasNewcomer |= nodes.SetActive(_members);
        if (_hasNewcomer)
        {
            control.Recovery.Attempt("Setting up the nodes", control.AdmitNewcomers, cancellation);
            _hasNewcomer = false;
        }

        var length = _members[0].Offer!.Length;
        return monitor.Sending(
            new GradientBatch(
                length,
                OfAll(member => ReportCodec.Decode(member.Offer!), GradientReport.Silent),
                OfAll(member => member.Offer!.HasSampleCount ? member.Offer.SampleCount : 1, 0),
                MayScore() ? FetchCopies(length, cancellation) : []
            )
        );
    }

    /// <summary>Sends away the node that a fault blames. False if the fault must end the run.</summary>
    public bool TryDrop(DeviceFaultException fault)
    {
        // A program that makes such a node join again at once could otherwise spoil one round for ever.
        var mayDrop = _members.Length > 1 && _tryCount < control.Link.TransmitterCount;
        var blamed = mayDrop ? Array.Find(_members, member => member.Index == fault.Node) : null;
        blamed?.Connection.End(fault.Message, Reason.RadioFault);
        return blamed is not null;
    }

    /// <summary>The round stands, even if a node is lost now.</summary>
    public RoundRecord Apply(RoundRecord record, double[] mean)
    {
        roster.Progress = (record.Round, NodeSession.Plus(roster.Progress.SumOfMeans, mean));
        var bytes = Connection.BytesOf<double>(mean);
        var accuracies = Task.WhenAll(_members.Select(member => Deliver(member, record.Round, bytes))).GetAwaiter().GetResult();

        (long Received, long Sent)[] traffic = [.. _members.Select(member => member.Connection.TakeByteCounts())];
        var later = record.Later.ToDictionary();
        later[RoundColumn.BytesFromNode] = (double)traffic.Max(own => own.Received);
        later[RoundColumn.BytesToNode] = (double)traffic.Max(own => own.Sent);
        var retries = record.Retries + _tryCount - 1;
        _tryCount = 0;
        return record with { Accuracy = RoundRecord.Mean(accuracies), Retries = retries, Later = later };
    }

    private static async Task<double> Deliver(Member member, int round, byte[] mean)
    {
        static double Accuracy(Received answer) =>
            answer.Message.HasValue ? ReportCodec.DecodeValue(answer.Message, 0, 1) : double.NaN;
        try
        {
            member.Offer = null;
            return await member.Ask(new Message { Mean = new() { Round = round } }, Accuracy, mean).ConfigureAwait(false);
        }
        catch (ConnectionEndedException)
        {
            return double.NaN;
        }
    }

    // The majority decides whether samples are counted, and in the first round the length, which then holds for the run.
    private Member[] DropMismatched(Member[] offering)
    {
        var length = roster.Progress.SumOfMeans is [_, ..] sum
            ? sum.Length
            : offering.CountBy(member => member.Offer!.Length).MaxBy(alike => alike.Value).Key;
        var fitting = Array.FindAll(offering, member => member.Offer!.Length == length);
        var areCounted = 2 * fitting.Count(member => member.Offer!.HasSampleCount) >= fitting.Length;
        foreach (var member in offering)
        {
            if (member.Offer!.Length != length)
            {
                member.Connection.End(
                    Invariant($"its gradient has {member.Offer.Length} entries, and the run's have {length}"),
                    Reason.Refused
                );
            }
            else if (member.Offer.HasSampleCount != areCounted)
            {
                member.Connection.End($"it gave {(areCounted ? "no" : "a")} sample count, unlike the other nodes", Reason.Refused);
            }
        }

        return Array.FindAll(offering, member => member.IsConnected);
    }

    private T[] OfAll<T>(Func<Member, T> ofMember, T ofAbsent)
    {
        T[] values = [.. Enumerable.Repeat(ofAbsent, control.Link.TransmitterCount)];
        Array.ForEach(_members, member => values[member.Index] = ofMember(member));
        return values;
    }

    // A score needs every gradient, so none is asked for in vain.
    private bool MayScore()
    {
        var unwilling = Array.Find(_members, member => !member.Hello.SharesGradient);
        if (Scores && unwilling is not null && !_hasWarnedOfConsent)
        {
            _hasWarnedOfConsent = true;
            control.Observer.Log.Warning(
                "Node {Node} does not share its gradients, so the NMSE is only estimated",
                unwilling.Index
            );
        }

        return Scores && unwilling is null;
    }

    private double[][] FetchCopies(int length, CancellationToken cancellation)
    {
        Task<double[]> Fetch(Member member) =>
            member.Ask(new Message { SendGradient = new() }, answer => ReportCodec.DecodeGradient(answer, length));
        return Task.WhenAll(OfAll(Fetch, Task.FromResult(new double[length]))).WaitAsync(cancellation).GetAwaiter().GetResult();
    }
}
