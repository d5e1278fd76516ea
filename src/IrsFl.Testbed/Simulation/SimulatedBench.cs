using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Settings;
using MathNet.Numerics;

namespace IrsFl.Testbed.Simulation;

/// <summary>The simulated air behind the device contracts. Its clock is virtual: it moves only when a device takes time.</summary>
internal sealed class SimulatedBench : IRadioBank
{
    private const double ClockReadingErrorS = 0.3e-3;
    private const double ShortestBurstLatencyS = 0.005;
    private const double LongestBurstLatencyS = 0.1;
    private const double EarliestCaptureS = 0.005;

    // A Pluto's four transmit buffers, and one such buffer on the way back.
    private const int TransmitQueueSamples = 4 * 4096;
    private const int ReceiveDelaySamples = 4096;
    private readonly BenchSettings _bench;
    private readonly ServerRadio _receiver;

    public SimulatedBench(BenchSettings bench, SimulatedAir air)
    {
        _bench = bench;
        Air = air;
        Transmitters = [.. air.Nodes.Select(frontEnd => new NodeRadio(this, frontEnd))];
        _receiver = new ServerRadio(this);
        Board = new SimulatedBoard(this, bench);
    }

    /// <summary>The truth, for tests only.</summary>
    public SimulatedAir Air { get; }

    /// <summary>True time, which is also the computer's clock.</summary>
    public long ClockTicks { get; set; }

    public IReadOnlyList<ITransmitter> Transmitters { get; }

    /// <summary>Whether captures are queued, each of which is listened to only when it is over.</summary>
    public bool HasCapturesQueued => _receiver.HasCapturesQueued;

    public IReceiver Receiver => _receiver;

    public IIrsBoard Board { get; }

    public bool SharesClock => Air.SharesClock;

    public void BeginRound(int round) => Air.FaultsApply = round >= _bench.Simulation.FaultRound;

    public void AlignClocks(CancellationToken cancellation)
    {
        // With a pulse the radios already agree, and without one nothing can make them.
    }

    public void Dispose() => Air.ForgetBursts();

    /// <param name="owner">The bench.</param>
    /// <param name="channels">Its part of the air.</param>
    /// <param name="serial">Its name.</param>
    /// <param name="untimedUncertaintyS">Its timing uncertainty, when it takes bursts without timestamps.</param>
    /// <param name="aheadSamples">How far the count of its continuous stream runs ahead of the antenna.</param>
    private abstract class Radio(
        SimulatedBench owner,
        FrontEnd[] channels,
        string serial,
        double untimedUncertaintyS,
        int aheadSamples
    ) : IContinuousRadio, IAdjustableGain
    {
        private readonly SampleCount _count = new(owner._bench, channels[0].Index);
        private bool _hasFallenBack;

        public RadioDescription Description { get; } = new("simulated", "simulated radio", serial);

        public double TimingUncertaintyS => IsTimed ? 0 : untimedUncertaintyS;

        public bool IsContinuous => !Owner._bench.Simulation.Timestamps && Owner._bench.IsContinuous && !_hasFallenBack;

        // A driver knows its queues only roughly.
        public double LongestLatencyS => 2 * Math.Abs(aheadSamples) / Owner._bench.Radio.SampleRateHz;

        protected SimulatedBench Owner { get; } = owner;

        protected FrontEnd FrontEnd => channels[0];

        protected bool IsTimed => Owner._bench.Simulation.Timestamps || IsContinuous;

        protected SampleCount Count => IsContinuous ? _count : SampleCount.Steady;

        protected int AheadSamples => IsContinuous ? aheadSamples : 0;

        // The room is built for one carrier and rate, so any other request snaps to them.
        public RadioTuning Tune(RadioTuning requested)
        {
            Array.ForEach(channels, channel => channel.Tune(requested.GainDb));
            return requested with { CarrierHz = Owner._bench.Radio.CarrierHz, SampleRateHz = Owner._bench.Radio.SampleRateHz };
        }

        public double[] ChangeGains(double[] changesDb)
        {
            foreach (var (index, channel) in channels.Index())
            {
                channel.ChangeGain(changesDb[index]);
            }

            return changesDb;
        }

        public long ReadClockTicks()
        {
            // A reading over USB is a little old when it arrives.
            var isStale = IsTimed && Crystal.HasOwnOrigin(Owner._bench.Radio);
            var ageTicks = isStale ? DrawTicks("clock reading", Owner.ClockTicks, 0, ClockReadingErrorS) : 0;
            return (long)(NowTicks - ageTicks);
        }

        public bool? ReadReferenceLock() => true;

        // Simulated time stands still while the bench idles, so a stream is never stopped for that.
        public Task<bool> StartStreamAsync(CancellationToken cancellation) => Task.FromResult(false);

        public void FallBackToBursts() => _hasFallenBack = true;

        protected double DrawTicks(string purpose, long atTicks, double leastS, double mostS) =>
            new SeededRandom(Owner._bench.Seed, purpose, FrontEnd.Index, atTicks).NextUniform(leastS, mostS)
            * Owner._bench.Radio.SampleRateHz;

        protected Task At(long startTicks, Action work, CancellationToken cancellation)
        {
            if (cancellation.IsCancellationRequested)
            {
                return Task.FromCanceled(cancellation);
            }

            if (startTicks < (long)NowTicks)
            {
                return Task.FromException(
                    new DeviceFaultException(DeviceFault.Late, $"{serial}: the start time had already passed.")
                );
            }

            lock (Owner.Air)
            {
                work();
            }

            return Task.CompletedTask;
        }

        // On the clock that this radio's start times refer to.
        private double NowTicks =>
            IsTimed ? Count.At(FrontEnd.Crystal.ToDeviceTicks(Owner.ClockTicks) + AheadSamples) : Owner.ClockTicks;
    }

    private sealed class NodeRadio(SimulatedBench owner, FrontEnd frontEnd)
        : Radio(owner, [frontEnd], Invariant($"node{frontEnd.Index}"), LongestBurstLatencyS, TransmitQueueSamples),
            IQueueingTransmitter
    {
        public int ChannelCount => 1;

        public int GapSamples => 0;

        public Task TransmitAsync(
            long startTicks,
            IReadOnlyList<ReadOnlyMemory<Complex32>> channels,
            CancellationToken cancellation
        ) => At(startTicks, () => Send(startTicks, channels.Single().Span), cancellation);

        public Task QueueAsync(
            long startTicks,
            IReadOnlyList<ReadOnlyMemory<Complex32>> channels,
            double leadTimeS,
            CancellationToken cancellation
        ) => TransmitAsync(startTicks, channels, cancellation);

        public void StopTransmitting()
        {
            // Ctrl-C calls this from another thread, while the air may be in use.
            lock (Owner.Air)
            {
                Owner.Air.Cancel(FrontEnd.Index, Owner.ClockTicks);
            }
        }

        private void Send(long startTicks, ReadOnlySpan<Complex32> samples)
        {
            if (IsTimed)
            {
                foreach (var (part, crystalTicks) in Count.Stretches(startTicks, samples.Length))
                {
                    Owner.Air.Send(FrontEnd.Index, crystalTicks, samples[part]);
                }

                return;
            }

            var latencyTicks = DrawTicks("latency", startTicks, ShortestBurstLatencyS, LongestBurstLatencyS);
            var leavesTicks = FrontEnd.Crystal.ToDeviceTicks(startTicks + latencyTicks);
            var whole = (long)Math.Floor(leavesTicks);
            Owner.Air.Send(FrontEnd.Index, whole, samples, leavesTicks - whole);
        }
    }

    private sealed class ServerRadio(SimulatedBench owner)
        : Radio(owner, owner.Air.Receivers, "receiver", EarliestCaptureS, -ReceiveDelaySamples),
            IQueueingReceiver
    {
        private readonly List<Queued> _queued = [];

        public bool HasCapturesQueued => _queued.Count > 0;

        public int AntennaCount => Owner.Air.Receivers.Length;

        public Task ReceiveAsync(long startTicks, Memory<Complex32> samples, CancellationToken cancellation) =>
            At(
                startTicks,
                () =>
                {
                    Capture(startTicks, samples.Span);
                    Forget();
                },
                cancellation
            );

        public Task QueueAsync(long startTicks, Memory<Complex32> samples, CancellationToken cancellation)
        {
            var queued = new Queued(startTicks, samples);
            var accepted = At(startTicks, () => _queued.Add(queued), cancellation);
            if (accepted.IsCompletedSuccessfully)
            {
                queued.OnCancel = cancellation.Register(() => Drop(queued, cancellation));
            }

            return accepted.IsCompletedSuccessfully ? queued.Outcome.Task : accepted;
        }

        public void WaitUntil(long ticks, CancellationToken cancellation)
        {
            lock (Owner.Air)
            {
                if (cancellation.IsCancellationRequested)
                {
                    return;
                }

                var trueTicks = FrontEnd.Crystal.ToTrueTicks(Count.ToCrystalTicks(ticks) - AheadSamples);
                Owner.ClockTicks = Math.Max(Owner.ClockTicks, (long)Math.Ceiling(trueTicks));
                while (_queued is [var first, ..] && first.StartTicks + (first.Samples.Length / AntennaCount) <= ticks)
                {
                    _queued.RemoveAt(0);
                    first.OnCancel.Unregister();
                    Capture(first.StartTicks, first.Samples.Span);
                    Forget();
                    first.Outcome.SetResult();
                }
            }
        }

        private void Drop(Queued queued, CancellationToken cancellation)
        {
            lock (Owner.Air)
            {
                if (_queued.Remove(queued))
                {
                    Forget();
                    queued.Outcome.SetCanceled(cancellation);
                }
            }
        }

        private void Capture(long startTicks, Span<Complex32> samples)
        {
            var (crystal, length) = (FrontEnd.Crystal, samples.Length / AntennaCount);
            var firstTicks = IsTimed
                ? startTicks
                : (long)Math.Ceiling(crystal.ToDeviceTicks(startTicks - DrawTicks("capture", startTicks, 0, EarliestCaptureS)));
            foreach (var (part, crystalTicks) in Count.Stretches(firstTicks, length))
            {
                var (first, count) = part.GetOffsetAndLength(length);
                Owner.Air.Listen(crystalTicks, samples.Slice(first * AntennaCount, count * AntennaCount));
            }

            Owner.ClockTicks = Math.Max(Owner.ClockTicks, (long)Math.Ceiling(crystal.ToTrueTicks(firstTicks + length)));
        }

        // A resumed run knows the time alone, so no burst outlives the last capture.
        private void Forget()
        {
            if (_queued is [var next, ..])
            {
                var nextTicks = FrontEnd.Crystal.ToTrueTicks(Count.ToCrystalTicks(next.StartTicks));
                Owner.Air.Forget(Math.Min(Owner.ClockTicks, (long)nextTicks));
                return;
            }

            Owner.Air.ForgetBursts();
            Owner.Air.Forget(Owner.ClockTicks);
        }

        private sealed class Queued(long startTicks, Memory<Complex32> samples)
        {
            public long StartTicks => startTicks;

            public Memory<Complex32> Samples => samples;

            public TaskCompletionSource Outcome { get; } = new();

            public CancellationTokenRegistration OnCancel { get; set; }
        }
    }
}
