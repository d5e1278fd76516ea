using System.Collections.Concurrent;
using System.Globalization;
using System.Net.Sockets;
using System.Runtime.InteropServices;
using System.Text;
using MathNet.Numerics;

namespace IrsFl.Testbed.Emulation;

/// <summary>Serves emulated radios on a Unix socket, and so to this computer only. Calls block: a thread per connection.</summary>
internal sealed class RadioServer : IDisposable
{
    private const int MostSentSamples = 1 << 20;
    private const int MostReceivedSamples = 1 << 17;
    private const int LongestLine = 4096;

    // A call with a packet of samples comes in one read.
    private const int InputBytes = 1 << 16;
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
        using var input = new BufferedStream(network, InputBytes);
        // Kept from call to call: streams would otherwise fill the large object heap.
        Complex32[] sent = [];
        Complex32[] received = [];
        try
        {
            while (
                ReadWords(input) is [var size, var serial, _, ..] words
                && uint.TryParse(size, CultureInfo.InvariantCulture, out var count)
                && count <= MostSentSamples
            )
            {
                sent = sent.Length < count ? new Complex32[count] : sent;
                received = received is [] && words[2] == "read" ? new Complex32[MostReceivedSamples] : received;
                input.ReadExactly(MemoryMarshal.AsBytes(sent.AsSpan(0, (int)count)));
                var (answer, receivedCount) = Answer(serial, words[2..], sent.AsSpan(0, (int)count), received);
                network.Write(Encoding.ASCII.GetBytes(Invariant($"{receivedCount} {answer}\n")));
                if (receivedCount > 0)
                {
                    network.Write(MemoryMarshal.AsBytes(received.AsSpan(0, receivedCount)));
                }
            }
        }
        finally
        {
            _connections.TryRemove(connection, out _);
        }
    }

    private (string Answer, int SampleCount) Answer(string serial, string[] call, Span<Complex32> sent, Span<Complex32> received)
    {
        if (call is ["list"])
        {
            return ($"ok {string.Join(' ', _radios.Select(radio => radio.Plan.Serial))}", 0);
        }

        try
        {
            var radio =
                _radios.FirstOrDefault(radio => radio.Plan.Serial == serial)
                ?? throw new ArgumentException($"there is no radio {serial}");
            var (answer, sampleCount) = radio.Call(call, sent, received);
            return ($"ok {Invariant(answer)}", sampleCount);
        }
        catch (Exception refusal)
            when (refusal is ArgumentException or FormatException or ArithmeticException or IndexOutOfRangeException)
        {
            return ($"error {refusal.Message.ReplaceLineEndings(" ")}", 0);
        }
    }
}
