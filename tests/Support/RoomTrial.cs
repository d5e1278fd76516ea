using IrsFl.Testbed;
using IrsFl.Testbed.Aggregation;
using IrsFl.Testbed.Benches;
using IrsFl.Testbed.Experiments;
using IrsFl.Testbed.Link;
using IrsFl.Testbed.Runs;

namespace IrsFl.TestSupport;

/// <summary>The rounds of one run in a simulated room.</summary>
internal sealed record RoomRun(AggregationResult[] Rounds, long EndTicks)
{
    public double NmseDb => RoundRecord.MeanRatioDb(Rounds.Select(round => round.NmseDb));

    public double PredictedNmseDb => RoundRecord.MeanRatioDb(Rounds.Select(round => round.PredictedNmseDb));

    /// <summary>How far the server's own estimate lies above that.</summary>
    public double EstimateErrorDb => RoundRecord.MeanRatioDb(Rounds.Select(round => round.Delivery.EstimatedNmseDb)) - NmseDb;

    public string[] Warnings => [.. Rounds.SelectMany(round => round.Recoveries)];
}

/// <summary>What a lab can meet on its first day, for the tests and for the benchmark that gives the manual's figures.</summary>
/// <param name="Name">As in the manual.</param>
/// <param name="Run">Takes a built-in bench and a seed.</param>
/// <param name="Baseline">What that is compared with, if anything.</param>
internal sealed record RoomTrial(string Name, Func<string, int, RoomRun> Run, Func<string, int, RoomRun, RoomRun>? Baseline = null)
{
    private const int Length = 7840;
    private const string Board = "irs.rows=4 irs.columns=8 simulation.receiver_antenna_gain_db=27";
    private const string NoSurface = "simulation.has_surface=false simulation.tx_power_dbm=20 receiver.gain_db=20";
    private const string Flaws = "simulation.pll_noise_deg=1 simulation.idle_lo_leakage_dbc=-30";
    private const string AgeingRoom = $"{NoSurface} simulation.ageing_time_s=1 radio.lead_time_s=0.005";

    public static RoomTrial[] All { get; } =
    [
        Against("one loud node", $"{Board} {Flaws}", "simulation.path_gains_db=50"),
        Against("three loud nodes", $"{Board} {Flaws}", "simulation.path_gains_db=50,0,40,50"),
        Against("the same, receiver set low", $"{Board} {Flaws}", "simulation.path_gains_db=50,0,40,50 receiver.gain_db=-35"),
        new("crystal steps", (bench, seed) => Stepping(bench, seed, Board)),
        new("crystal steps, no surface", (bench, seed) => Stepping(bench, seed, NoSurface)),
        new("walker", (bench, seed) => Rounds(Load(bench, seed, $"{Board} simulation.walker_db=-10"), 40)),
        new("walker, no surface", (bench, seed) => Rounds(Load(bench, seed, $"{NoSurface} simulation.walker_db=-10"), 40)),
        Against("turn-on", Board, "simulation.turn_on_time_s=200e-6"),
        Against("warm-up", Board, "simulation.warm_up_ppm=0.2"),
        Ageing("ageing", queues: false),
        Ageing("ageing, slots in flight", queues: true),
    ];

    public static RoomTrial Named(string name) => All.Single(trial => trial.Name == name);

    /// <summary>Four nodes, whose gradients cancel as those of MNIST do when it is sorted by label.</summary>
    public static RoomRun Rounds(Bench bench, int count, Tampering? tampering = null)
    {
        using var devices = bench.Connect();
        var board = bench.Settings.Irs.Enabled ? devices.OpenBoard() : null;
        using var aggregator = bench.CreateAggregator((tampering ?? new()).Around(devices.OpenRadios()), board, null, default);
        AggregationResult[] rounds =
        [
            .. Enumerable.Range(0, count).Select(round => aggregator.Aggregate(Gradients(Length, round, cancelled: 0.5))),
        ];
        return new RoomRun(rounds, devices.Simulator!.ClockTicks);
    }

    public static Bench Load(string bench, int seed, string settings) =>
        Bench.Load(
            bench,
            [$"seed={seed}", "nodes.count=4", "radio.allow_transmit=true", "radio.max_gain_db=60", .. settings.Split(' ')]
        );

    private static RoomTrial Against(string name, string settings, string flaw) =>
        new(
            name,
            (bench, seed) => Rounds(Load(bench, seed, $"{settings} {flaw}"), 20),
            (bench, seed, _) => Rounds(Load(bench, seed, settings), 20)
        );

    // Node 0 is given an SNR of 10 dB, with all its paths added in power.
    private static RoomRun Stepping(string bench, int seed, string settings)
    {
        var air = BenchAir.Create(Load(bench, seed, settings));
        var truth = air.TrueChannels([0], 0);
        var noisePower = Math.Pow(air.NoiseRms * air.Receiver.Gain.Magnitude, 2) * 48 / 64;
        var gainDb = 10 - Units.ToDb((truth.Direct[0].Power() + Units.Energy(truth.CascadeOf(0))) / noisePower);
        var stepping = FormattableString.Invariant($"simulation.frequency_step_ppb=30 simulation.path_gains_db={gainDb:F1}");
        return Rounds(Load(bench, seed, $"{settings} {stepping}"), 150);
    }

    // The baseline sends gradients of one short burst, each after a sounding of its own, for as long as the long one took.
    private static RoomTrial Ageing(string name, bool queues)
    {
        RoomRun Run(string bench, int seed, int length, long untilTicks)
        {
            var loaded = Load(bench, seed, AgeingRoom);
            using var devices = loaded.Connect();
            var radios = new Tampering { Queues = queues }.Around(devices.OpenRadios());
            using var aggregator = loaded.CreateAggregator(radios, null, null, default);
            List<AggregationResult> rounds = [];
            do
            {
                aggregator.Radio!.Control.Csi.Degrade(CsiState.Stale);
                rounds.Add(aggregator.Aggregate(Gradients(length, rounds.Count, cancelled: 0)));
            } while (devices.Simulator!.ClockTicks < untilTicks);
            return new RoomRun([.. rounds], devices.Simulator.ClockTicks);
        }

        return new(
            name,
            (bench, seed) => Run(bench, seed, 1_500_000, 0),
            (bench, seed, run) => Run(bench, seed, 11_000, run.EndTicks)
        );
    }

    private static double[][] Gradients(int length, int round, double cancelled)
    {
        var random = new SeededRandom(round, "room gradients");
        double[][] own =
        [
            .. Enumerable.Range(0, 4).Select(_ => Enumerable.Range(0, length).Select(_ => random.NextGaussian()).ToArray()),
        ];
        for (var i = 0; i < length; i++)
        {
            var common = cancelled * (own[0][i] + own[1][i] + own[2][i] + own[3][i]) / 4;
            Array.ForEach(own, gradient => gradient[i] -= common);
        }

        return own;
    }
}
