using System.Net;
using System.Net.NetworkInformation;
using System.Net.Sockets;
using System.Security.Cryptography;
using System.Text;
using Grpc.Core;
using IrsFl.Testbed.Network.Wire;
using Microsoft.AspNetCore.Builder;
using Microsoft.AspNetCore.Hosting;
using Microsoft.AspNetCore.Server.Kestrel.Core;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Hosting;
using Serilog;

namespace IrsFl.Testbed.Network;

/// <summary>The server's socket. It writes the join file, and hands on each stream that has the right protocol and token.</summary>
internal sealed class Listener : IDisposable
{
    private const int MostConnections = 1024;

    // For the nodes to read their Bye.
    private const double ClosingS = 5;
    private readonly WebApplication _host;

    /// <param name="joinPath">The join file to write.</param>
    /// <param name="listen">HOST:PORT; null for loopback.</param>
    /// <param name="serve">Carries one node's connection until its end.</param>
    /// <param name="log">Is told of refusals.</param>
    public Listener(string joinPath, string? listen, Func<Connection, Task> serve, ILogger log)
    {
        var (address, host, port) = Resolve(listen ?? "127.0.0.1:0");
        var identity = ServerIdentity.For(joinPath);
        var endPoint = new IPEndPoint(address, port == 0 ? identity.Port : port);
        ListenOptions? bound = null;

        // An empty builder reads no settings from the environment, which could open other ports.
        var builder = WebApplication.CreateEmptyBuilder(new WebApplicationOptions { ContentRootPath = AppContext.BaseDirectory });
        builder
            .WebHost.UseKestrelCore()
            .ConfigureKestrel(kestrel =>
            {
                kestrel.Limits.MaxConcurrentConnections = MostConnections;
                kestrel.Listen(endPoint, options =>
                    (bound = options.UseHttps(identity.Certificate)).Protocols = HttpProtocols.Http2
                );
            });
        builder
            .Services.AddSingleton<IHostLifetime, NoSignals>()
            .AddSingleton(new JoinService(identity.Token, serve, log))
            .AddRouting();
        builder.Services.AddGrpc(options => options.MaxReceiveMessageSize = Connection.MostMessageBytes);
        _host = builder.Build();
        _host.MapGrpcService<JoinService>();
        try
        {
            Start(endPoint);
            Address = Invariant($"{host}:{bound!.IPEndPoint!.Port}");
            identity.JoinFileFor(Address).Write(joinPath);
        }
        catch
        {
            Dispose();
            throw;
        }
    }

    /// <summary>As the join file has it.</summary>
    public string Address { get; }

    public void Dispose()
    {
        _host.StopAsync(TimeSpan.FromSeconds(ClosingS)).GetAwaiter().GetResult();
        ((IDisposable)_host).Dispose();
    }

    // The host is what the join file says.
    private static (IPAddress Address, string Host, int Port) Resolve(string listen)
    {
        var uri = JoinFile.ParseAddress(listen) ?? throw new InvalidInputException($"--listen must be HOST:PORT, not '{listen}'.");
        if (IPAddress.TryParse(uri.Host, out var address))
        {
            var isAny = address.Equals(IPAddress.Any) || address.Equals(IPAddress.IPv6Any);
            return (address, isAny ? OnlyOuterAddress(listen) : uri.Host, uri.Port);
        }

        try
        {
            address = Dns.GetHostAddresses(uri.Host).OrderBy(found => found.AddressFamily).First();
        }
        catch (SocketException cause)
        {
            throw new InvalidInputException($"--listen {listen}: no computer of this name is known.", cause);
        }

        // Debian gives a computer's own name the address 127.0.1.1.
        return IPAddress.IsLoopback(address) && !uri.IsLoopback
            ? throw new InvalidInputException(
                $"--listen {listen}: here that name is {address}, which no node reaches. Give an address."
            )
            : (address, uri.Host, uri.Port);
    }

    private static string OnlyOuterAddress(string listen)
    {
        string[] addresses =
        [
            .. NetworkInterface
                .GetAllNetworkInterfaces()
                .Where(card => card.OperationalStatus != OperationalStatus.Down)
                .SelectMany(card => card.GetIPProperties().UnicastAddresses, (_, own) => own.Address)
                .Where(address => address.AddressFamily == AddressFamily.InterNetwork && !IPAddress.IsLoopback(address))
                .Select(address => address.ToString()),
        ];
        return addresses.Length <= 1
            ? addresses.FirstOrDefault("127.0.0.1")
            : throw new InvalidInputException(
                $"--listen {listen}: the join file needs the one address that the nodes reach. Give one of {string.Join(", ", addresses)}."
            );
    }

    private void Start(IPEndPoint endPoint)
    {
        try
        {
            _host.StartAsync().GetAwaiter().GetResult();
        }
        catch (Exception cause) when (cause is IOException or SocketException)
        {
            var why = cause.GetBaseException().Message.TrimEnd('.');
            throw new InvalidInputException($"The server cannot listen on {endPoint}: {why}. Choose another with --listen.", cause);
        }
    }

    private sealed class JoinService(string token, Func<Connection, Task> serve, ILogger log) : Server.ServerBase
    {
        // No message is read before these checks.
        public override async Task Join(
            IAsyncStreamReader<Message> input,
            IServerStreamWriter<Message> output,
            ServerCallContext call
        )
        {
            var spoken = ReportCodec.Name(call.RequestHeaders.GetValue(Connection.ProtocolHeader) ?? "no protocol");
            if (spoken != Connection.Protocol)
            {
                throw Refuse(
                    call,
                    StatusCode.FailedPrecondition,
                    $"the node speaks {spoken}, and the server {Connection.Protocol}"
                );
            }

            var given = Encoding.UTF8.GetBytes(call.RequestHeaders.GetValue(Connection.TokenHeader) ?? "");
            if (!CryptographicOperations.FixedTimeEquals(given, Encoding.UTF8.GetBytes($"Bearer {token}")))
            {
                throw Refuse(call, StatusCode.Unauthenticated, "the token is wrong; copy the server's join file again");
            }

            await call.WriteResponseHeadersAsync([new Metadata.Entry(Connection.ProtocolHeader, spoken)]).ConfigureAwait(false);
            await serve(new Connection(input, output, "the node")).ConfigureAwait(false);
        }

        private RpcException Refuse(ServerCallContext call, StatusCode code, string cause)
        {
            log.Warning("A node at {Peer:l} was refused: {Cause:l}", call.Peer, cause);
            return new RpcException(new Status(code, cause));
        }
    }

    // The usual lifetime would take Ctrl-C from the program.
    private sealed class NoSignals : IHostLifetime
    {
        public Task WaitForStartAsync(CancellationToken cancellationToken) => Task.CompletedTask;

        public Task StopAsync(CancellationToken cancellationToken) => Task.CompletedTask;
    }
}
