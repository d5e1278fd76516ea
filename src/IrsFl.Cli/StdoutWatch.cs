using System.Runtime.InteropServices;

namespace IrsFl.Cli;

/// <summary>
/// Notices that stdout has lost its reader, without writing to it. That tells a caller who has died from one who has only
/// ended stdin, and still wants the answers.
/// </summary>
internal static class StdoutWatch
{
    private const int Stdout = 1;
    private const short PollError = 0x8;
    private const short PollHangUp = 0x10;
    private const int InterruptedCall = 4;

    /// <summary>A token that is set then. It is never set for a file, nor on Windows.</summary>
    public static CancellationToken Start()
    {
        if (OperatingSystem.IsWindows())
        {
            return CancellationToken.None;
        }

        // Never disposed: the thread waits for as long as the process lives.
        var closed = new CancellationTokenSource();
        new Thread(() => Watch(closed)) { IsBackground = true }.Start();
        return closed.Token;
    }

    private static void Watch(CancellationTokenSource closed)
    {
        var request = new PollRequest { Descriptor = Stdout, Wanted = PollHangUp };
        while (Poll(ref request, 1, timeoutMs: -1) < 0 && Marshal.GetLastPInvokeError() == InterruptedCall)
        {
            // A signal was handled on this thread.
        }

        if ((request.Found & (PollError | PollHangUp)) != 0)
        {
            closed.Cancel();
        }
    }

    [DllImport("libc", EntryPoint = "poll", SetLastError = true)]
    private static extern int Poll(ref PollRequest requests, nuint count, int timeoutMs);

    [StructLayout(LayoutKind.Sequential)]
    private struct PollRequest
    {
        public int Descriptor;
        public short Wanted;
        public short Found;
    }
}
