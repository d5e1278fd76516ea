using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Formats;
using IrsFl.Testbed.Settings;
using MathNet.Numerics;

namespace IrsFl.Testbed.Simulation;

/// <summary>The simulated air behind the device contracts. Its clock is virtual: it moves only when a device takes time.</summary>
internal sealed class SimulatedBench : IRadioBank
{
    private readonly BenchSettings _bench;

    public SimulatedBench(BenchSettings bench, ElementProfile profile)
    {
        (_bench, Air) = (bench, new SimulatedAir(bench, profile));
        Transmitters = [.. Enumerable.Range(0, bench.Nodes.Count).Select(node => new NodeRadio(this, node))];
        Receiver = new ServerRadio(this);
        Board = new SimulatedBoard(this);
    }

    /// <summary>The truth, for tests only.</summary>
    public SimulatedAir Air { get; }

    public long ClockTicks { get; set; }

    public IReadOnlyList<ITransmitter> Transmitters { get; }

    public IReceiver Receiver { get; }

    public IIrsBoard Board { get; }

    public void BeginRound(int round) => Air.FaultsApply = round >= _bench.Simulation.FaultRound;

    public void AlignClocks(CancellationToken cancellation)
    {
        // All radios read one clock.
    }

    public void Dispose() => Air.Forget(long.MaxValue);

    private abstract class Radio(SimulatedBench owner, FrontEnd frontEnd, string serial) : IRadio
    {
        public RadioDescription Description { get; } = new("simulated", "simulated radio", serial);

        protected SimulatedBench Owner { get; } = owner;

        // The room is built for one carrier and rate, so any other request snaps to them.
        public RadioTuning Tune(RadioTuning requested)
        {
            frontEnd.Tune(requested.GainDb);
            return requested with { CarrierHz = Owner._bench.Radio.CarrierHz, SampleRateHz = Owner._bench.Radio.SampleRateHz };
        }

        public long ReadClockTicks() => Owner.ClockTicks;

        public bool? ReadReferenceLock() => true;

        protected Task At(long startTicks, Action work, CancellationToken cancellation)
        {
            if (cancellation.IsCancellationRequested)
            {
                return Task.FromCanceled(cancellation);
            }

            if (startTicks < Owner.ClockTicks)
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
    }

    private sealed class NodeRadio(SimulatedBench owner, int node)
        : Radio(owner, owner.Air.Nodes[node], Invariant($"node{node}")),
            ITransmitter
    {
        public int ChannelCount => 1;

        public Task TransmitAsync(
            long startTicks,
            IReadOnlyList<ReadOnlyMemory<Complex32>> channels,
            CancellationToken cancellation
        ) => At(startTicks, () => Owner.Air.Send(node, startTicks, channels.Single().Span), cancellation);

        public void StopTransmitting()
        {
            // Ctrl-C calls this from another thread, while the air may be in use.
            lock (Owner.Air)
            {
                Owner.Air.Cancel(node, Owner.ClockTicks);
            }
        }
    }

    private sealed class ServerRadio(SimulatedBench owner) : Radio(owner, owner.Air.Receiver, "receiver"), IReceiver
    {
        public Task ReceiveAsync(long startTicks, Memory<Complex32> samples, CancellationToken cancellation) =>
            At(
                startTicks,
                () =>
                {
                    Owner.Air.Listen(startTicks, samples.Span);
                    Owner.ClockTicks = startTicks + samples.Length;
                    Owner.Air.Forget(long.MaxValue);
                },
                cancellation
            );
    }

    private sealed class SimulatedBoard(SimulatedBench owner) : IIrsBoard
    {
        private byte[] _pattern = new byte[owner._bench.Irs.Rows * owner._bench.Irs.Columns];

        public IrsDescription Description { get; } =
            new("simulated board", owner._bench.Irs.Rows, owner._bench.Irs.Columns, owner.Air.StateCount);

        public void SetPattern(ReadOnlySpan<byte> states, CancellationToken cancellation)
        {
            cancellation.ThrowIfCancellationRequested();
            PatternCodec.Check(states, Description);
            owner.Air.SetPattern(_pattern = [.. states]);
            owner.ClockTicks += (long)(owner._bench.Simulation.SwitchingTimeS * owner._bench.Radio.SampleRateHz);
        }

        public byte[] ReadPattern(CancellationToken cancellation) => [.. _pattern];

        public void Dispose()
        {
            // Nothing is held.
        }
    }
}
