using System.Numerics;
using IrsFl.Testbed;
using IrsFl.Testbed.Aggregation;
using IrsFl.Testbed.Calibration;
using IrsFl.Testbed.Experiments;
using IrsFl.Testbed.Modem;
using IrsFl.Testbed.Planning;
using IrsFl.Testbed.Runs;
using IrsFl.Testbed.Simulation;

namespace IrsFl.TestSupport;

/// <summary>The simulated lab bench with a controller on it, and the truth that the controller never sees.</summary>
internal sealed class Lab : IDisposable
{
    private readonly BenchDevices _devices;

    public Lab(params string[] settings)
        : this(null, settings) { }

    public Lab(Tampering? tampering, params string[] settings)
    {
        Bench = Bench.Load("lab", ["aggregation.scheme=all", .. tampering is null ? [] : MayTransmit, .. settings]);
        _devices = Bench.Connect();
        Aggregator = tampering is null
            ? Bench.CreateAggregator(_devices, maxThreads: 2, ownsDevices: false, Cancel)
            : Bench.CreateAggregator(
                tampering.Around(_devices.OpenRadios(Cancel)),
                Bench.Settings.Irs.Enabled ? _devices.OpenBoard(Cancel) : null,
                null,
                Cancel
            );
    }

    /// <summary>A surface that calibrates quickly, for tests that are not about its size.</summary>
    public static string[] Small => ["irs.rows=4", "irs.columns=8", "simulation.receiver_antenna_gain_db=24"];

    /// <summary>Strong links without a surface, so that the link alone sets the time.</summary>
    public static string[] StrongLinks => ["irs.enabled=false", "simulation.tx_power_dbm=10", "receiver.gain_db=-10"];

    /// <summary>What radios of a test's own need, since they count as real.</summary>
    public static string[] MayTransmit => ["radio.allow_transmit=true", "radio.max_gain_db=60"];

    public static CancellationToken Cancel => TestContext.Current.CancellationToken;

    public Bench Bench { get; }

    public Aggregator Aggregator { get; }

    public RadioUplink Uplink => Aggregator.Radio!;

    public SimulatedBench Simulator => _devices.Simulator!;

    public OfdmGrid Grid => Uplink.Control.Link.Grid;

    public ElementStates States =>
        ElementStates.Tabulate(2, Grid.SubcarrierCount, (state, j) =>
            Bench.Profile.States[state].At(5.53e9 + Grid.OffsetsHz(5e6)[j])
        );

    /// <summary>In one cell, in the unit of |h|².</summary>
    public double TrueNoisePower =>
        Math.Pow(Simulator.Air.NoiseRms * Simulator.Air.Receiver.Gain.Magnitude, 2) * Grid.SubcarrierCount / Grid.FftSize;

    public static double[][] Gradients(int nodeCount, int length, int seed = 0)
    {
        var random = new SeededRandom(seed, "test gradients");
        return
        [
            .. Enumerable.Range(0, nodeCount).Select(_ => Enumerable.Range(0, length).Select(_ => random.NextGaussian()).ToArray()),
        ];
    }

    public static double[] Mean(double[][] gradients, IReadOnlyList<double>? shares = null) =>
        [
            .. gradients[0]
                .Select(
                    (_, i) => gradients.Select((gradient, node) => gradient[i] * (shares?[node] ?? 1.0 / gradients.Length)).Sum()
                ),
        ];

    public static double NmseDb(double[] received, double[] intended) =>
        Units.ToDb(received.Zip(intended, (a, b) => (a - b) * (a - b)).Sum() / intended.Sum(value => value * value));

    public static double MeanNmseDb(AggregationResult[] rounds) => RoundRecord.MeanRatioDb(rounds.Select(round => round.NmseDb));

    public AggregationResult Send(double[][] gradients, double[]? sampleCounts = null) =>
        Aggregator.Aggregate(gradients, sampleCounts, Cancel);

    public ChannelFile Calibrate() => Uplink.Surface.Calibrate(Cancel);

    /// <summary>
    /// Like those of MNIST sorted by label, where independent gradients would give the mean 4 times its energy, and 2.7 times
    /// once there are more nodes than classes.
    /// </summary>
    public static double[][] CancellingGradients(int nodeCount, int length, int seed = 0)
    {
        var gradients = Gradients(nodeCount, length, seed);
        var (mean, cancelled) = (Mean(gradients), 1 - (1 / Math.Sqrt(nodeCount > 10 ? 2.7 : 4)));
        return [.. gradients.Select(gradient => gradient.Zip(mean, (value, common) => value - (cancelled * common)).ToArray())];
    }

    /// <summary>From the room's geometry and the radios' fixed flaws, and not through the simulator's filters.</summary>
    public ChannelSet TrueChannels() =>
        Simulator.Air.TrueChannels(Grid.OffsetsHz(Bench.Settings.Radio.SampleRateHz), Simulator.ClockTicks);

    /// <summary>The truth with the phase and delay that each transmitter undid when these T x N channels were measured.</summary>
    public ChannelSet TrueChannelsLike(Complex[] measured, byte[] pattern)
    {
        var (truth, width) = (TrueChannels(), Grid.SubcarrierCount);
        var expected = truth.Effective(States, pattern);
        var turns = new List<Complex>();
        for (var first = 0; first < measured.Length; first += width)
        {
            var fit = DriftTrack.Compare(measured.AsSpan(first, width), expected.AsSpan(first, width), Grid);
            turns.AddRange(
                new BurstGain(1, 0, 0, fit.DelaySamples).OverSubcarriers(Grid).Select(turn => turn * Units.Phasor(fit.Sum.Phase))
            );
        }

        return new ChannelSet(
            truth.NodeCount,
            width,
            [.. truth.Direct.Zip(turns, Complex.Multiply)],
            [.. truth.Cascade.Select((path, i) => path * turns[i / truth.ElementCount])]
        );
    }

    /// <summary>Some rounds of cancelling gradients as long as the built-in model's.</summary>
    public AggregationResult[] Rounds(int count) =>
        [.. Enumerable.Range(0, count).Select(round => Send(CancellingGradients(Bench.NodeCount, 7840, round)))];

    public void Dispose() => _devices.Dispose();
}

internal static class TrainerSteps
{
    /// <summary>Runs the round loop for one round.</summary>
    public static void Step(this Trainer trainer, Aggregator aggregator, CancellationToken cancellation) =>
        new RoundLoop(aggregator, Observer.Silent.Log).Run(new UpTo(aggregator.RoundsDone + 1, trainer), cancellation);

    private sealed class UpTo(int lastRound, Trainer trainer) : IWorkload
    {
        public GradientBatch? Gradients(int round, CancellationToken cancellation) =>
            round <= lastRound ? trainer.Gradients(round, cancellation) : null;

        public RoundRecord Apply(RoundRecord record, double[] mean) => trainer.Apply(record, mean);
    }
}
