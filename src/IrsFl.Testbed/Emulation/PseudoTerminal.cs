using System.Runtime.InteropServices;
using IrsFl.Testbed.Devices;

namespace IrsFl.Testbed.Emulation;

/// <summary>A raw Linux pseudo-terminal, seen from the board's side.</summary>
internal sealed unsafe partial class PseudoTerminal : IDisposable
{
    private const string Libc = "libc";
    private const int ReadWrite = 2,
        NoControllingTerminal = 0x100,
        NonBlocking = 0x800,
        CloseOnExec = 0x80000;
    private const nuint ClearExclusive = 0x540D;
    private const short Readable = 1;
    private readonly int _master;
    private readonly int _slave;

    public PseudoTerminal()
    {
        const int Flags = ReadWrite | NoControllingTerminal | NonBlocking | CloseOnExec;
        var name = stackalloc byte[256];
        _master = posix_openpt(Flags);
        // The far side stays open here too, so that the terminal outlives each controller.
        if (
            _master < 0
            || grantpt(_master) != 0
            || unlockpt(_master) != 0
            || ptsname_r(_master, name, 256) != 0
            || (_slave = open(name, Flags)) < 0
        )
        {
            throw new DeviceFaultException(DeviceFault.Unavailable, "No pseudo-terminal could be opened; is /dev/pts mounted?");
        }

        Path = Marshal.PtrToStringUTF8((nint)name)!;
        var settings = stackalloc byte[256];
        _ = tcgetattr(_slave, settings);
        cfmakeraw(settings);
        _ = tcsetattr(_slave, 0, settings);
    }

    public string Path { get; }

    /// <summary>What arrives within the time; empty if nothing does.</summary>
    public byte[] Read(int timeoutMs)
    {
        var request = new PollRequest { Descriptor = _master, Events = Readable };
        if (poll(&request, 1, timeoutMs) <= 0)
        {
            // A controller that was killed leaves the terminal marked as its own.
            _ = ioctl(_slave, ClearExclusive);
            return [];
        }

        var buffer = stackalloc byte[1024];
        return [.. new Span<byte>(buffer, (int)Math.Max(0, read(_master, buffer, 1024)))];
    }

    /// <summary>Like a real board, drops what nobody has room for.</summary>
    public void Write(ReadOnlySpan<byte> bytes)
    {
        fixed (byte* start = bytes)
        {
            _ = write(_master, start, (nuint)bytes.Length);
        }
    }

    public void Dispose()
    {
        _ = close(_master);
        _ = close(_slave);
    }

    [StructLayout(LayoutKind.Sequential)]
    private struct PollRequest
    {
        public int Descriptor;
        public short Events;
        public short ReturnedEvents;
    }

    [LibraryImport(Libc)]
    private static partial int posix_openpt(int flags);

    [LibraryImport(Libc)]
    private static partial int grantpt(int descriptor);

    [LibraryImport(Libc)]
    private static partial int unlockpt(int descriptor);

    [LibraryImport(Libc)]
    private static partial int ptsname_r(int descriptor, byte* name, nuint length);

    [LibraryImport(Libc)]
    private static partial int open(byte* path, int flags);

    [LibraryImport(Libc)]
    private static partial int close(int descriptor);

    [LibraryImport(Libc)]
    private static partial int tcgetattr(int descriptor, byte* settings);

    [LibraryImport(Libc)]
    private static partial int tcsetattr(int descriptor, int when, byte* settings);

    [LibraryImport(Libc)]
    private static partial void cfmakeraw(byte* settings);

    [LibraryImport(Libc)]
    private static partial int ioctl(int descriptor, nuint request);

    [LibraryImport(Libc)]
    private static partial int poll(PollRequest* requests, nuint count, int timeoutMs);

    [LibraryImport(Libc)]
    private static partial nint read(int descriptor, byte* buffer, nuint count);

    [LibraryImport(Libc)]
    private static partial nint write(int descriptor, byte* buffer, nuint count);
}
