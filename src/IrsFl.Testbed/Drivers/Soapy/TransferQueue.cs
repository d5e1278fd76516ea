namespace IrsFl.Testbed.Drivers.Soapy;

/// <summary>A burst or a capture, from when it is queued until its fate is known.</summary>
internal abstract class Transfer
{
    private readonly TaskCompletionSource _fate = new(TaskCreationOptions.RunContinuationsAsynchronously);

    public Task Task => _fate.Task;

    public bool IsSettled => Task.IsCompleted;

    /// <summary>When to stop waiting for the radio. The pump sets it, since it takes a look at the radio's clock.</summary>
    public Deadline? GiveUp { get; set; }

    public virtual void Settle(Exception? failure) => _ = failure is null ? _fate.TrySetResult() : _fate.TrySetException(failure);
}

/// <summary>A stream's unsettled transfers, and the pump that works on them on the stream's thread while there are any.</summary>
/// <param name="start">Starts work on the stream's thread.</param>
/// <param name="step">Does a little for the transfers, oldest first, and at last with none. If it throws, those fail.</param>
internal sealed class TransferQueue<T>(Func<Action, Task> start, Action<List<T>> step)
    where T : Transfer
{
    private readonly object _gate = new();
    private readonly List<T> _unsettled = [];
    private bool _isPumping;
    private bool _hasGrown;

    public Task Add(T transfer)
    {
        lock (_gate)
        {
            _unsettled.Add(transfer);
            _hasGrown = true;
            Monitor.Pulse(_gate);
            if (!_isPumping)
            {
                // A pump whose driver hangs never returns, but its task fails.
                const TaskContinuationOptions IfFailed = TaskContinuationOptions.OnlyOnFaulted;
                _ = start(Pump).ContinueWith(FailAll, CancellationToken.None, IfFailed, TaskScheduler.Default);
                _isPumping = true;
            }
        }

        return transfer.Task;
    }

    /// <summary>For a step: sleeps, unless a transfer comes that it has not seen.</summary>
    public void Sleep(int milliseconds)
    {
        lock (_gate)
        {
            if (!_hasGrown)
            {
                Monitor.Wait(_gate, milliseconds);
            }
        }
    }

    private void Pump()
    {
        List<T> seen = [];
        do
        {
            lock (_gate)
            {
                _unsettled.RemoveAll(transfer => transfer.IsSettled);
                seen.Clear();
                seen.AddRange(_unsettled);
                _hasGrown = false;
            }

            DriverThread.ReportProgress();
            try
            {
                step(seen);
            }
            catch (Exception failure)
            {
                seen.ForEach(transfer => transfer.Settle(failure));
            }
        } while (seen.Count > 0 || !TryRest());
    }

    private bool TryRest()
    {
        lock (_gate)
        {
            _isPumping = _hasGrown;
            return !_isPumping;
        }
    }

    private void FailAll(Task pump)
    {
        lock (_gate)
        {
            _unsettled.ForEach(transfer => transfer.Settle(pump.Exception!.InnerException));
            _isPumping = false;
        }
    }
}
