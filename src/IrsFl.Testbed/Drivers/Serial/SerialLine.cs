using System.IO.Ports;
using IrsFl.Testbed.Devices;
using Serilog;

namespace IrsFl.Testbed.Drivers.Serial;

/// <summary>
/// A serial port, 8N1, that survives being unplugged. One thread uses it, so a close never meets a write. After any failure the
/// port is closed at once, since writing again would make the close hang, and the next write opens it again.
/// </summary>
internal sealed class SerialLine : IDisposable
{
    private const int IoTimeoutMs = 1000;
    private readonly int _baud;
    private readonly ILogger _log;
    private readonly PortLock _lock = new();
    private readonly byte[] _buffer = new byte[4096];
    private SerialPort? _port;

    public SerialLine(string name, int baud, ILogger log)
    {
        (Name, _baud, _log) = (name, baud, log);
        try
        {
            Open();
        }
        catch (Exception cause) when (IsPortFailure(cause) || cause is DeviceFaultException)
        {
            Dispose();
            throw cause as DeviceFaultException
                ?? new DeviceFaultException(DeviceFault.Unavailable, $"{name}: {ExplainOpening(cause)}", cause);
        }
    }

    public string Name { get; }

    /// <summary>Set when the port is opened again, and by a driver that sees its board restart, until that has been reported.</summary>
    public bool WasInterrupted { get; set; }

    /// <summary>How long so many bytes take on the wire.</summary>
    public double WireTimeS(int byteCount) => 10.0 * byteCount / _baud;

    /// <summary>Sends, if the port is there or comes back. Only the missing answer shows that it is not.</summary>
    public void Write(byte[] bytes) =>
        Guard(() =>
        {
            if (_port is null)
            {
                Open();
                WasInterrupted = true;
                _log.Warning("{Port:l}: reconnected", Name);
            }

            _port!.Write(bytes, 0, bytes.Length);
        });

    /// <summary>What has arrived, without waiting. Polling avoids ReadAsync, which ignores its timeout.</summary>
    public ReadOnlySpan<byte> ReadAvailable()
    {
        var count = 0;
        Guard(() => count = _port is { BytesToRead: > 0 } ? _port.Read(_buffer, 0, _buffer.Length) : 0);
        return _buffer.AsSpan(0, count);
    }

    /// <summary>Closes the port. An unplugged one can stay open and silent, so long silence calls for this too.</summary>
    public void Drop()
    {
        if (_port is not { } port)
        {
            return;
        }

        _port = null;
        var closer = new Thread(() => Guard(port.Dispose, dropsOnFailure: false)) { IsBackground = true };
        closer.Start();
        closer.Join(IoTimeoutMs);
    }

    public void Dispose()
    {
        Drop();
        _lock.Dispose();
    }

    private static bool IsPortFailure(Exception cause) =>
        cause
            is IOException
                or UnauthorizedAccessException
                or InvalidOperationException
                or TimeoutException
                or ArgumentException
                or OperationCanceledException;

    private void Open()
    {
        if (!OperatingSystem.IsWindows() && !File.Exists(Name))
        {
            throw new FileNotFoundException();
        }

        _lock.Take(Name);
        _port = new SerialPort(OperatingSystem.IsWindows() ? Name : Path.GetFullPath(Name), _baud)
        {
            ReadTimeout = IoTimeoutMs,
            WriteTimeout = IoTimeoutMs,
        };
        _port.Open();
        // A board with RTS/CTS sends nothing without RTS. A pseudo-terminal has no such line, and refuses it.
        Guard(() => _port.RtsEnable = true, dropsOnFailure: false);
    }

    private void Guard(Action work, bool dropsOnFailure = true)
    {
        try
        {
            work();
        }
        catch (Exception cause) when (IsPortFailure(cause))
        {
            if (dropsOnFailure && _port is not null)
            {
                _log.Warning("{Port:l}: the port is gone ({Cause:l})", Name, cause.Message);
                Drop();
            }
        }
    }

    private static string ExplainOpening(Exception cause) =>
        cause switch
        {
            FileNotFoundException =>
                "no such port. Check the cable, and list the ports with 'ls /dev/serial/by-id' (on Windows, 'mode').",
            UnauthorizedAccessException =>
                $"cannot be opened ({(cause.InnerException ?? cause).Message.TrimEnd('.')}). Close other programs that use it; on Linux, join the group 'dialout' and log in again.",
            _ => $"not a usable serial port ({cause.Message.TrimEnd('.')}).",
        };
}
