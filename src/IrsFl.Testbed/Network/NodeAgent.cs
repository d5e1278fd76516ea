using System.Diagnostics;
using System.Threading.Channels;
using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Modem;
using IrsFl.Testbed.Nodes;
using IrsFl.Testbed.Signalling;
using Body = IrsFl.Testbed.Network.Wire.Message.BodyOneofCase;
using Message = IrsFl.Testbed.Network.Wire.Message;

namespace IrsFl.Testbed.Network;

/// <summary>
/// The node's end of <see cref="RemoteNodes"/>: it has the node's code follow the server's requests, in order, on the caller's
/// thread. Only a stop does not wait its turn.
/// </summary>
internal sealed class NodeAgent : IDisposable
{
    // Three heartbeats are missing by then. With one more tick and a lead time, the air is quiet within a second.
    private const double MuteAfterS = 0.65;
    private const string Stopped = "it stopped transmitting, since it did not hear the server.";
    private const int MostSamples = Connection.MostAttachedBytes / (2 * sizeof(float));

    private readonly Connection _connection;
    private readonly int _index;
    private readonly Task _running;
    private readonly Channel<(Received Request, CancellationToken Stop)> _inbox = Channel.CreateUnbounded<(
        Received,
        CancellationToken
    )>();
    private readonly List<Task> _sending = [];
    private (LocalNodes Nodes, OfdmGrid Grid)? _own;
    private CancellationTokenSource _stop = new();
    private bool _isMuted;
    private DeviceFaultException? _radioFailure;

    public NodeAgent(Connection connection, int index)
    {
        (_connection, _index) = (connection, index);
        connection.Ticked += Watch;
        _running = connection.Run(Take);
        connection.Ended.ContinueWith(_ => Stop(), TaskScheduler.Default);
    }

    private LocalNodes Nodes => _own?.Nodes ?? throw new ProtocolException("a request before the radio was open");

    public void Attach(LocalNodes nodes, OfdmGrid grid) => _own = (nodes, grid);

    /// <summary>Follows the server until it sends a message that is not for the radio or the modem, and returns that.</summary>
    /// <exception cref="ConnectionEndedException">The server is gone, or sent the node away.</exception>
    /// <exception cref="DeviceFaultException">The radio is gone.</exception>
    public Received Follow(CancellationToken cancellation)
    {
        while (true)
        {
            _sending.RemoveAll(sending => sending.IsCompleted);
            var next = _inbox.Reader.ReadAsync(cancellation).AsTask();
            Task.WaitAny([next, _connection.Ended], CancellationToken.None);
            if (_connection.Ended.IsCompleted)
            {
                throw (Exception?)_radioFailure ?? new ConnectionEndedException(_connection.Ended.Result);
            }

            var (request, stop) = next.GetAwaiter().GetResult();
            if (request.Message.BodyCase is Body.Begin or Body.Mean or Body.SendGradient)
            {
                return request;
            }

            Handle(request, stop);
        }
    }

    /// <summary>Leaves, unless the connection has ended, and returns when the radio has let go of every burst.</summary>
    public void Dispose()
    {
        _connection.End("the node has left", Wire.Bye.Types.Reason.Finished);
        Stop();
        WaitForBursts();
        _own = null;
        _running.GetAwaiter().GetResult();
    }

    private void Take(Received request)
    {
        if (request.Message.BodyCase == Body.Stop)
        {
            Stop();
        }

        _inbox.Writer.TryWrite((request, _stop.Token));
    }

    // A server that has died may not have closed its socket. If it has only paused, the bursts that this costs are sent again.
    private void Watch(double silenceS)
    {
        if (silenceS > MuteAfterS && !_isMuted)
        {
            Stop();
        }

        _isMuted = silenceS > MuteAfterS;
    }

    // Also stops the grants that have come and still wait their turn.
    private void Stop()
    {
        Interlocked.Exchange(ref _stop, new CancellationTokenSource()).Cancel();
        _own?.Nodes.StopTransmitting();
    }

    private void WaitForBursts() =>
        Task.WhenAll(_sending).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing).GetAwaiter().GetResult();

    private void Handle(Received request, CancellationToken stop)
    {
        try
        {
            if (Execute(request, stop) is { } answer)
            {
                _connection.Answer(request, answer);
            }
        }
        catch (DeviceFaultException fault) when (fault.IsTransient)
        {
            _connection.Answer(request, new Message { Fault = ReportCodec.Encode(fault) });
        }
        catch (OperationCanceledException) when (stop.IsCancellationRequested)
        {
            _connection.Answer(
                request,
                new Message { Fault = ReportCodec.Encode(new DeviceFaultException(DeviceFault.NoAnswer, Stopped)) }
            );
        }
        catch (Exception failure)
            when (failure.GetBaseException() is var cause and not (DeviceFaultException or ConnectionEndedException))
        {
            // Whatever a grant's numbers lead to, such as a segment that was never opened, nothing of it is sent.
            throw _connection.End(
                $"the server sent a request that cannot be followed: {cause.Message}",
                Wire.Bye.Types.Reason.Refused
            );
        }
    }

    // Null if there is no answer, or none yet.
    private Message? Execute(Received request, CancellationToken stop)
    {
        var message = request.Message;
        switch (message.BodyCase)
        {
            case Body.Open:
                return new() { Groups = ReportCodec.Encode(Nodes.Open([GrantCodec.Decode(message.Open, _index)])[0]) };
            case Body.Update:
                return new() { Residual = ReportCodec.Encode(Nodes.Update([GrantCodec.Decode(message.Update, _index)])[0]) };
            case Body.Close:
                Nodes.Close([new CloseGrant(_index, message.Close)]);
                return null;
            case Body.Send:
                Send(request, stop);
                return null;
            case Body.Stop:
                WaitForBursts();
                return null;
            case Body.ChangeGainDb when double.IsFinite(message.ChangeGainDb):
                return new() { Value = Nodes.ChangeGains([message.ChangeGainDb])[0] };
            case Body.ReadClock:
                return new() { Ticks = Nodes.ReadClockTicks(0) };
            case Body.ReadLock:
                return Nodes.ReadReferenceLock(0) is { } isLocked ? new() { Flag = isLocked } : new() { Done = new() };
            case Body.StartStream:
                return new() { Flag = Nodes.StartStreams(stop).GetAwaiter().GetResult() };
            case Body.FallBack:
                return new() { RadioReport = ReportCodec.Encode(Nodes.FallBackToBursts()[0]) };
            default:
                throw new ProtocolException("it is of no known kind");
        }
    }

    private void Send(Received request, CancellationToken stop)
    {
        BurstGrant[] grants = [.. request.Message.Send.Grants.Select(grant => GrantCodec.Decode(grant, _index))];
        ProtocolException.Require(
            grants.All(grant => grant is { Level: > 0, LeadTimeS: > 0 }),
            "its level or lead time is not above 0"
        );
        ProtocolException.Require(
            grants.Max(grant => grant.StartTicks - grants[0].StartTicks + grant.TurnOnSamples + grant.SampleCount(_own!.Value.Grid))
                <= MostSamples,
            Invariant($"a transmission is limited to {MostSamples} samples")
        );

        // What fails before the samples are with the radio is the grant's doing, and is thrown here.
        var sending = Nodes.Send(grants, stop);
        if (sending.IsFaulted)
        {
            sending.GetAwaiter().GetResult();
        }

        _sending.Add(Report(request, sending, grants.Length, Stopwatch.GetElapsedTime(request.Timestamp)));
    }

    private async Task Report(Received request, Task<BurstReport[]> sending, int grantCount, TimeSpan ready)
    {
        await ((Task)sending).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        var stopped = new BurstReport(1) { Fault = DeviceFault.NoAnswer, Cause = Stopped };
        var reports = sending.IsCompletedSuccessfully ? sending.Result : [.. Enumerable.Repeat(stopped, grantCount)];
        if (reports[0].Fault is { } kind && new DeviceFaultException(kind, reports[0].Cause!) is { IsTransient: false } gone)
        {
            _radioFailure = gone;
            _connection.End(gone.Message);
            return;
        }

        var sent = ReportCodec.Encode(reports);
        sent.ReadyS = (float)ready.TotalSeconds;
        sent.HeldS = (float)Stopwatch.GetElapsedTime(request.Timestamp).TotalSeconds;
        _connection.Answer(request, new Message { Sent = sent });
    }
}
