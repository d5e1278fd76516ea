using IrsFl.Testbed.Devices;

namespace IrsFl.Testbed.Drivers.Soapy.Continuous;

/// <summary>
/// A stream from its start to its end: its count, and the transfers that wait for their samples. What the stream's thread calls
/// allocates nothing unless there is a fault.
/// </summary>
internal sealed class StreamRun<TBlock>(SoapyStream stream, SampleClock clock, int bufferSamples)
{
    /// <summary>How long a stream may take to reach its rate, or go without a sample.</summary>
    public const double PatienceS = 2;

    // Zeros still leak the LO.
    private const double LongestIdleS = 2;
    private readonly object _gate = new();
    private readonly List<StreamTransfer<TBlock>> _transfers = [];
    private readonly TaskCompletionSource _steady = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private readonly RateCheck _rate = new(stream.SampleRateHz, bufferSamples);
    private CancellationToken _cancellation;
    private Deadline _steadyBy;
    private Deadline _progressBy;
    private Deadline _usedBy;
    private bool _isLastTry;
    private bool _isOver;

    /// <summary>Ends when the stream holds its rate, or is over.</summary>
    public Task Steady => _steady.Task;

    /// <summary>The tick of the next block.</summary>
    public long CountTicks { get; private set; }

    private bool Transmits => stream.Setup.Direction == SoapyCodes.Transmit;

    /// <summary>Postpones the idle stop, and queues the transfer if there is one. False if the stream is over.</summary>
    public bool TryUse(StreamTransfer<TBlock>? transfer, CancellationToken cancellation)
    {
        lock (_gate)
        {
            if (IsOver())
            {
                return false;
            }

            (_usedBy, _cancellation) = (new Deadline(LongestIdleS), cancellation);
            if (transfer is not null)
            {
                _transfers.Add(transfer);
            }

            return true;
        }
    }

    public void Stop()
    {
        lock (_gate)
        {
            _isOver = true;
        }
    }

    /// <summary>Only a transmitter's stream ends by itself: when it idles, and when anything is cancelled.</summary>
    public bool IsOver()
    {
        lock (_gate)
        {
            var isCancelled = _cancellation.IsCancellationRequested || _transfers.Exists(IsCancelled);
            var isIdle = _transfers.Count == 0 && Steady.IsCompleted && _usedBy.HasPassed;
            return _isOver |= stream.IsClosing || (Transmits && (isCancelled || isIdle));
        }
    }

    public void Begin()
    {
        CountTicks = clock.NowTicks;
        clock.Follow(CountTicks);
        _steadyBy = _progressBy = new Deadline(PatienceS);
    }

    /// <summary>Counts a block, and copies the transfers' samples into or out of it.</summary>
    public void Pass(TBlock block, int sampleCount)
    {
        if (sampleCount == 0)
        {
            NoteNoProgress();
            return;
        }

        lock (_gate)
        {
            var freeTicks = CountTicks;
            foreach (var transfer in _transfers)
            {
                if (transfer.IsSettled || transfer.IsWhole || transfer.DueTicks >= CountTicks + sampleCount)
                {
                    continue;
                }

                if (transfer.DueTicks < freeTicks)
                {
                    const string Cause = "its stream had passed the burst's time. If this recurs, raise radio.lead_time_s";
                    transfer.Settle(stream.Device.Fault(DeviceFault.Late, Cause));
                    continue;
                }

                transfer.Exchange(block, CountTicks, sampleCount);
                freeTicks = transfer.DueTicks;
            }

            CountTicks += sampleCount;
            clock.Follow(CountTicks);
            (_progressBy, _isLastTry) = (new Deadline(PatienceS), false);
            CheckRate();
        }
    }

    /// <summary>Ends the tasks of the transfers that are whole or cancelled.</summary>
    public void Settle()
    {
        lock (_gate)
        {
            foreach (var transfer in _transfers)
            {
                // A cancelled burst ends with its stream.
                var isDone = IsCancelled(transfer) ? !Transmits : transfer.IsWhole;
                if (isDone)
                {
                    transfer.Settle(CancellationOf(transfer));
                }
            }

            if (_transfers.RemoveAll(static transfer => transfer.IsSettled) > 0)
            {
                _usedBy = new Deadline(LongestIdleS);
            }
        }
    }

    /// <summary>The driver has flagged a gap. That fails the transfers that have begun and are not settled.</summary>
    public void NoteGap() => FailTouched(long.MinValue);

    /// <summary>Goes on at a timestamp. A gap before it fails the captures that it touches.</summary>
    public void SkipTo(long ticks)
    {
        if (ticks != CountTicks)
        {
            FailTouched(ticks);
            clock.Follow(ticks, mayGoBack: ticks < CountTicks);
            CountTicks = ticks;
        }
    }

    /// <summary>A call moved no sample. One more is tried after the deadline, so a suspended process blames no radio.</summary>
    public void NoteNoProgress()
    {
        if (_isLastTry)
        {
            throw stream.StreamFault(SoapyCodes.Timeout);
        }

        _isLastTry = _progressBy.HasPassed;
    }

    /// <summary>Ends all tasks, once the stream is closed or has failed. A burst that was only stopped has no fault.</summary>
    public void End(Exception? failure)
    {
        lock (_gate)
        {
            _isOver = true;
            var unfilled = Transmits ? null : new ObjectDisposedException(stream.Device.Name);
            _transfers.ForEach(transfer => transfer.Settle(CancellationOf(transfer) ?? failure ?? unfilled));
            _transfers.Clear();
            _ = failure is null ? _steady.TrySetResult() : _steady.TrySetException(failure);
        }
    }

    private static bool IsCancelled(StreamTransfer<TBlock> transfer) => transfer.Cancellation.IsCancellationRequested;

    private static OperationCanceledException? CancellationOf(StreamTransfer<TBlock> transfer) =>
        IsCancelled(transfer) ? new OperationCanceledException(transfer.Cancellation) : null;

    private void FailTouched(long gapEndTicks)
    {
        lock (_gate)
        {
            foreach (var transfer in _transfers)
            {
                if (transfer.Copied > 0 || transfer.DueTicks < gapEndTicks)
                {
                    transfer.Settle(RateFault("its stream had a gap within the burst. If this recurs"));
                }
            }
        }
    }

    private void CheckRate()
    {
        if (Steady.IsCompleted)
        {
            return;
        }

        if (_rate.IsSteadyAt(CountTicks))
        {
            _usedBy = new Deadline(LongestIdleS);
            _steady.TrySetResult();
        }
        else if (_steadyBy.HasPassed)
        {
            var share = Invariant($"{100 * _rate.RateShare:F0}% of {stream.SampleRateHz:F0} S/s");
            throw RateFault(Invariant($"its stream was not steady after {PatienceS} s, and ran at {share}. To hold it"));
        }
    }

    private DeviceFaultException RateFault(string cause) =>
        stream.Device.Fault(
            Transmits ? DeviceFault.Underflow : DeviceFault.Overflow,
            $"{cause}, lower radio.sample_rate_hz, or take other work off the computer and its USB bus"
        );
}
