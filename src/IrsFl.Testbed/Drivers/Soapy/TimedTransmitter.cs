using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Settings;
using MathNet.Numerics;
using static IrsFl.Testbed.Drivers.Soapy.SoapyCodes;

namespace IrsFl.Testbed.Drivers.Soapy;

/// <summary>Queues each burst with its timestamp, waits for its end, and asks the driver whether it left on time.</summary>
internal sealed class TimedTransmitter(SoapyDevice device, StreamSetup setup, RadioSettings radio)
    : SoapyTransmitter(device, setup, radio),
        ITrainTransmitter
{
    private const int LastReportUs = 2000;

    /// <summary>Called after tuning, on a radio whose clock stands still unless it receives.</summary>
    public Action<RadioTuning>? StartClock { get; init; }

    public override RadioTuning Tune(RadioTuning requested)
    {
        var found = base.Tune(requested);
        StartClock?.Invoke(requested);
        return found;
    }

    public Task TransmitTrainAsync(
        IReadOnlyList<long> startTicks,
        IReadOnlyList<ReadOnlyMemory<Complex32>> channels,
        CancellationToken cancellation
    ) => StartSending(startTicks[0], [.. startTicks.Skip(1)], channels, cancellation);

    protected override void Send(Burst burst)
    {
        DiscardReports();
        var untilEndS = SecondsUntil(burst.StartTicks + burst.Length);
        Turn TurnAt(long ticks)
        {
            var laterS = (ticks - burst.StartTicks) / SampleRateHz;
            return new Turn(
                ToNanoseconds(ticks, SampleRateHz),
                new(laterS),
                new(laterS + untilEndS),
                new(laterS + untilEndS + GraceS)
            );
        }

        Turn[] turns = [TurnAt(burst.StartTicks), .. burst.RepeatTicks.Select(TurnAt)];
        var end = turns[0].End;
        var hasLeft = false;
        try
        {
            foreach (var turn in turns)
            {
                if (!SleepUntil(turn.HandOver, burst.IsStopped))
                {
                    return;
                }

                end = turn.End;
                Queue(burst, turn.StartNs, turn.GiveUp);
            }

            // Where nothing is acknowledged, one look at the reports finds every fault.
            var confirmed = Device.Traits.AcknowledgesBursts ? turns : turns[^1..];
            hasLeft =
                SleepUntil(end, burst.IsStopped) && confirmed.All(turn => ConfirmSent(burst, turn.StartNs, turns[^1].GiveUp));
        }
        finally
        {
            if (!hasLeft)
            {
                Flush();
                SleepUntil(end, burst.IsCancelled);
            }
        }
    }

    private void Queue(Burst burst, long startNs, Deadline giveUp)
    {
        var queued = 0;
        try
        {
            while (queued < burst.Length && !burst.IsStopped())
            {
                // Drivers may take only a part, so the end is marked on each call, and the time until a sample is taken.
                var flags = queued == 0 ? EndBurst | HasTime : EndBurst;
                var taken = Offer(burst.Channels, queued, burst.Length - queued, flags, startNs);
                if (taken == 0 && giveUp.HasPassed)
                {
                    throw StreamFault(SoapyCodes.Timeout);
                }

                queued += taken;
            }
        }
        finally
        {
            if (queued > 0 && queued < burst.Length)
            {
                EndOnZeros(1);
            }
        }
    }

    // A late burst is written with success, and shows only in the reports. False if the burst is stopped first.
    private bool ConfirmSent(Burst burst, long startNs, Deadline giveUp)
    {
        var acknowledges = Device.Traits.AcknowledgesBursts;
        for (var reads = 0; reads < MostReports && !burst.IsStopped(); reads++)
        {
            var isLastRead = !acknowledges || giveUp.HasPassed;
            if (ReadReport(acknowledges ? PollUs : LastReportUs) is not { } report)
            {
                if (isLastRead)
                {
                    break;
                }
            }
            else if (IsFault(report))
            {
                throw StreamFault(report.Code);
            }
            else if (IsAcknowledgement(report, startNs))
            {
                return true;
            }
        }

        if (burst.IsStopped())
        {
            return false;
        }

        if (acknowledges)
        {
            throw Device.Fault(DeviceFault.Unacknowledged, "the burst was not acknowledged, so it may have left untimed");
        }

        return true;
    }

    // A Lime's queue is empty, and so "underflows", while the burst waits in the radio for its time.
    private bool IsFault(Report report) => report.Code < 0 && !(report.Code == Underflow && Device.Traits.ReportsIdleAsUnderflow);

    // One from before the start belongs to an earlier burst.
    private static bool IsAcknowledgement(Report report, long startNs) =>
        report.Code == 0 && (report.Flags & EndBurst) != 0 && ((report.Flags & HasTime) == 0 || report.TimeNs >= startNs);

    // One of the times at which a burst is sent.
    private readonly record struct Turn(long StartNs, Deadline HandOver, Deadline End, Deadline GiveUp);
}
