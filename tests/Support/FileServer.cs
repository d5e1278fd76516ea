using System.Net;
using System.Net.Sockets;
using System.Text;

namespace IrsFl.TestSupport;

/// <summary>An HTTP server on loopback. It may promise more bytes than it sends.</summary>
internal sealed class FileServer : IDisposable
{
    private readonly TcpListener _listener = new(IPAddress.Loopback, 0);

    public FileServer(Func<string, byte[]?> contentOf, int missingBytes = 0)
    {
        _listener.Start();
        Task.Run(async () =>
        {
            while (true)
            {
                using var client = await _listener.AcceptTcpClientAsync();
                using var reader = new StreamReader(client.GetStream());
                var content = contentOf(Path.GetFileName((await reader.ReadLineAsync())!.Split(' ')[1]));
                while (await reader.ReadLineAsync() is { Length: > 0 })
                {
                    // The request's headers.
                }

                var head =
                    $"HTTP/1.1 {(content is null ? "404 Not Found" : "200 OK")}\r\nConnection: close\r\nContent-Length: {(content?.Length ?? 0) + missingBytes}\r\n\r\n";
                await client.GetStream().WriteAsync((byte[])[.. Encoding.ASCII.GetBytes(head), .. content ?? []]);
            }
        });
    }

    public string Url => $"http://{_listener.LocalEndpoint}/data";

    public void Dispose() => _listener.Dispose();
}
