using System.IO.Ports;
using System.Runtime.InteropServices;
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

    // A Bluetooth port connects while it opens.
    private const int OpenTimeoutMs = 10_000;
    private readonly int _baud;
    private readonly ILogger _log;
    private readonly PortLock _lock = new();
    private readonly byte[] _buffer = new byte[4096];
    private SerialPort? _port;

    public SerialLine(string name, int baud, ILogger log)
    {
        Name = name;
        _baud = baud;
        _log = log;
        try
        {
            Open();
        }
        catch (Exception cause) when (IsPortFailure(cause) || IsMissingLibrary(cause) || cause is DeviceFaultException)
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
        Close(port).Wait(IoTimeoutMs);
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

    private static bool IsMissingLibrary(Exception cause) =>
        cause.GetBaseException()
            is DllNotFoundException
                or EntryPointNotFoundException
                or BadImageFormatException
                or PlatformNotSupportedException;

    // On a thread of its own, which may hang in the system's driver without keeping the process alive.
    private static Task Detach(Action work) =>
        Task.Factory.StartNew(work, CancellationToken.None, TaskCreationOptions.LongRunning, TaskScheduler.Default);

    private static Task Close(SerialPort port) => Detach(() => IgnoringFailure(port.Dispose));

    private static void IgnoringFailure(Action work)
    {
        try
        {
            work();
        }
        catch (Exception cause) when (IsPortFailure(cause))
        {
            // The port is of no less use for it.
        }
    }

    private void Open()
    {
        if (!OperatingSystem.IsWindows() && !File.Exists(Name))
        {
            throw new FileNotFoundException();
        }

        _lock.Take(Name);
        var port = new SerialPort(OperatingSystem.IsWindows() ? Name : Path.GetFullPath(Name), _baud)
        {
            ReadTimeout = IoTimeoutMs,
            WriteTimeout = IoTimeoutMs,
        };
        var opening = Detach(() =>
        {
            port.Open();
            // A board with RTS/CTS sends nothing without RTS. A pseudo-terminal has no such line, and refuses it.
            IgnoringFailure(() => port.RtsEnable = true);
        });
        if (Task.WaitAny([opening], OpenTimeoutMs) < 0)
        {
            opening.ContinueWith(_ => Close(port), TaskScheduler.Default);
            throw new TimeoutException(Invariant($"it did not open within {OpenTimeoutMs / 1000} s"));
        }

        opening.GetAwaiter().GetResult();
        _port = port;
    }

    private void Guard(Action work)
    {
        try
        {
            work();
        }
        catch (Exception cause) when (IsPortFailure(cause))
        {
            if (_port is not null)
            {
                _log.Warning("{Port:l}: the port is gone ({Cause:l})", Name, cause.Message);
                Drop();
            }
        }
    }

    private static string ExplainOpening(Exception cause) =>
        cause switch
        {
            _ when IsMissingLibrary(cause) =>
                $"serial ports cannot be used, since .NET's library for them (libSystem.IO.Ports.Native) is missing or not made for {RuntimeInformation.RuntimeIdentifier}. Install irsfl again, with its whole 'runtimes' folder.",
            FileNotFoundException =>
                "no such port. Check the cable, and list the ports with 'ls /dev/serial/by-id' (on Windows, 'mode').",
            UnauthorizedAccessException =>
                $"cannot be opened ({(cause.InnerException ?? cause).Message.TrimEnd('.')}). Close other programs that use it; on Linux, join the group 'dialout' and log in again.",
            _ => $"not a usable serial port ({cause.Message.TrimEnd('.')}).",
        };
}
