using System.Diagnostics;

namespace IrsFl.Testbed.Drivers;

/// <summary>A moment on the wall clock. Every wait for a device has one.</summary>
internal readonly struct Deadline(double seconds)
{
    private readonly long _startedTimestamp = Stopwatch.GetTimestamp();

    public bool HasPassed => RemainingS <= 0;

    public double RemainingS => seconds - Stopwatch.GetElapsedTime(_startedTimestamp).TotalSeconds;

    /// <summary>Waits at least this long, unless cancelled.</summary>
    public static void Pause(double seconds, CancellationToken cancellation)
    {
        cancellation.WaitHandle.WaitOne((int)Math.Ceiling(Math.Max(0, seconds) * 1e3));
        cancellation.ThrowIfCancellationRequested();
    }
}
