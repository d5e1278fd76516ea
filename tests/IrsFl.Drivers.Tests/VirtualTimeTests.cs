using System.Diagnostics;

namespace IrsFl.Drivers.Tests;

/// <summary>What the other tests here rest on.</summary>
public sealed class VirtualTimeTests
{
    [Fact]
    public void Computing_takes_no_time_and_waiting_takes_what_was_asked_for_also_in_other_processes()
    {
        var watch = Stopwatch.StartNew();
        Subprocess.Run("bash", "-c", "for ((i = 0; i < 200000; i++)); do :; done; sleep 2").Succeeded();
        Thread.Sleep(1000);
        // A thread that meets a lock of the runtime's may sleep for a millisecond.
        Assert.InRange(watch.Elapsed.TotalSeconds, 3, 3.1);
    }
}
