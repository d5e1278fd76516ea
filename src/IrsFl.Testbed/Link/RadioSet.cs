using System.Diagnostics;
using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Settings;
using IrsFl.Testbed.Signalling;

namespace IrsFl.Testbed.Link;

/// <summary>The tuned radios as the server knows them: its own receiver, and what the nodes report of theirs.</summary>
internal sealed class RadioSet
{
    /// <summary>A reading of the clock may be this old.</summary>
    public const double ClockAgeS = 0.001;

    /// <summary>Unlike radios tune in unlike steps; so much of a difference is tracked with the rest.</summary>
    public const double TuningTolerance = 2e-6;

    private readonly IRadioBank _bank;
    private readonly RadioGain _receiverGain;
    private RadioReport[] _reports;
    private long _realignedTicks;

    public RadioSet(IRadioBank bank, INodes nodes, RadioSettings radio, ReceiverSettings receiver, CancellationToken cancellation)
    {
        _bank = bank;
        Nodes = nodes;
        ReceiveChannels =
            bank.Receiver.AntennaCount == receiver.AntennaCount
                ? receiver.AntennaChannels
                : throw new InvalidInputException(
                    Invariant(
                        $"receiver.channels: the bench has {receiver.AntennaCount}, and the receiver {bank.Receiver.AntennaCount}."
                    )
                );
        _receiverGain = new RadioGain(bank.Receiver, new RadioTuning(radio.CarrierHz, radio.SampleRateHz, receiver.GainDb));
        _reports = nodes.Tune(radio.CarrierHz, radio.SampleRateHz);
        RadioOf = [.. _reports.SelectMany((report, index) => Enumerable.Repeat(index, report.ChannelCount))];
        TransmitterTunings = [.. RadioOf.Select(index => _reports[index].Tuning)];
        TransmitterRadios = [.. RadioOf.Select(index => _reports[index].Description)];
        NoteTiming();
        (Gains, DigitalBackOffsDb) = (GainChanges.None(RadioOf.Length), new double[RadioOf.Length]);
        CheckTuning(radio.CarrierHz);
        bank.AlignClocks(cancellation);
    }

    public INodes Nodes { get; }

    public IReceiver Receiver => _bank.Receiver;

    /// <summary>The channel of each of its antennas.</summary>
    public int[] ReceiveChannels { get; }

    /// <summary>The receiver, if all radios take many bursts ahead; else null.</summary>
    public IQueueingReceiver? Queue { get; private set; }

    /// <summary>The least silence between two bursts that are queued.</summary>
    public int GapSamples => _reports.Max(report => report.GapSamples ?? 0);

    /// <summary>For each transmit channel, the index of its radio.</summary>
    public int[] RadioOf { get; }

    public RadioDescription[] TransmitterRadios { get; }

    public RadioTuning[] TransmitterTunings { get; }

    public RadioTuning ReceiverTuning => _receiverGain.Tuning;

    /// <summary>Against those tunings, as they were read back.</summary>
    public GainChanges Gains { get; private set; }

    /// <summary>For each transmitter, the part of its change that its analog gain could not make.</summary>
    public double[] DigitalBackOffsDb { get; private set; }

    /// <summary>
    /// Whether every radio has timestamps or a continuous stream. Only then can bursts meet, and a phase last from one burst to
    /// the next.
    /// </summary>
    public bool IsTimed { get; private set; }

    /// <summary>Whether the clock of some radio is the count of a continuous stream.</summary>
    public bool MaySlip { get; private set; }

    /// <summary>Whether every radio keeps time by itself.</summary>
    public bool HasTimestamps => IsTimed && !MaySlip;

    /// <summary>Null unless the receiver streams without a pause.</summary>
    public IContinuousRadio? ReceiverStream => Receiver is IContinuousRadio { IsContinuous: true } stream ? stream : null;

    public bool SharesClock => HasTimestamps && _bank.SharesClock;

    /// <summary>How far the receiver's own count is behind the link's ticks, by the samples that it has lost.</summary>
    public long LostTicks { get; set; }

    /// <summary>The receiver's clock.</summary>
    public long NowTicks => Receiver.ReadClockTicks() + LostTicks;

    /// <summary>The same, but running on evenly when the clocks are aligned anew.</summary>
    public long ElapsedTicks => NowTicks + _realignedTicks;

    /// <summary>The transmit channels whose nodes have not left.</summary>
    public int[] Present => [.. Enumerable.Range(0, RadioOf.Length).Where(IsPresent)];

    public bool AreAllPresent => Present.Length == RadioOf.Length;

    public bool IsPresent(int transmitter) => Nodes.IsPresent(RadioOf[transmitter]);

    public int FirstTransmitterOf(int radio) => Array.IndexOf(RadioOf, radio);

    /// <summary>How much later than asked for this radio's burst may lie in a capture.</summary>
    public double UncertaintyS(int radio) => _reports[radio].TimingUncertaintyS + Receiver.TimingUncertaintyS;

    /// <summary>The longest that a sample may take from this radio's count to the receiver's; 0 if neither streams.</summary>
    public double LongestLatencyS(int radio) => (_reports[radio].LongestLatencyS ?? 0) + (ReceiverStream?.LongestLatencyS ?? 0);

    /// <summary>Starts the continuous streams that are not running. True if there was one.</summary>
    public bool StartStreams(CancellationToken cancellation)
    {
        var receiving = ReceiverStream?.StartStreamAsync(cancellation) ?? Task.FromResult(false);
        return Task.WhenAll(receiving, Nodes.StartStreams(cancellation)).GetAwaiter().GetResult().Contains(true);
    }

    /// <summary>The receiver's clock may then be another, and the link's ticks run on.</summary>
    public void FallBackToBursts()
    {
        _reports = Nodes.FallBackToBursts();
        var beforeTicks = NowTicks;
        ReceiverStream?.FallBackToBursts();
        LostTicks += beforeTicks - NowTicks;
        NoteTiming();
    }

    /// <summary>
    /// A radio's clock less the receiver's, as well as the computer can read them. Of three tries, the quickest counts.
    /// </summary>
    public long ReadClockOffsetTicks(int radio)
    {
        var (offset, quickest) = (0L, long.MaxValue);
        for (var attempt = 0; attempt < 3 && !SharesClock; attempt++)
        {
            var before = NowTicks;
            var theirs = Nodes.ReadClockTicks(radio);
            var taken = NowTicks - before;
            if (taken < quickest)
            {
                quickest = taken;
                offset = theirs - before - (taken / 2);
            }
        }

        return offset;
    }

    /// <summary>False if the gains stay as they were, also when the radios can do no more.</summary>
    public bool ChangeGains(GainChanges wanted, CancellationToken cancellation)
    {
        var before = Gains;
        bool AreAsBefore(GainChanges gains) =>
            gains.ReceiveDb == before.ReceiveDb && gains.TransmitDb.SequenceEqual(before.TransmitDb);
        if (AreAsBefore(wanted))
        {
            return false;
        }

        var analogDb = Nodes.ChangeGains(wanted.TransmitDb);
        DigitalBackOffsDb = [.. analogDb.Zip(wanted.TransmitDb, (foundDb, askedDb) => Math.Max(0, foundDb - askedDb))];
        Gains = new GainChanges(
            [.. analogDb.Zip(wanted.TransmitDb, (foundDb, askedDb) => askedDb == 0 ? 0 : Math.Min(foundDb, askedDb))],
            Math.Max(0, _receiverGain.Change(Array.ConvertAll(ReceiveChannels, _ => wanted.ReceiveDb))[0])
        );
        if (_receiverGain.Retunes || _reports.Any(report => report.RetunesForGain))
        {
            Realign(cancellation);
        }

        return !AreAsBefore(Gains);
    }

    public void Realign(CancellationToken cancellation)
    {
        var (beforeTicks, watch) = (ElapsedTicks, Stopwatch.StartNew());
        _bank.AlignClocks(cancellation);
        _realignedTicks = beforeTicks + (long)(watch.Elapsed.TotalSeconds * ReceiverTuning.SampleRateHz) - NowTicks;
    }

    /// <exception cref="DeviceFaultException">A radio is not locked to the reference.</exception>
    public void CheckLocks()
    {
        var unlocked = Enumerable.Range(0, _reports.Length).FirstOrDefault(radio => Nodes.ReadReferenceLock(radio) == false, -1);
        if (unlocked >= 0 || Receiver.ReadReferenceLock() == false)
        {
            int? node = unlocked >= 0 ? FirstTransmitterOf(unlocked) : null;
            var cause = $"{(node is null ? "The receiver" : Invariant($"Node {node}"))} lost its lock to the 10 MHz reference.";
            throw new DeviceFaultException(DeviceFault.ReferenceUnlocked, cause) { Node = node };
        }
    }

    private void NoteTiming()
    {
        IsTimed = Receiver.TimingUncertaintyS == 0 && _reports.All(report => report.TimingUncertaintyS == 0);
        MaySlip = ReceiverStream is not null || _reports.Any(report => report.LongestLatencyS is not null);
        Queue = IsTimed && _reports.All(report => report.GapSamples is not null) ? Receiver as IQueueingReceiver : null;
    }

    private void CheckTuning(double carrierHz)
    {
        var toleranceHz = Math.Max(1000, TuningTolerance * carrierHz);
        if (Math.Abs(ReceiverTuning.CarrierHz - carrierHz) > toleranceHz)
        {
            throw new DeviceFaultException(
                DeviceFault.Unsupported,
                Invariant($"The receiver tuned to {ReceiverTuning.CarrierHz:F0} Hz, not {carrierHz:F0} Hz.")
            );
        }

        var rateHz = ReceiverTuning.SampleRateHz;
        foreach (var (node, tuning) in TransmitterTunings.Index())
        {
            if (
                Math.Abs(tuning.CarrierHz - carrierHz) > toleranceHz
                || Math.Abs((tuning.SampleRateHz / rateHz) - 1) > TuningTolerance
            )
            {
                throw new DeviceFaultException(
                    DeviceFault.Unsupported,
                    Invariant(
                        $"Node {node} runs at {tuning.CarrierHz:F0} Hz and {tuning.SampleRateHz} S/s, the receiver at {ReceiverTuning.CarrierHz:F0} Hz and {rateHz} S/s. Choose values that all radios support."
                    )
                );
            }
        }
    }
}
