using System.Numerics;
using IrsFl.Testbed.Calibration.Fitting;
using IrsFl.Testbed.Modem;
using IrsFl.Testbed.Planning;
using IrsFl.Testbed.Settings;
using IrsFl.Testbed.Simulation;

namespace IrsFl.Testbed.Tests.Calibration;

/// <summary>The simulated room, with its direct path set to a level, as radios without a shared clock sound it.</summary>
internal sealed record SoundedRoom
{
    private static readonly OfdmGrid Grid = new(64, 16, 48);
    private readonly int _seed;

    /// <param name="seed">Draws the room, the patterns and the noise.</param>
    /// <param name="nodeCount">K.</param>
    /// <param name="side">The board's rows and columns.</param>
    /// <param name="directDb">The direct path's power over a random pattern's reflection.</param>
    /// <param name="states">The board's states.</param>
    /// <param name="delaySpreadS">The echoes' decay time.</param>
    public SoundedRoom(int seed, int nodeCount, int side, double directDb, ElementStates states, double delaySpreadS = 50e-9)
    {
        _seed = seed;
        States = states;
        Groups = [.. Enumerable.Range(0, side * side)];
        var settings = new BenchSettings { Seed = seed };
        settings.Irs.Rows = settings.Irs.Columns = side;
        settings.Simulation.DelaySpreadS = delaySpreadS;
        var room = new Room(settings);
        var offsetsHz = Grid.OffsetsHz(5e6);
        var (direct, cascade) = (new List<Complex>(), new List<Complex>());
        for (var node = 0; node < nodeCount; node++)
        {
            var paths = room.Cascade(node, 0, false, offsetsHz);
            var echoes = room.Direct(node, 0, false, offsetsHz, 0);
            var pathScale = Math.Sqrt(offsetsHz.Length / Units.Energy(paths));
            var echoScale = Math.Sqrt(offsetsHz.Length / Units.Energy(echoes)) * Units.AmplitudeFromDb(directDb);
            for (var j = 0; j < offsetsHz.Length; j++)
            {
                direct.Add(echoes[j] * echoScale);
                cascade.AddRange(Groups.Select(element => paths[(element * offsetsHz.Length) + j] * pathScale));
            }
        }

        Truth = new ChannelSet(nodeCount, offsetsHz.Length, [.. direct], [.. cascade]);
    }

    public static int[] Bins => [.. Enumerable.Range(0, Grid.SubcarrierCount).Select(Grid.Bin)];

    public ChannelSet Truth { get; init; }

    public ElementStates States { get; }

    public int[] Groups { get; init; }

    public byte[][] Patterns(int count, string purpose)
    {
        var random = new SeededRandom(_seed, purpose);
        byte[] Draw()
        {
            var ofGroups = Array.ConvertAll(Groups, _ => (byte)random.NextIndex(States.Count));
            return Array.ConvertAll(Groups, group => ofGroups[group]);
        }

        return [.. Enumerable.Range(0, count).Select(_ => Draw())];
    }

    /// <summary>Sounds random patterns, and returns the fit to be run on them.</summary>
    public Func<ChannelSet> Sound(double snrDb, int? patternCount = null)
    {
        var patterns = Patterns(patternCount ?? BlindFit.PatternCount(Groups.Max() + 1), "sounded");
        Complex[][] soundings = [.. patterns.Select(pattern => Truth.Effective(States, pattern))];
        var noisePower = soundings.Average(sounding => Units.Energy(sounding) / sounding.Length) / Units.PowerFromDb(snrDb);
        var random = new SeededRandom(_seed, "oscillators and noise");
        var bins = Bins;
        foreach (var sounding in soundings)
        {
            for (var node = 0; node < Truth.NodeCount; node++)
            {
                var phase = random.NextUniform(0, Math.Tau);
                var slope = random.NextUniform(-0.5, 0.5) * Math.Tau / Grid.FftSize;
                for (var j = 0; j < bins.Length; j++)
                {
                    ref var entry = ref sounding[(node * bins.Length) + j];
                    entry =
                        (entry * Units.Phasor(phase + (slope * bins[j])))
                        + (Math.Sqrt(noisePower) * random.NextComplexGaussian());
                }
            }
        }

        return () =>
            BlindFit.Fit(
                patterns,
                Groups,
                States,
                soundings,
                Truth.NodeCount,
                bins,
                noisePower,
                _seed,
                TestContext.Current.CancellationToken
            );
    }

    /// <summary>The error of the magnitudes on every link, for patterns that were not sounded.</summary>
    public double MagnitudeErrorDb(ChannelSet fit)
    {
        var (error, energy) = (0.0, 0.0);
        foreach (var pattern in Patterns(32, "unseen"))
        {
            var truth = Truth.Effective(States, pattern);
            error += truth.Zip(fit.Effective(States, pattern), (a, b) => Math.Pow(a.Magnitude - b.Magnitude, 2)).Sum();
            energy += Units.Energy(truth);
        }

        return Units.ToDb(error / energy);
    }

    /// <summary>How much more noise the true room gives under the fit's plan than under its own.</summary>
    public double PlanLossDb(ChannelSet fit) => TrueObjectiveDb(fit) - TrueObjectiveDb(Truth);

    private double TrueObjectiveDb(ChannelSet model)
    {
        var planner = new Planner(model, new Surface { States = States, Groups = Groups });
        var plan = planner.Solve(new PlanOptions(WeightScheme.All), TestContext.Current.CancellationToken);
        var channels = Truth.Effective(States, plan.States!);
        return Units.ToDb(channels.Chunk(Truth.SubcarrierCount).Max(node => node.Average(channel => 1 / channel.Power())));
    }
}
