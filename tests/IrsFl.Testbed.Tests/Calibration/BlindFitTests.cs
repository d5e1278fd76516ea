using System.Numerics;
using IrsFl.Testbed.Calibration.Fitting;
using IrsFl.Testbed.Planning;

namespace IrsFl.Testbed.Tests.Calibration;

public sealed class BlindFitTests
{
    // Two lossy states that are not opposite and turn over the band, as a real board's do.
    private static readonly ElementStates Uneven = ElementStates.Tabulate(2, 48, (state, j) =>
        state == 0 ? Complex.FromPolarCoordinates(0.55, -3 + (0.002 * j)) : Complex.FromPolarCoordinates(0.8, 0.16 - (0.0005 * j))
    );

    [Theory]
    [InlineData(-15, 35, -42)]
    [InlineData(-15, 10, -25)]
    [InlineData(0, 20, -36)]
    [InlineData(0, 0, -17)]
    [InlineData(8, 10, -27)]
    [InlineData(15, 30, -42)]
    [Trait("Speed", "Slow")]
    public void A_plan_from_soundings_without_phase_is_as_good_as_one_from_the_truth(
        double directDb,
        double snrDb,
        double errorDb
    )
    {
        var room = new SoundedRoom(1, 3, 16, directDb, ElementStates.Ideal(1));
        var fit = room.Sound(snrDb)();
        Assert.InRange(room.MagnitudeErrorDb(fit), -80, errorDb);
        // The search's luck, on top of up to 0.3 dB that the noisiest fit loses.
        Assert.InRange(room.PlanLossDb(fit), -Truth.PlanToleranceDb(1), 0.3 + Truth.PlanToleranceDb(1));
    }

    [Theory]
    [InlineData(1, 50e-9)]
    [InlineData(2, 50e-9)]
    [InlineData(3, 50e-9)]
    [InlineData(1, 300e-9)]
    public void Every_small_room_is_found(int bits, double delaySpreadS)
    {
        for (var seed = 0; seed < 6; seed++)
        {
            var room = new SoundedRoom(seed, 4, 6, (seed * 6) - 15, bits == 1 ? Uneven : ElementStates.Ideal(bits), delaySpreadS);
            Assert.InRange(room.MagnitudeErrorDb(room.Sound(25)()), -80, -30);
        }
    }

    [Fact]
    public void A_group_shares_its_path_evenly_and_the_fit_is_smooth_and_repeatable()
    {
        var room = new SoundedRoom(2, 2, 8, 0, Uneven) { Groups = [.. Enumerable.Range(0, 64).Select(element => element / 3)] };
        var run = room.Sound(20);
        var fit = run();
        Assert.InRange(room.MagnitudeErrorDb(fit), -80, -30);
        Assert.Equal(fit.Cascade, run().Cascade);
        Assert.Equal(fit.Cascade[3], fit.Cascade[5]);
        for (var j = 1; j < 47; j++)
        {
            var bend = fit.Direct[j - 1] - (2 * fit.Direct[j]) + fit.Direct[j + 1];
            Assert.True(j is 23 or 24 || bend.Magnitude < 0.02, $"The direct path bends by {bend.Magnitude} at subcarrier {j}.");
            Assert.InRange((fit.CascadeOf(j)[0] / fit.CascadeOf(j - 1)[0] - 1).Magnitude, 0, 0.02);
        }
    }

    [Theory]
    [InlineData(0, 1)]
    [InlineData(0, 48)]
    [InlineData(2, 2)]
    public void Without_a_reflection_the_direct_path_is_left_and_a_silent_node_stays_silent(int elementCount, int subcarrierCount)
    {
        var random = new SeededRandom(1, "phases");
        byte[][] patterns = [.. Enumerable.Range(0, 16).Select(m => new[] { (byte)(m % 2), (byte)(m / 2 % 2) }[..elementCount])];
        Complex[][] soundings =
        [
            .. patterns.Select(_ =>
                Enumerable
                    .Repeat(3e-4 * Units.Phasor(random.NextUniform(0, Math.Tau)), subcarrierCount)
                    .Concat(new Complex[subcarrierCount])
                    .ToArray()
            ),
        ];
        int[] groups = [.. Enumerable.Range(0, elementCount)];
        var states = ElementStates.Ideal(1);
        var bins = SoundedRoom.Bins[..subcarrierCount];
        var fit = BlindFit.Fit(patterns, groups, states, soundings, 2, bins, 1e-14, 1, TestContext.Current.CancellationToken);
        var channels = fit.Effective(states, patterns[1]);
        Assert.All(channels[..subcarrierCount], channel => Assert.Equal(3e-4, channel.Magnitude, 1e-6));
        Assert.All(channels[subcarrierCount..], channel => Assert.Equal(0, channel.Magnitude, 1e-12));
    }

    [Fact]
    public void The_gradient_is_the_cost_s_own()
    {
        var random = new SeededRandom(1, "gradient");
        byte[][] patterns =
        [
            .. Enumerable
                .Range(0, 21)
                .Select(_ =>
                    new byte[5]
                        .Select(_ => (byte)random.NextIndex(4))
                        .ToArray()
                ),
        ];
        var design = new PatternDesign(patterns, new StateLevels(ElementStates.Ideal(2), 0).Levels);
        var cost = new MagnitudeCost(
            design,
            [design.Pack(_ => random.NextDouble()), design.Pack(_ => random.NextDouble())],
            [
                [1, -1],
                [1, 1],
            ],
            0.01,
            0.3
        )
        {
            NoisePower = 0.3,
        };
        double[] point = [.. new BandModel(5, 2).Values.Select(_ => 0.3 * random.NextGaussian())];
        var gradient = new double[point.Length];
        cost.Evaluate(point, gradient);
        double Moved(int index, double by) =>
            cost.Evaluate([.. point.Select((value, i) => i == index ? value + by : value)], new double[point.Length]);
        foreach (var index in Enumerable.Range(0, point.Length).Where(index => index != point.Length - 2))
        {
            Assert.Equal((Moved(index, 1e-3) - Moved(index, -1e-3)) / 2e-3, gradient[index], 1e-3);
        }
    }
}
