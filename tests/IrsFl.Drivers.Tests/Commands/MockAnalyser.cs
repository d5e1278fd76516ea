using System.Globalization;
using System.Net;
using System.Net.Sockets;
using System.Numerics;

namespace IrsFl.Drivers.Tests.Commands;

/// <summary>Answers one client's SCPI on loopback. A trace is that of the last triggered sweep, as on an instrument.</summary>
internal sealed class MockAnalyser : IDisposable
{
    public const int Points = 3;
    private readonly TcpListener _listener = new(IPAddress.Loopback, 0);
    private readonly Func<int, Complex> _measure;
    private Complex[] _trace = [];

    public MockAnalyser(Func<int, Complex> measure)
    {
        _measure = measure;
        _listener.Start();
        Task.Factory.StartNew(Serve, TaskCreationOptions.LongRunning);
    }

    public string Resource => $"TCPIP::127.0.0.1::{((IPEndPoint)_listener.LocalEndpoint).Port}::SOCKET";

    public void Dispose() => _listener.Dispose();

    private void Serve()
    {
        using var client = _listener.AcceptTcpClient();
        using var reader = new StreamReader(client.GetStream());
        using var writer = new StreamWriter(client.GetStream()) { AutoFlush = true, NewLine = "\n" };
        while (reader.ReadLine() is { } line)
        {
            foreach (var answer in line.Split(';').Select(command => Answer(command.TrimStart(':'))).OfType<string>())
            {
                writer.WriteLine(answer);
            }
        }
    }

    private string? Answer(string command)
    {
        if (command == "INIT:IMM")
        {
            _trace = [.. Enumerable.Range(0, Points).Select(_measure)];
        }

        var parts = _trace.SelectMany(value => new[] { value.Real, value.Imaginary });
        return command switch
        {
            "FORM:DATA ASC" or "INIT:CONT OFF" or "INIT:IMM" => null,
            "*OPC?" => "+1",
            "SENS:FREQ:STAR?" => "+5.52800000000E+009",
            "SENS:FREQ:STOP?" => "+5.53200000000E+009",
            "SENS:SWE:POIN?" => $"+{Points}",
            "CALC:DATA? SDATA" => string.Join(',', parts.Select(part => part.ToString("E11", CultureInfo.InvariantCulture))),
            _ => throw new InvalidOperationException($"Undefined header: {command}"),
        };
    }
}
