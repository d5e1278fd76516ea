using System.Collections.Concurrent;
using IrsFl.Testbed.Devices;

namespace IrsFl.Testbed.Drivers.Soapy;

/// <summary>
/// A thread for calls into a driver, which may block for ever and cannot be interrupted. If one takes too long, the radio is
/// given up: the work on all of its threads fails, and the call is left to itself.
/// </summary>
internal sealed class DriverThread : IDisposable
{
    private const double CheckPeriodS = 0.25;

    [ThreadStatic]
    private static DriverThread? _current;
    private readonly BlockingCollection<Action> _queue = [];
    private readonly CancellationTokenSource _givenUp;
    private readonly Func<DeviceFaultException> _hangFault;
    private readonly Timer _watchdog;
    private int _allowedChecks = int.MaxValue;
    private int _silentChecks;

    /// <param name="givenUp">Shared by the radio's threads.</param>
    /// <param name="hangFault">What the work fails with.</param>
    public DriverThread(CancellationTokenSource givenUp, Func<DeviceFaultException> hangFault)
    {
        _givenUp = givenUp;
        _hangFault = hangFault;
        // Counting checks, not seconds, keeps a process that was suspended from blaming the driver.
        _watchdog = new Timer(_ => Check(), null, TimeSpan.FromSeconds(CheckPeriodS), TimeSpan.FromSeconds(CheckPeriodS));
        new Thread(Serve) { IsBackground = true }.Start();
    }

    public static bool IsCurrent => _current is not null;

    /// <summary>Says that the driver has returned. Throws if it was given up meanwhile: the buffers are no longer ours.</summary>
    public static void ReportProgress()
    {
        if (_current is { } thread)
        {
            Volatile.Write(ref thread._silentChecks, 0);
            if (thread._givenUp.IsCancellationRequested)
            {
                throw thread._hangFault();
            }
        }
    }

    /// <summary>Queues work that may go this long without progress.</summary>
    public Task<T> Start<T>(Func<T> work, double timeoutS)
    {
        var outcome = new TaskCompletionSource<T>(TaskCreationOptions.RunContinuationsAsynchronously);
        var onHang = _givenUp.Token.Register(() => outcome.TrySetException(_hangFault()));
        _queue.Add(() =>
        {
            try
            {
                ReportProgress();
                Volatile.Write(ref _allowedChecks, (int)Math.Ceiling(timeoutS / CheckPeriodS));
                outcome.TrySetResult(work());
            }
            catch (Exception failure)
            {
                outcome.TrySetException(failure);
            }
            finally
            {
                Volatile.Write(ref _allowedChecks, int.MaxValue);
                onHang.Dispose();
            }
        });
        return outcome.Task;
    }

    public void Dispose()
    {
        _watchdog.Dispose();
        _queue.CompleteAdding();
    }

    private void Serve()
    {
        _current = this;
        foreach (var work in _queue.GetConsumingEnumerable())
        {
            work();
        }
    }

    private void Check()
    {
        var allowedChecks = Volatile.Read(ref _allowedChecks);
        if (Interlocked.Increment(ref _silentChecks) > allowedChecks)
        {
            _givenUp.Cancel();
        }
    }
}
