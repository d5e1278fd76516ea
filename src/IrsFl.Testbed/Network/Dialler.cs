using Grpc.Core;
using Grpc.Net.Client;
using IrsFl.Testbed.Network.Wire;

namespace IrsFl.Testbed.Network;

/// <summary>A node's socket: one stream to the server that has the join file's certificate.</summary>
internal sealed class Dialler : IDisposable
{
    private const double HandshakeS = 10;

    private readonly GrpcChannel _channel;
    private readonly AsyncDuplexStreamingCall<Message, Message> _call;
    private volatile bool _metOtherCertificate;

    /// <param name="file">Where to, and with which token.</param>
    /// <param name="cancellation">Ends the wait for the server.</param>
    /// <param name="protocol">What the node claims to speak.</param>
    /// <exception cref="ConnectionEndedException">The server was not reached, is another, or refused the node.</exception>
    public Dialler(JoinFile file, CancellationToken cancellation, string protocol = Connection.Protocol)
    {
        var handler = new SocketsHttpHandler { UseProxy = false };
        handler.SslOptions.RemoteCertificateValidationCallback = (_, certificate, _, _) =>
        {
            var hash = certificate is null ? null : JoinFile.HashOf(certificate);
            _metOtherCertificate = !file.CertificateSha256.Equals(hash, StringComparison.OrdinalIgnoreCase);
            return !_metOtherCertificate;
        };
        _channel = GrpcChannel.ForAddress(
            $"https://{file.Address}",
            new GrpcChannelOptions
            {
                HttpHandler = handler,
                DisposeHttpClient = true,
                MaxReceiveMessageSize = Connection.MostMessageBytes,
            }
        );
        var headers = new Metadata { { Connection.ProtocolHeader, protocol }, { Connection.TokenHeader, $"Bearer {file.Token}" } };
        _call = new Server.ServerClient(_channel).Join(headers, cancellationToken: CancellationToken.None);
        try
        {
            Enter().WaitAsync(TimeSpan.FromSeconds(HandshakeS), cancellation).GetAwaiter().GetResult();
            Connection = new Connection(_call.ResponseStream, _call.RequestStream, "the server") { TakesAttachments = true };
        }
        catch (Exception failure)
        {
            Dispose();
            cancellation.ThrowIfCancellationRequested();
            throw new ConnectionEndedException(Explain(failure, file.Address));
        }
    }

    public Connection Connection { get; }

    public void Dispose()
    {
        _call.Dispose();
        _channel.Dispose();
    }

    // A refusal has no headers of ours, and reading then throws it.
    private async Task Enter()
    {
        if ((await _call.ResponseHeadersAsync.ConfigureAwait(false)).Get(Connection.ProtocolHeader) is null)
        {
            await _call.ResponseStream.MoveNext(CancellationToken.None).ConfigureAwait(false);
            throw new IOException("it is no irsfl server");
        }
    }

    private Bye Explain(Exception failure, string address)
    {
        var refusal = failure switch
        {
            _ when _metOtherCertificate => $"the server at {address} has another certificate; copy the server's join file again",
            RpcException { StatusCode: StatusCode.Unauthenticated or StatusCode.FailedPrecondition } told => told.Status.Detail,
            _ => null,
        };
        var cause = failure is TimeoutException ? "no answer" : failure.GetBaseException().Message.TrimEnd('.');
        return refusal is null
            ? new Bye { Cause = $"the server at {address} was not reached ({cause})" }
            : new Bye { Reason = Bye.Types.Reason.Refused, Cause = refusal };
    }
}
