using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Settings;
using MathNet.Numerics;
using static IrsFl.Testbed.Drivers.Soapy.SoapyCodes;

namespace IrsFl.Testbed.Drivers.Soapy;

/// <summary>Hands the radio each queued burst in pieces as its time nears, and reads from the reports which left on time.</summary>
internal sealed class TimedTransmitter : SoapyTransmitter, IQueueingTransmitter
{
    private const double PieceS = 0.002;

    // A sleep is whole milliseconds, so a piece goes this much early rather than late.
    private const double WakeUpS = 0.001;

    // Where nothing is acknowledged, a burst is good if no fault is reported until this long after its end.
    private const double LastReportS = 0.002;
    private readonly TransferQueue<QueuedBurst> _queue;

    // When the driver last had no fault to report.
    private long _quietTicks;

    public TimedTransmitter(SoapyDevice device, StreamSetup setup, RadioSettings radio)
        : base(device, setup, radio) => _queue = new(Start, Step);

    /// <summary>Called after tuning, on a radio whose clock stands still unless it receives.</summary>
    public Action<RadioTuning>? StartClock { get; init; }

    /// <summary>Known once the radio is tuned.</summary>
    public int GapSamples => Device.Traits.BurstGapSamples ?? MtuSamples;

    private bool Acknowledges => Device.Traits.AcknowledgesBursts;

    // A timestamping Pluto stamps a buffer with the time of the write that opens it. SoapyRemote would split a write that spans two
    // buffers, and give both parts the same time.
    private int PieceSamples =>
        Device.Traits.TransmitBufferSamples ?? (int)Math.Ceiling(PieceS * SampleRateHz / MtuSamples) * MtuSamples;

    public override RadioTuning Tune(RadioTuning requested)
    {
        var found = base.Tune(requested);
        StartClock?.Invoke(requested);
        return found;
    }

    public override Task TransmitAsync(
        long startTicks,
        IReadOnlyList<ReadOnlyMemory<Complex32>> channels,
        CancellationToken cancellation
    ) => QueueAsync(startTicks, channels, LongestWaitS, cancellation);

    public Task QueueAsync(
        long startTicks,
        IReadOnlyList<ReadOnlyMemory<Complex32>> channels,
        double leadTimeS,
        CancellationToken cancellation
    )
    {
        var burst = NewBurst(startTicks, channels, cancellation);
        // A radio can only drop all that it holds, so to cancel one burst is to stop them all.
        return _queue.Add(new QueuedBurst(burst, leadTimeS, cancellation.Register(StopTransmitting)));
    }

    private void Step(List<QueuedBurst> bursts)
    {
        try
        {
            if (bursts is not [])
            {
                Advance(bursts);
            }
        }
        catch when (bursts.Exists(burst => burst.Written > 0))
        {
            // All of them fail, so none may be left open or in the radio. A driver that was given up is not called again.
            DriverThread.ReportProgress();
            bursts.ForEach(CutShort);
            Flush();
            throw;
        }
    }

    private void Advance(List<QueuedBurst> bursts)
    {
        CheckPermission();
        WithdrawStopped(bursts);
        if (bursts.Find(burst => !burst.IsHandedOver) is { } next && HandOverTicks(next) <= ReadClockTicks())
        {
            EnsureActive();
            if (bursts.TrueForAll(burst => burst.Written == 0))
            {
                DiscardReports();
            }

            WritePiece(next);
        }

        // Both are taken before the reports are read, so that a computer that stalls does not blame the radio.
        var isLastLook = bursts[0].GiveUp is { HasPassed: true };
        var nowTicks = ReadClockTicks();
        if (bursts.Exists(burst => ReportsDueTicks(burst) <= nowTicks))
        {
            ReadReports(bursts, nowTicks);
        }

        foreach (var burst in bursts)
        {
            burst.GiveUp ??= new Deadline(SecondsUntil(burst.StartTicks + burst.Length) + GraceS);
            SettleIfKnown(burst, nowTicks, isLastLook && burst == bursts[0]);
        }

        Rest(bursts);
    }

    private void Rest(List<QueuedBurst> bursts)
    {
        var nowTicks = ReadClockTicks();
        var pieceTicks = bursts.Find(burst => !burst.IsHandedOver) is { } next ? HandOverTicks(next) : long.MaxValue;
        if (pieceTicks > nowTicks && bursts.Find(burst => !burst.IsSettled) is { } oldest)
        {
            var restS = ((double)Math.Min(pieceTicks, ReportsDueTicks(oldest)) - nowTicks) / SampleRateHz;
            _queue.Sleep((int)Math.Clamp(Math.Ceiling(restS * 1e3), 1, PollUs / 1e3));
        }
    }

    // A driver that pads a burst's end to a buffer also keeps the last part of a piece back, until the next fills its buffer.
    private long RunsDryTicks(QueuedBurst burst) => burst.StartTicks + Math.Max(0, burst.Written - GapSamples);

    private long HandOverTicks(QueuedBurst burst) => RunsDryTicks(burst) - TicksIn(burst.LeadTimeS + WakeUpS);

    // Reports are caught as they come if they carry no time, or while a bad burst can still be cut short.
    private long ReportsDueTicks(QueuedBurst burst) =>
        burst.Written == 0 ? long.MaxValue
        : Acknowledges && burst.IsHandedOver ? burst.EndTicks
        : burst.StartTicks;

    private long TicksIn(double seconds) => (long)(seconds * SampleRateHz);

    private void WithdrawStopped(List<QueuedBurst> bursts)
    {
        var isInRadio = false;
        foreach (var burst in bursts)
        {
            if (!burst.IsWithdrawn && burst.Burst.IsStopped())
            {
                burst.IsWithdrawn = true;
                isInRadio |= burst.Written > 0;
                CutShort(burst);
            }
        }

        if (isInRadio)
        {
            Flush();
        }
    }

    private void WritePiece(QueuedBurst burst)
    {
        // Samples that are overdue would leave late on some radios, and into the next burst's time.
        if (RunsDryTicks(burst) < ReadClockTicks())
        {
            Fail(burst, StreamFault(burst.Written == 0 ? TimeError : Underflow));
            return;
        }

        // Drivers may take only a part, so the end is marked on each call that offers it, and the time until a sample is taken.
        var count = Math.Min(PieceSamples - (burst.Written % PieceSamples), burst.Length - burst.Written);
        var end = burst.Written + count == burst.Length ? EndBurst : 0;
        var time = burst.Written == 0 || Device.Traits.NeedsTimeOnEveryWrite ? HasTime : 0;
        var timeNs = ToNanoseconds(burst.EndTicks, SampleRateHz);
        try
        {
            burst.Written += Offer(burst.Burst.Channels, burst.Written, count, end | time, timeNs);
            burst.IsHandedOver = burst.Written == burst.Length;
        }
        catch (DeviceFaultException fault) when (fault.IsTransient)
        {
            Fail(burst, fault);
        }
    }

    private void Fail(QueuedBurst burst, DeviceFaultException fault)
    {
        burst.Fault ??= fault;
        CutShort(burst);
    }

    private void CutShort(QueuedBurst burst)
    {
        if (!burst.IsHandedOver && burst.Written > 0)
        {
            EndOnZeros(1);
        }

        burst.IsHandedOver = true;
    }

    // A late burst is written with success, and shows only in the reports.
    private void ReadReports(List<QueuedBurst> bursts, long nowTicks)
    {
        for (var reads = 0; reads < MostReports && ReadReport(0) is { } report; reads++)
        {
            // A Lime's reports carry the time of the last sample written, and not their own.
            long? ticks = Acknowledges && (report.Flags & HasTime) != 0 ? ToTicks(report.TimeNs, SampleRateHz) : null;
            if (IsFault(report))
            {
                Blame(bursts, StreamFault(report.Code), ticks);
            }
            else if (report.Code == 0 && (report.Flags & EndBurst) != 0)
            {
                Acknowledge(bursts, ticks);
            }
        }

        _quietTicks = nowTicks;
    }

    // A Lime's queue is empty, and so "underflows", while the burst waits in the radio for its time.
    private bool IsFault(Report report) => report.Code < 0 && !(report.Code == Underflow && Device.Traits.ReportsIdleAsUnderflow);

    // The fault is that of the last burst to start before it, and a leftover if there is none. If it does not tell its time, it
    // may be that of any that has started and is not known to be good; those that were at the last look have left the list.
    private void Blame(List<QueuedBurst> bursts, DeviceFaultException fault, long? ticks)
    {
        var latestTicks = ticks ?? ReadClockTicks();
        var started = bursts.FindAll(burst => burst.Written > 0 && burst.StartTicks <= latestTicks);
        foreach (var burst in ticks is null ? started.Where(burst => !burst.IsAcknowledged) : started.TakeLast(1))
        {
            Fail(burst, fault);
        }
    }

    // An acknowledgement bears about the time of its burst's end. They come in order, so the bursts before it will get none.
    private void Acknowledge(List<QueuedBurst> bursts, long? ticks)
    {
        var awaited = bursts.FindAll(burst => burst is { Written: > 0, IsHandedOver: true, IsWithdrawn: false });
        var index = ticks is null
            ? awaited.FindIndex(burst => burst is { IsAcknowledged: false, Fault: null })
            : awaited.FindLastIndex(burst => burst.StartTicks + (burst.Written / 2) <= ticks);
        if (index >= 0)
        {
            awaited[index].IsAcknowledged = true;
            awaited[..index].FindAll(burst => !burst.IsAcknowledged).ForEach(burst => Fail(burst, Unacknowledged()));
        }
    }

    // What the radio holds of a burst may still leave, so its task lasts until then, unless nobody waits.
    private void SettleIfKnown(QueuedBurst burst, long nowTicks, bool isLastLook)
    {
        var isOver = burst.Written == 0 || burst.EndTicks <= nowTicks || isLastLook;
        if (burst.IsWithdrawn && burst.Burst.Cancellation.IsCancellationRequested)
        {
            burst.Settle(new OperationCanceledException(burst.Burst.Cancellation));
        }
        else if (burst.IsWithdrawn || burst.Fault is not null)
        {
            if (isOver || IsClosing)
            {
                burst.Settle(burst.Fault);
            }
        }
        else if (burst.IsHandedOver && (Acknowledges ? burst.IsAcknowledged : burst.EndTicks + TicksIn(LastReportS) <= _quietTicks))
        {
            burst.Settle(null);
        }
        else if (isLastLook)
        {
            Fail(burst, Acknowledges && burst.IsHandedOver ? Unacknowledged() : StreamFault(SoapyCodes.Timeout));
            burst.Settle(burst.Fault);
        }
    }

    private DeviceFaultException Unacknowledged() =>
        Device.Fault(DeviceFault.Unacknowledged, "the burst was not acknowledged, so it may have left untimed");

    private sealed class QueuedBurst(Burst burst, double leadTimeS, CancellationTokenRegistration stopOnCancel) : Transfer
    {
        public Burst Burst => burst;

        public double LeadTimeS => leadTimeS;

        public long StartTicks => burst.StartTicks;

        public int Length => burst.Length;

        /// <summary>The samples that the driver has taken.</summary>
        public int Written { get; set; }

        /// <summary>The end of what is written.</summary>
        public long EndTicks => StartTicks + Written;

        /// <summary>No more of it will be written.</summary>
        public bool IsHandedOver { get; set; }

        public bool IsWithdrawn { get; set; }

        public bool IsAcknowledged { get; set; }

        public DeviceFaultException? Fault { get; set; }

        public override void Settle(Exception? failure)
        {
            stopOnCancel.Unregister();
            base.Settle(failure);
        }
    }
}
