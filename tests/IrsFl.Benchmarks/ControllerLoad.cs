using IrsFl.Testbed.Aggregation;
using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Experiments;
using MathNet.Numerics;

namespace IrsFl.Benchmarks;

/// <summary>
/// The time that the controller takes to make and decode a second of air, against that second. A run on the simulator is taped,
/// and since it is deterministic, the same run on the tape gives the same mean with no simulator at all.
/// </summary>
internal static class ControllerLoad
{
    public static void Run()
    {
        Console.WriteLine("bench  access    air (s)  wall (s)  processor (s)  wall for a second of air (s)");
        foreach (
            var (name, access, length) in new[]
            {
                ("lab", "together", 5_000_000),
                ("free", "together", 2_000_000),
                ("free", "turns", 700_000),
            }
        )
        {
            var bench = Bench.Load(name, [.. Rounds.StrongLinks, .. Rounds.MayTransmit, $"aggregation.access={access}"]);
            var (gradients, tape) = (Rounds.Gradients(bench.NodeCount, length), new Tape());
            using var devices = bench.Connect();
            var taped = Send(bench, new Radios(devices.OpenRadios(), tape), gradients).Result;
            var runs = Enumerable
                .Range(0, 5)
                .Select(_ => Send(bench, new Radios(devices.OpenRadios(), tape.Rewound()), gradients))
                .ToArray();
            var (result, wallS, processorS) = runs.OrderBy(run => run.WallS).ElementAt(runs.Length / 2);
            var airS = result.Mean.SequenceEqual(taped.Mean)
                ? result.Delivery.AirTimeS
                : throw new InvalidOperationException("The tape differs.");
            Rounds.Print($"{name,-6} {access,-9} {airS,7:F2} {wallS,9:F2} {processorS,14:F2} {wallS / airS,29:F2}");
        }
    }

    private static (AggregationResult Result, double WallS, double ProcessorS) Send(
        Bench bench,
        Radios radios,
        double[][] gradients
    )
    {
        using var aggregator = bench.CreateAggregator(radios, null, null, default);
        aggregator.Aggregate(Rounds.Gradients(bench.NodeCount, 10_000));
        var before = Environment.CpuUsage.TotalTime;
        AggregationResult? result = null;
        var wallS = Timing.Seconds(() => result = aggregator.Aggregate(gradients));
        return (result!, wallS, (Environment.CpuUsage.TotalTime - before).TotalSeconds);
    }

    private sealed record Tape(bool IsPlaying, List<long> Readings, Dictionary<long, Complex32[]> Captures)
    {
        private int _place;

        public Tape()
            : this(false, [], []) { }

        public Tape Rewound() => new(true, Readings, Captures);

        public long Read(IRadio radio)
        {
            if (!IsPlaying)
            {
                Readings.Add(radio.ReadClockTicks());
            }

            return Readings[_place++];
        }
    }

    private sealed class Radios(IRadioBank simulated, Tape tape) : IRadioBank
    {
        public IReadOnlyList<ITransmitter> Transmitters { get; } =
        [.. simulated.Transmitters.Select(radio => new Radio(radio, tape))];

        public IReceiver Receiver { get; } = new Radio(simulated.Receiver, tape);

        public bool SharesClock => simulated.SharesClock;

        public void AlignClocks(CancellationToken cancellation) => simulated.AlignClocks(cancellation);

        public void Dispose() => simulated.Dispose();
    }

    private sealed class Radio(IRadio simulated, Tape tape) : IQueueingTransmitter, IQueueingReceiver
    {
        public RadioDescription Description => simulated.Description;

        public int ChannelCount => 1;

        public int GapSamples => 0;

        public RadioTuning Tune(RadioTuning requested) => simulated.Tune(requested);

        public long ReadClockTicks() => tape.Read(simulated);

        public bool? ReadReferenceLock() => true;

        public void StopTransmitting() => ((ITransmitter)simulated).StopTransmitting();

        public Task QueueAsync(
            long startTicks,
            IReadOnlyList<ReadOnlyMemory<Complex32>> channels,
            double leadTimeS,
            CancellationToken cancellation
        ) => TransmitAsync(startTicks, channels, cancellation);

        public Task TransmitAsync(
            long startTicks,
            IReadOnlyList<ReadOnlyMemory<Complex32>> channels,
            CancellationToken cancellation
        ) => tape.IsPlaying ? Task.CompletedTask : ((ITransmitter)simulated).TransmitAsync(startTicks, channels, cancellation);

        public Task ReceiveAsync(long startTicks, Memory<Complex32> samples, CancellationToken cancellation) =>
            throw new NotSupportedException("The tape only queues.");

        public async Task QueueAsync(long startTicks, Memory<Complex32> samples, CancellationToken cancellation)
        {
            if (tape.IsPlaying)
            {
                tape.Captures[startTicks].CopyTo(samples);
                return;
            }

            await ((IQueueingReceiver)simulated).QueueAsync(startTicks, samples, cancellation).ConfigureAwait(false);
            tape.Captures[startTicks] = samples.ToArray();
        }

        public void WaitUntil(long ticks, CancellationToken cancellation)
        {
            if (!tape.IsPlaying)
            {
                ((IQueueingReceiver)simulated).WaitUntil(ticks, cancellation);
            }
        }
    }
}
