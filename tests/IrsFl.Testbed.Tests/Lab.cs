using System.Numerics;
using IrsFl.Testbed.Aggregation;
using IrsFl.Testbed.Aggregation.Server;
using IrsFl.Testbed.Calibration;
using IrsFl.Testbed.Experiments;
using IrsFl.Testbed.Modem;
using IrsFl.Testbed.Planning;
using IrsFl.Testbed.Runs;
using IrsFl.Testbed.Simulation;

namespace IrsFl.Testbed.Tests;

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
            : Bench.CreateAggregator(tampering.Around(_devices.OpenRadios(Cancel)), _devices.OpenBoard(Cancel), null, Cancel);
    }

    /// <summary>A surface that calibrates quickly, for tests that are not about its size.</summary>
    public static string[] Small => ["irs.rows=4", "irs.columns=8", "simulation.receiver_antenna_gain_db=24"];

    /// <summary>What radios of a test's own need, since they count as real.</summary>
    public static string[] MayTransmit => ["radio.allow_transmit=true", "radio.max_gain_db=60"];

    public static CancellationToken Cancel => TestContext.Current.CancellationToken;

    public Bench Bench { get; }

    public Aggregator Aggregator { get; }

    /// <summary>The radio uplink's calibration and devices.</summary>
    public ChannelKeeper Uplink => Aggregator.Uplink.Keeper!;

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
            .. Enumerable
                .Range(0, nodeCount)
                .Select(_ => Enumerable.Range(0, length).Select(_ => random.NextGaussian()).ToArray()),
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

    public AggregationResult Send(double[][] gradients, double[]? sampleCounts = null) =>
        Aggregator.Aggregate(gradients, sampleCounts, Cancel);

    public ChannelFile Calibrate() => Uplink.Calibrate(Cancel);

    /// <summary>From the room's geometry and the radios' fixed flaws, and not through the simulator's filters.</summary>
    public ChannelSet TrueChannels()
    {
        var (air, rateHz) = (Simulator.Air, Bench.Settings.Radio.SampleRateHz);
        var offsetsHz = Grid.OffsetsHz(rateHz);
        List<Complex> direct = [],
            cascade = [];
        for (var node = 0; node < Bench.NodeCount; node++)
        {
            var (paths, straight) = (air.Room.Cascade(node, false, offsetsHz), air.Room.Direct(node, false, offsetsHz, 0));
            foreach (var (j, offsetHz) in offsetsHz.Index())
            {
                var radios =
                    air.PathScale
                    * Uplink.Control.Link.NominalAmplitude
                    * air.Nodes[node].Gain
                    * air.Receiver.Gain
                    * Units.Phasor(-Math.Tau * offsetHz / rateHz * (air.Nodes[node].DelaySamples + air.Receiver.DelaySamples));
                direct.Add(straight[j] * radios);
                cascade.AddRange(paths.Where((_, i) => i % offsetsHz.Length == j).Select(path => path * radios));
            }
        }

        return new ChannelSet(Bench.NodeCount, offsetsHz.Length, [.. direct], [.. cascade]);
    }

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
