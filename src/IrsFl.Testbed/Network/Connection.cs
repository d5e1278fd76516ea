using System.Collections.Concurrent;
using System.Diagnostics;
using System.Runtime.InteropServices;
using System.Threading.Channels;
using Google.Protobuf;
using Grpc.Core;
using IrsFl.Testbed.Network.Wire;
using Body = IrsFl.Testbed.Network.Wire.Message.BodyOneofCase;

namespace IrsFl.Testbed.Network;

/// <summary>A message, with the bytes that were attached to it.</summary>
internal sealed record Received(Message Message, ReadOnlyMemory<byte> Attachment)
{
    public long Timestamp { get; } = Stopwatch.GetTimestamp();

    public ReadOnlySpan<T> Attached<T>()
        where T : struct => MemoryMarshal.Cast<byte, T>(Attachment.Span);
}

/// <summary>The other end is gone, or was sent away.</summary>
internal sealed class ConnectionEndedException(Bye bye) : Exception(bye.Cause)
{
    public Bye.Types.Reason Reason => bye.Reason;
}

/// <summary>
/// One end of a node's stream. It matches answers to requests, cuts attachments into parts, and notices silence. Both ends are
/// alike. Safe from any thread.
/// </summary>
internal sealed class Connection(IAsyncStreamReader<Message> input, IAsyncStreamWriter<Message> output, string peer)
{
    public const string Protocol = "irsfl-node/1";
    public const string ProtocolHeader = "irsfl-protocol";
    public const string TokenHeader = "authorization";
    public const int MostMessageBytes = 1 << 20;
    public const int MostAttachedBytes = 120_000_000;

    // Small enough that a slow network does not look silent while one is under way.
    private const int PartBytes = 1 << 16;
    private const double TickS = 0.1;
    private const int TicksBetweenHeartbeats = 2;
    private const int MostCauseLetters = 1000;

    private readonly Channel<Message> _outgoing = Channel.CreateUnbounded<Message>();
    private readonly ConcurrentDictionary<uint, TaskCompletionSource<Received>> _unanswered = [];
    private readonly TaskCompletionSource<Bye> _ended = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private readonly TaskCompletionSource _fellSilent = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private uint _requestCount;
    private long _heardTimestamp = Stopwatch.GetTimestamp();
    private long _bytesReceived;
    private long _bytesSent;

    // Counted in ticks and not on the clock, so that a pause of this process is not held against the other end.
    private int _ticksSinceHeard;
    private int _ticksSinceSent;

    // Planning and training keep a thread of the pool busy on each core, and heartbeats must not wait behind them.
    static Connection()
    {
        ThreadPool.GetMinThreads(out var workerCount, out var portCount);
        ThreadPool.SetMinThreads(Math.Max(workerCount, 4 * Environment.ProcessorCount), portCount);
    }

    /// <summary>Ten times a second, with the seconds since anything was heard.</summary>
    public event Action<double>? Ticked;

    /// <summary>The connection ends after so long a silence.</summary>
    public double TimeoutS { get; set; } = double.PositiveInfinity;

    public bool TakesAttachments { get; set; }

    public Task<Bye> Ended => _ended.Task;

    public static byte[] BytesOf<T>(ReadOnlySpan<T> values)
        where T : struct => [.. MemoryMarshal.AsBytes(values)];

    /// <summary>The messages' bytes since the last call, without the headers of gRPC, TLS and TCP.</summary>
    public (long Received, long Sent) TakeByteCounts() =>
        (Interlocked.Exchange(ref _bytesReceived, 0), Interlocked.Exchange(ref _bytesSent, 0));

    /// <summary>Carries messages until both ends have said Bye, or the other is gone.</summary>
    /// <param name="take">Gets every message that is no answer, in order. It must not wait for another.</param>
    public async Task Run(Action<Received> take)
    {
        using var timer = new Timer(_ => Tick(), null, TimeSpan.FromSeconds(TickS), TimeSpan.FromSeconds(TickS));

        // The other end answers a Bye with its own. A stream that is closed before that may lose the first.
        await Task.WhenAny(Task.WhenAll(Write(), Read(take)), _fellSilent.Task).ConfigureAwait(false);
    }

    /// <summary>Queues a message. After the end, it is dropped.</summary>
    public void Tell(Message message, ReadOnlyMemory<byte> attachment = default)
    {
        lock (_outgoing)
        {
            for (var start = 0; start < attachment.Length; start += PartBytes)
            {
                var part = attachment[start..Math.Min(attachment.Length, start + PartBytes)];
                _outgoing.Writer.TryWrite(new Message { Part = UnsafeByteOperations.UnsafeWrap(part) });
            }

            _outgoing.Writer.TryWrite(message);
            _ticksSinceSent = 0;
        }
    }

    public void Answer(Received request, Message answer, ReadOnlyMemory<byte> attachment = default)
    {
        answer.Answers = request.Message.Request;
        Tell(answer, attachment);
    }

    /// <exception cref="ConnectionEndedException">It ended before the answer came.</exception>
    public async Task<Received> Ask(Message request, ReadOnlyMemory<byte> attachment = default)
    {
        var answer = new TaskCompletionSource<Received>(TaskCreationOptions.RunContinuationsAsynchronously);
        request.Request = Interlocked.Increment(ref _requestCount);
        _unanswered[request.Request] = answer;
        Tell(request, attachment);
        await Task.WhenAny(answer.Task, Ended).ConfigureAwait(false);
        return answer.Task.IsCompleted ? answer.Task.Result : throw new ConnectionEndedException(Ended.Result);
    }

    /// <summary>Ends the connection and tells the other end why, unless it has ended already. Returns the first cause.</summary>
    public ConnectionEndedException End(string cause, Bye.Types.Reason reason = Bye.Types.Reason.Failed)
    {
        lock (_outgoing)
        {
            var bye = new Bye { Reason = reason, Cause = cause[..Math.Min(cause.Length, MostCauseLetters)] };
            _outgoing.Writer.TryWrite(new Message { Bye = bye });
            _outgoing.Writer.TryComplete();
            _ended.TrySetResult(bye);
        }

        return new ConnectionEndedException(Ended.Result);
    }

    private static bool IsFromNetwork(Exception failure) =>
        failure is RpcException or IOException or OperationCanceledException or InvalidOperationException;

    private void Tick()
    {
        Ticked?.Invoke(Stopwatch.GetElapsedTime(Volatile.Read(ref _heardTimestamp)).TotalSeconds);
        if (Interlocked.Increment(ref _ticksSinceHeard) * TickS > TimeoutS)
        {
            End(Invariant($"nothing was heard from {peer} for {TimeoutS} s (network.timeout_s)"));
            _fellSilent.TrySetResult();
        }
        else if (Interlocked.Increment(ref _ticksSinceSent) >= TicksBetweenHeartbeats)
        {
            Tell(new Message());
        }
    }

    private async Task Write()
    {
        try
        {
            await foreach (var message in _outgoing.Reader.ReadAllAsync().ConfigureAwait(false))
            {
                Interlocked.Add(ref _bytesSent, message.CalculateSize());
                await output.WriteAsync(message).ConfigureAwait(false);
            }
        }
        catch (Exception failure) when (IsFromNetwork(failure))
        {
            // The reader meets the same end, after any Bye that explains it.
        }
    }

    private async Task Read(Action<Received> take)
    {
        var cause = $"the connection to {peer} was lost";
        var attachment = new MemoryStream();
        try
        {
            while (await input.MoveNext(CancellationToken.None).ConfigureAwait(false))
            {
                var message = input.Current;
                if (message.Bye is { } bye)
                {
                    End(bye.Cause, bye.Reason);
                    return;
                }

                if (Ended.IsCompleted)
                {
                    continue;
                }

                (_ticksSinceHeard, _heardTimestamp) = (0, Stopwatch.GetTimestamp());
                Interlocked.Add(ref _bytesReceived, message.CalculateSize());
                if (message.BodyCase == Body.Part)
                {
                    ProtocolException.Require(
                        TakesAttachments && attachment.Length + message.Part.Length <= MostAttachedBytes,
                        "an attachment that is too large"
                    );
                    message.Part.WriteTo(attachment);
                }
                else if (message.BodyCase != Body.None)
                {
                    Dispatch(new Received(message, attachment.GetBuffer().AsMemory(0, (int)attachment.Length)), take);
                    attachment = new MemoryStream();
                }
            }
        }
        catch (Exception failure) when (failure is ProtocolException or InvalidProtocolBufferException)
        {
            cause = $"{peer} sent {(failure as ProtocolException)?.Message ?? "a message that cannot be read"}";
        }
        catch (RpcException failure) when (failure.StatusCode == StatusCode.ResourceExhausted)
        {
            cause = $"{peer} sent a message of more than 1 MiB";
        }
        catch (Exception failure) when (IsFromNetwork(failure))
        {
            // What the network says of it, such as a stream that was reset, helps nobody.
        }
        finally
        {
            End(cause);
        }
    }

    private void Dispatch(Received received, Action<Received> take)
    {
        var message = received.Message;
        if (message.Answers == 0)
        {
            take(received);
        }
        else
        {
            ProtocolException.Require(_unanswered.TryRemove(message.Answers, out var answer), "an answer to no request");
            answer.SetResult(received);
        }
    }
}
