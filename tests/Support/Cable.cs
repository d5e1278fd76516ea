using System.Collections.Concurrent;
using System.Diagnostics;
using System.Net;
using System.Net.Sockets;
using IrsFl.Testbed.Network;

namespace IrsFl.TestSupport;

/// <summary>Lies between nodes and their server on loopback. It counts the bytes, and can delay them, swallow them or break.</summary>
internal sealed class Cable : IDisposable
{
    private readonly TcpListener _listener = new(IPAddress.Loopback, 0);
    private readonly ConcurrentBag<Socket> _sockets = [];
    private readonly int _serverPort;
    private long _bytesUp;

    public Cable(string serversJoinFile)
    {
        var file = JoinFile.Read(serversJoinFile);
        _serverPort = JoinFile.ParseAddress(file.Address)!.Port;
        _listener.Start();
        JoinPath = $"{serversJoinFile}.{((IPEndPoint)_listener.LocalEndpoint).Port}";
        (file with { Address = _listener.LocalEndpoint.ToString()! }).Write(JoinPath);
        Run(Accept);
    }

    /// <summary>A join file that leads through it.</summary>
    public string JoinPath { get; }

    /// <summary>Each way; the jitter is drawn evenly, to either side.</summary>
    public (double DelayS, double JitterS) Latency { get; set; }

    /// <summary>While true, nothing gets through, and no socket is told.</summary>
    public bool IsPartitioned { get; set; }

    /// <summary>Of TLS, towards the server.</summary>
    public long BytesUp => Volatile.Read(ref _bytesUp);

    /// <summary>Once <see cref="BytesUp"/> passes this, it closes its sockets, as the death of a process would.</summary>
    public long BreaksAtBytes { get; set; } = long.MaxValue;

    public void Dispose()
    {
        _listener.Dispose();
        _sockets.ToList().ForEach(socket => socket.Dispose());
    }

    private static void Run(Action work) =>
        new Thread(() =>
        {
            try
            {
                work();
            }
            catch (Exception failure) when (failure is SocketException or ObjectDisposedException or InvalidOperationException)
            {
                // One of the ends has closed.
            }
        })
        {
            IsBackground = true,
        }.Start();

    private void Accept()
    {
        while (true)
        {
            var (node, server) = (_listener.AcceptSocket(), new Socket(SocketType.Stream, ProtocolType.Tcp));
            server.Connect(IPAddress.Loopback, _serverPort);
            Carry(node, server, isUp: true);
            Carry(server, node, isUp: false);
        }
    }

    private void Carry(Socket from, Socket to, bool isUp)
    {
        _sockets.Add(from);
        to.NoDelay = true;
        var (underWay, clock, random) = (
            new BlockingCollection<(double DueS, byte[] Bytes)>(),
            Stopwatch.StartNew(),
            new Random(1)
        );
        Run(() =>
        {
            try
            {
                var buffer = new byte[1 << 16];
                for (int count; (count = from.Receive(buffer)) > 0;)
                {
                    if (isUp && Interlocked.Add(ref _bytesUp, count) > BreaksAtBytes)
                    {
                        Dispose();
                    }

                    var delayS = Latency.DelayS + (Latency.JitterS * ((2 * random.NextDouble()) - 1));
                    underWay.Add((clock.Elapsed.TotalSeconds + delayS, buffer[..count]));
                }
            }
            finally
            {
                underWay.CompleteAdding();
            }
        });
        Run(() =>
        {
            foreach (var (dueS, bytes) in underWay.GetConsumingEnumerable().Where(_ => !IsPartitioned))
            {
                Thread.Sleep((int)Math.Round(1e3 * Math.Max(0, dueS - clock.Elapsed.TotalSeconds)));
                to.Send(bytes);
            }

            if (!IsPartitioned)
            {
                to.Shutdown(SocketShutdown.Send);
            }
        });
    }
}
