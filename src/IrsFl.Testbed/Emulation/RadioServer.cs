using System.Collections.Concurrent;
using System.Globalization;
using System.Net.Sockets;
using System.Runtime.InteropServices;
using System.Text;
using MathNet.Numerics;

namespace IrsFl.Testbed.Emulation;

/// <summary>Serves emulated radios on a Unix socket, and so to this computer only. Each connection has a thread, since calls block.</summary>
internal sealed class RadioServer : IDisposable
{
    public const int MostSamples = 1 << 20;
    private const int LongestLine = 4096;
    private readonly IReadOnlyList<EmulatedRadio> _radios;
    private readonly Socket _listener = new(AddressFamily.Unix, SocketType.Stream, ProtocolType.Unspecified);
    private readonly ConcurrentDictionary<Socket, bool> _connections = new();

    public RadioServer(string path, IReadOnlyList<EmulatedRadio> radios)
    {
        _radios = radios;
        _listener.Bind(new UnixDomainSocketEndPoint(path));
        _listener.Listen();
        StartThread(() =>
        {
            while (true)
            {
                var connection = _listener.Accept();
                _connections[connection] = true;
                StartThread(() => Serve(connection));
            }
        });
    }

    public void Dispose()
    {
        _listener.Dispose();
        foreach (var connection in _connections.Keys)
        {
            connection.Dispose();
        }
    }

    private static void StartThread(Action work) =>
        new Thread(() =>
        {
            try
            {
                work();
            }
            catch (Exception ended) when (ended is IOException or SocketException or ObjectDisposedException)
            {
                // The other side, or this server, has closed.
            }
        })
        {
            IsBackground = true,
        }.Start();

    private static string[] ReadWords(Stream stream)
    {
        var line = new StringBuilder();
        for (int value; (value = stream.ReadByte()) != '\n';)
        {
            line.Append(value >= 0 && line.Length < LongestLine ? (char)value : throw new EndOfStreamException());
        }

        return line.ToString().Split(' ', StringSplitOptions.RemoveEmptyEntries);
    }

    private void Serve(Socket connection)
    {
        using var network = new NetworkStream(connection, ownsSocket: true);
        using var input = new BufferedStream(network);
        try
        {
            while (
                ReadWords(input) is [var size, var serial, .. var call]
                && uint.TryParse(size, CultureInfo.InvariantCulture, out var count)
                && count <= MostSamples
            )
            {
                var sent = new Complex32[count];
                input.ReadExactly(MemoryMarshal.AsBytes(sent.AsSpan()));
                var (answer, samples) = Answer(serial, call, sent);
                network.Write([
                    .. Encoding.ASCII.GetBytes(Invariant($"{samples.Length} {answer}\n")),
                    .. MemoryMarshal.AsBytes(samples.AsSpan()),
                ]);
            }
        }
        finally
        {
            _connections.TryRemove(connection, out _);
        }
    }

    private (string Answer, Complex32[] Samples) Answer(string serial, string[] call, Complex32[] sent)
    {
        try
        {
            var (answer, samples) = call is ["list"]
                ? ($"{string.Join(' ', _radios.Select(radio => radio.Serial))}", [])
                : (
                    _radios.FirstOrDefault(radio => radio.Serial == serial)
                    ?? throw new ArgumentException($"there is no radio {serial}")
                ).Call(call, sent);
            return ($"ok {Invariant(answer)}", samples);
        }
        catch (Exception refusal)
            when (refusal is ArgumentException or FormatException or ArithmeticException or IndexOutOfRangeException)
        {
            return ($"error {refusal.Message.ReplaceLineEndings(" ")}", []);
        }
    }
}
