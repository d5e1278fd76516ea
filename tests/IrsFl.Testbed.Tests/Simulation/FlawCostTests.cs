using System.Numerics;
using IrsFl.Testbed.Benches;
using IrsFl.Testbed.Experiments;
using IrsFl.Testbed.Formats;
using IrsFl.Testbed.Planning;
using IrsFl.Testbed.Simulation;

namespace IrsFl.Testbed.Tests.Simulation;

/// <summary>The tables of docs/simulator.md and calibration/README.md: what each flaw of a surface or an amplifier costs.</summary>
public sealed class FlawCostTests
{
    private const int Seeds = 3;
    private const int Rounds = 12;
    private static readonly string[] Small =
    [
        "nodes.count=4",
        "irs.rows=8",
        "irs.columns=8",
        "simulation.receiver_antenna_gain_db=18",
    ];
    private static readonly PlanOptions AllNodes = new(WeightScheme.All) { Starts = 2, MaxThreads = 1 };
    private static readonly Lazy<Figures> OneBit = new(() => Measure());

    [Theory]
    [InlineData("simulation.coupling=0.05", -19, 0.5, 0.4, 0.1)]
    [InlineData("simulation.coupling=0.18", -9, 3.8, 0.6, 1.7)]
    [InlineData("simulation.element_spread_deg=30", -28, 1.3, 0, 0.3)]
    [InlineData("simulation.saturation_dbm=0", -28, 0, 0, 0.5)]
    [InlineData("simulation.saturation_dbm=-4", -28, 0, 0, 5.1)]
    [Trait("Speed", "Slow")]
    public void A_flaw_costs_the_stated_decibels(string flaw, double modelDb, double planDb, double missedDb, double sumDb) =>
        AssertCost(Measure(flaw), OneBit.Value, new Figures(modelDb, planDb, missedDb, sumDb));

    [Theory]
    [InlineData(1, -30, 0, 0, 0)]
    [InlineData(2, -8, 0.4, 0.2, 0.3)]
    [Trait("Speed", "Slow")]
    public void A_wrong_profile_costs_the_stated_decibels(int bits, double modelDb, double planDb, double missedDb, double sumDb)
    {
        // The phases reach only two thirds of the way round, as on a board that is used off its design frequency.
        var count = 1 << bits;
        var states = Enumerable.Range(0, count).Select(state => Units.Phasor(Math.Tau * state / count * 2 / 3));
        using var folder = new TempFolder();
        var path = folder["true.json"];
        new ElementProfile("", [.. states.Select(state => new Trace("", [0, 1e10], [state, state]))]).Save(path);
        var known = Measure($"irs.profile={path}");
        var unknown = Measure($"irs.profile=ideal-{bits}bit", $"simulation.true_profile={path}");
        AssertCost(unknown, known, new Figures(modelDb, planDb, missedDb, sumDb));
    }

    // Errors of one size on every path, and the same across the band, so that a plan cannot average them out.
    [Theory]
    [InlineData(1, 0.2, new[] { 0, 0.1, 0.2, 0.6, 1.3, 2.2 })]
    [InlineData(4, 0.25, new[] { 0.1, 0.1, 0.5, 1.0, 1.6, 2.5 })]
    [Trait("Speed", "Slow")]
    public void A_model_error_loses_the_stated_gain(int nodeCount, double toleranceDb, double[] lossesDb)
    {
        double[] errorsDb = [-20, -15, -10, -6, -3, 0];
        double[][] rooms = [.. Enumerable.Range(1, 16).Select(seed => LossesDb(errorsDb, nodeCount, seed))];
        Assert.All(lossesDb, (lossDb, i) => Assert.Equal(lossDb, rooms.Average(room => room[i]), toleranceDb));
    }

    [Fact]
    public void Coupling_acts_on_unlike_neighbours_alone()
    {
        var bench = Bench.Load("lab", "irs.rows=2", "irs.columns=3", "irs.profile=ideal", "simulation.coupling=0.1");
        var reflector = new Reflector(bench.Settings, bench.Profile, [0]);
        double[] Reflections(params byte[] pattern) => [.. reflector.Reflections(pattern).Select(at => Math.Round(at[0].Real, 9))];
        Assert.Equal([-1, -1, -1, -1, -1, -1], Reflections(1, 1, 1, 1, 1, 1));
        Assert.Equal([1, 0.8, -1.4, 1, 1, 0.8], Reflections(0, 0, 1, 0, 0, 0));
    }

    [Theory]
    [InlineData(-30, 0)]
    [InlineData(-10, -1.505)]
    [InlineData(10, -20)]
    public void The_amplifier_follows_Rapps_curve_toward_its_saturation(double linearDbm, double gainDb)
    {
        var radio = BenchAir.Create(Bench.Load("lab", "simulation.saturation_dbm=-10")).Nodes[0];
        var amplitude = (float)Units.AmplitudeFromDb(linearDbm + 10 - 14);
        var waveform = new Waveform([0.6f * amplitude], [0.8f * amplitude]);
        radio.Compress(waveform);
        Assert.Equal(gainDb, 2 * Units.ToDb(waveform.Real[0] / (0.6 * amplitude)), 0.001);
        Assert.Equal(0.75, waveform.Real[0] / waveform.Imaginary[0], 1e-6);
    }

    private static void AssertCost(Figures flawed, Figures sound, Figures stated)
    {
        Assert.Equal(stated.ModelErrorDb, flawed.ModelErrorDb, 1.5);
        // A plan that loses several decibels rests on a poor model, and scatters by 1 dB with the calibration's noise.
        var scatterDb = stated.CostDb > 3 ? 3 : 0;
        Assert.Equal(stated.CostDb, flawed.CostDb - sound.CostDb, 0.5 + scatterDb);
        Assert.Equal(stated.MissedDb, flawed.MissedDb, 0.3 + scatterDb);
        Assert.Equal(stated.NmseDb, flawed.NmseDb - sound.NmseDb, 0.7 + scatterDb);
    }

    private static Figures Measure(params string[] settings)
    {
        List<Figures> runs = [];
        for (var seed = 1; seed <= Seeds; seed++)
        {
            using var lab = new Lab([.. Small, "aggregation.starts=1", "calibration.method=coherent", $"seed={seed}", .. settings]);
            var calibration = lab.Calibrate();
            var plan = new Planner(calibration.Channels, calibration.Surface).Solve(AllNodes, Lab.Cancel);
            // One round is too short for the phase jitter to average out.
            var nmseDb = Lab.MeanNmseDb([.. Enumerable.Range(0, Rounds).Select(round => lab.Send(Lab.Gradients(4, 4000, round)))]);
            var costDb = TrueCostDb(lab.Bench);
            byte[] pattern = [.. plan.States!];
            var missedDb = costDb(pattern) - DescendDb(costDb, pattern, calibration.Surface.States!.Count);
            runs.Add(new Figures(calibration.Measurement!.Quality.PredictionErrorDb, costDb(pattern), missedDb, nmseDb));
        }

        return new Figures(
            runs.Average(run => run.ModelErrorDb),
            runs.Average(run => run.CostDb),
            runs.Average(run => run.MissedDb),
            runs.Average(run => run.NmseDb)
        );
    }

    // The planner's objective, the worst node's mean of 1 / |h|², on what a pattern really reflects.
    private static Func<byte[], double> TrueCostDb(Bench bench)
    {
        double[] offsetsHz = [-1.5e6, -0.5e6, 0.5e6, 1.5e6];
        var truth = BenchAir.Create(bench).TrueChannels(offsetsHz, 0);
        var reflector = new Reflector(bench.Settings, BenchAir.TrueProfile(bench), offsetsHz);
        return pattern =>
        {
            var reflections = reflector.Reflections(pattern);
            Complex[] channels = [.. truth.Direct];
            for (var link = 0; link < channels.Length; link++)
            {
                for (var element = 0; element < pattern.Length; element++)
                {
                    channels[link] += truth.CascadeOf(link)[element] * reflections[element][link % offsetsHz.Length];
                }
            }

            return Units.ToDb(channels.Chunk(offsetsHz.Length).Max(node => node.Average(channel => 1 / channel.Power())));
        };
    }

    // Changes one element at a time while that helps.
    private static double DescendDb(Func<byte[], double> costDb, byte[] pattern, int stateCount)
    {
        var bestDb = costDb(pattern);
        for (var beforeDb = double.PositiveInfinity; bestDb < beforeDb;)
        {
            beforeDb = bestDb;
            for (var change = 0; change < pattern.Length * stateCount; change++)
            {
                byte[] trial = [.. pattern];
                trial[change / stateCount] = (byte)(change % stateCount);
                if (costDb(trial) is var trialDb && trialDb < bestDb)
                {
                    bestDb = trialDb;
                    pattern = trial;
                }
            }
        }

        return bestDb;
    }

    // An error is relative to the part of a random pattern's channel that the surface switches.
    private static double[] LossesDb(double[] errorsDb, int nodeCount, int seed)
    {
        var bench = Bench.Load("lab", [.. Small, $"nodes.count={nodeCount}", $"seed={seed}"]);
        var truth = BenchAir.Create(bench).TrueChannels([0], 0);
        var surface = new Surface { States = ElementStates.Ideal(1) };
        var random = new SeededRandom(seed, "model error");
        double WeakestDb(double errorDb)
        {
            Complex[] cascade = [.. truth.Cascade];
            for (var node = 0; node < nodeCount; node++)
            {
                var rms = Math.Sqrt(Units.Energy(truth.CascadeOf(node)) / truth.ElementCount * Units.PowerFromDb(errorDb));
                foreach (ref var path in cascade.AsSpan(node * truth.ElementCount, truth.ElementCount))
                {
                    path += rms * random.NextComplexGaussian();
                }
            }

            var plan = new Planner(new ChannelSet(nodeCount, 1, truth.Direct, cascade), surface).Solve(AllNodes, Lab.Cancel);
            return Units.ToDb(truth.Effective(surface.States, plan.States!).Min(channel => channel.Power()));
        }

        var bestDb = WeakestDb(double.NegativeInfinity);
        return [.. errorsDb.Select(errorDb => bestDb - WeakestDb(errorDb))];
    }

    private sealed record Figures(double ModelErrorDb, double CostDb, double MissedDb, double NmseDb);
}
