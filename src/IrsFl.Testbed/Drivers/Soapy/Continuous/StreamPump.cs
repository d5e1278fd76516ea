namespace IrsFl.Testbed.Drivers.Soapy.Continuous;

/// <summary>
/// Runs a tuned radio's stream without a pause on its thread, and starts it again whenever it is needed. In between the stream is
/// closed: only that powers a Pluto's LO down, and empties the queues of a HackRF and of SoapyRemote.
/// </summary>
internal sealed class StreamPump<TBlock>
{
    private readonly SoapyStream _stream;
    private readonly Action<StreamRun<TBlock>> _step;
    private readonly Lock _gate = new();
    private StreamRun<TBlock>? _run;
    private Task _ended = Task.CompletedTask;
    private bool _hasUntoldStart;

    /// <param name="stream">Tuned, and closed.</param>
    /// <param name="step">Writes or reads a little, at the driver's pace. If it throws, the stream ends.</param>
    public StreamPump(SoapyStream stream, Action<StreamRun<TBlock>> step)
    {
        (_stream, _step) = (stream, step);
        Buffering = StreamBuffering.Of(stream);
        Clock = new SampleClock(stream.SampleRateHz, Buffering.BufferSamples, stream.ComputerTicks);
    }

    public StreamBuffering Buffering { get; }

    public SampleClock Clock { get; }

    /// <summary>True if the stream has been started since the last call, by this one or by a transfer.</summary>
    public async Task<bool> StartAsync(CancellationToken cancellation)
    {
        cancellation.ThrowIfCancellationRequested();
        await Use(null, cancellation).Steady.WaitAsync(cancellation).ConfigureAwait(false);
        return Interlocked.Exchange(ref _hasUntoldStart, false);
    }

    public void KeepRunning() => Use(null, CancellationToken.None);

    public Task Add(StreamTransfer<TBlock> transfer)
    {
        if (_stream.SecondsUntil(transfer.DueTicks) >= SoapyStream.LongestWaitS)
        {
            throw new ArgumentOutOfRangeException(nameof(transfer), "The start is minutes ahead of the radio's clock.");
        }

        Use(transfer, transfer.Cancellation);
        return transfer.Task;
    }

    /// <summary>The task ends when the stream is closed, and never fails.</summary>
    public Task Stop()
    {
        lock (_gate)
        {
            _run?.Stop();
            return _ended;
        }
    }

    /// <summary>Gives up on a clock that stands still; the capture's task then tells why.</summary>
    public void WaitUntil(long ticks, CancellationToken cancellation) =>
        _stream.WaitForClock(ticks, StreamRun<TBlock>.PatienceS, cancellation);

    private StreamRun<TBlock> Use(StreamTransfer<TBlock>? transfer, CancellationToken cancellation)
    {
        lock (_gate)
        {
            if (_run?.TryUse(transfer, cancellation) != true)
            {
                var run = new StreamRun<TBlock>(_stream, Clock, Buffering.BufferSamples);
                ObjectDisposedException.ThrowIf(!run.TryUse(transfer, cancellation), _stream);
                (_run, _hasUntoldStart) = (run, true);
                // A pump whose driver hangs never returns, but its task fails.
                _ended = _stream
                    .Start(() => Pump(run))
                    .ContinueWith(pump => run.End(pump.Exception?.InnerException), TaskScheduler.Default);
            }

            return _run;
        }
    }

    private void Pump(StreamRun<TBlock> run)
    {
        if (run.IsOver())
        {
            return;
        }

        // Linux ignores this.
        Thread.CurrentThread.Priority = ThreadPriority.Highest;
        try
        {
            _stream.OpenStream(Buffering.Arguments);
            _stream.Activate();
            run.Begin();
            while (!run.IsOver())
            {
                _step(run);
            }
        }
        finally
        {
            run.Stop();
            Clock.RunFree();
            _stream.CloseStream();
        }
    }
}
