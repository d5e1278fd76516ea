using System.Numerics;
using IrsFl.Testbed.Calibration.Fitting;
using IrsFl.Testbed.Calibration.Fitting.Logs;
using IrsFl.Testbed.Formats;
using IrsFl.Testbed.Planning;

namespace IrsFl.Testbed.Tests.Calibration;

public sealed class RoomFitTests
{
    [Theory]
    [InlineData(1, -15)]
    [InlineData(2, 0)]
    [InlineData(3, 6)]
    [Trait("Speed", "Slow")]
    public void A_plan_from_1024_powers_of_256_elements_at_20_dB_is_within_1_dB(int seed, double directDb)
    {
        var room = OneFrequency(new SoundedRoom(seed, 1, 16, directDb, ElementStates.Ideal(1)));
        var fit = Fit(Log(room, room.Patterns(1024, "log"), snrDb: 20, hasPhase: false));
        Assert.Equal(FitVerdict.Good, fit.Verdict);
        Assert.InRange(room.PlanLossDb(fit.File.Channels), -0.1, 1);
    }

    [Theory]
    [InlineData(1)]
    [InlineData(2)]
    public void Complex_readings_give_the_channels_themselves(int bits)
    {
        var room = new SoundedRoom(1, 1, 4, 0, ElementStates.Ideal(bits));
        var fit = Fit(Log(room, room.Patterns(36, "log"), snrDb: 200, hasPhase: true), $"ideal-{bits}bit");
        Assert.Equal(FitVerdict.Good, fit.Verdict);
        var channels = fit.File.Channels;
        Complex[] errors =
        [
            .. channels.Cascade.Concat(channels.Direct).Zip(room.Truth.Cascade.Concat(room.Truth.Direct), Complex.Subtract),
        ];
        Assert.InRange(errors.Max(error => error.Magnitude), 0, 1e-4);
    }

    [Fact]
    public void The_held_out_error_of_least_squares_is_what_theory_says()
    {
        // Noise, and 37 unknowns fitted to four fifths of 200 readings.
        var room = new SoundedRoom(1, 1, 6, 0, ElementStates.Ideal(1));
        var fit = Fit(Log(room, room.Patterns(200, "log"), snrDb: 20, hasPhase: true));
        Assert.Equal(-20 + Units.ToDb(1 + (37.0 / (160 - 37))), fit.Nodes[0].HeldOut.NmseDb, 0.6);
    }

    [Fact]
    public void Powers_over_a_band_give_a_model_that_is_smooth_over_it()
    {
        var room = new SoundedRoom(1, 1, 5, 0, ElementStates.Ideal(1), delaySpreadS: 150e-9);
        var channels = Fit(Log(room, room.Patterns(150, "log"), snrDb: 35, hasPhase: false)).File.Channels;
        Assert.InRange(room.MagnitudeErrorDb(channels), -80, -33);
        for (var j = 1; j < channels.SubcarrierCount; j++)
        {
            var likeness =
                Units.InnerProduct(channels.CascadeOf(j), channels.CascadeOf(j - 1)) / Units.Energy(channels.CascadeOf(j));
            Assert.InRange((likeness - 1).Magnitude, 0, 0.3);
        }
    }

    [Fact]
    public void Phases_that_do_not_hold_between_patterns_are_set_aside()
    {
        var room = OneFrequency(new SoundedRoom(1, 1, 5, 0, ElementStates.Ideal(1)));
        var log = Log(room, room.Patterns(150, "log"), snrDb: 30, hasPhase: true);
        var fit = Fit(
            log with
            {
                Readings = [.. log.Readings.Select((row, index) => new[] { row[0] * Units.Phasor(index * index) })],
            }
        );
        Assert.False(fit.Nodes[0].UsesPhase);
        Assert.InRange(room.MagnitudeErrorDb(fit.File.Channels), -80, -28);
    }

    [Theory]
    [InlineData(false, 20)]
    [InlineData(false, 90)]
    [InlineData(true, 30)]
    public void Too_few_patterns_are_said_to_be_and_those_asked_for_are_enough(bool hasPhase, int count)
    {
        var room = OneFrequency(new SoundedRoom(1, 1, 6, 0, ElementStates.Ideal(1)));
        var patterns = room.Patterns(count, "log");
        var few = Fit(Log(room, [.. patterns, .. patterns, .. patterns], snrDb: 30, hasPhase));
        Assert.Equal(FitVerdict.Undetermined, few.Verdict);
        var more = Coverage.Draw(few.PatternsNeeded, few.Groups, 2, patterns, seed: 1);
        Assert.Equal(FitVerdict.Good, Fit(Log(room, [.. patterns, .. more], snrDb: 30, hasPhase)).Verdict);
    }

    [Theory]
    [InlineData(false, 1)]
    [InlineData(false, 2)]
    [InlineData(true, 2)]
    public void All_off_and_all_on_are_never_a_good_fit(bool hasPhase, int count)
    {
        var room = OneFrequency(new SoundedRoom(1, 1, 2, 0, ElementStates.Ideal(1)));
        byte[][] patterns = [new byte[] { 1, 1, 1, 1 }, new byte[4]];
        Assert.NotEqual(FitVerdict.Good, Fit(Log(room, patterns[..count], snrDb: 30, hasPhase)).Verdict);
    }

    [Fact]
    public void Elements_that_were_always_opposite_are_not_determined_however_many_patterns_there_are()
    {
        var room = OneFrequency(new SoundedRoom(1, 1, 4, 0, ElementStates.Ideal(1)));
        var patterns = room.Patterns(300, "log");
        Array.ForEach(patterns, pattern => pattern[1] = (byte)(1 - pattern[0]));
        var fit = Fit(Log(room, patterns, snrDb: 30, hasPhase: true));
        Assert.Equal((FitVerdict.Undetermined, 15), (fit.Verdict, fit.Nodes[0].Rank));
        Assert.InRange(fit.PatternsNeeded, 1, 16);
    }

    [Fact]
    public void Patterns_that_are_all_alike_predict_each_other_but_do_not_determine_the_model()
    {
        // A mirror's geometry: with most elements off the channel is strong, and hides the paths' quadrature parts.
        Complex[] paths = [.. Enumerable.Range(0, 64).Select(element => Units.Phasor(Math.Sin(element)))];
        var room = new SoundedRoom(1, 1, 8, 0, ElementStates.Ideal(1)) with { Truth = new ChannelSet(1, 1, [4], paths) };
        var random = new SeededRandom(1, "sparse");
        byte[][] patterns =
        [
            .. new int[500].Select(_ => Array.ConvertAll(room.Groups, _ => (byte)(random.NextIndex(30) == 0 ? 1 : 0))),
        ];
        var fit = Fit(Log(room, patterns, snrDb: 35, hasPhase: false));
        Assert.InRange(fit.HeldOutErrorDb, 0, 0.2);
        Assert.Equal(FitVerdict.Undetermined, fit.Verdict);
        var more = Coverage.Draw(fit.Nodes[0].PatternsNeeded, fit.Groups, 2, patterns, seed: 1);
        var mended = Fit(Log(room, [.. patterns, .. more], snrDb: 35, hasPhase: false));
        Assert.Equal(FitVerdict.Good, mended.Verdict);
        Assert.InRange(room.MagnitudeErrorDb(mended.File.Channels), -80, room.MagnitudeErrorDb(fit.File.Channels) - 10);
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void Readings_that_lag_their_patterns_are_a_poor_fit_even_when_repeated(bool hasPhase)
    {
        var room = OneFrequency(new SoundedRoom(1, 1, 4, 0, ElementStates.Ideal(1)));
        var log = Log(room, room.Patterns(100, "log"), snrDb: 30, hasPhase);
        Complex[][] late = [log.Readings[^1], .. log.Readings[..^1]];
        var fit = Fit(log with { Patterns = [.. log.Patterns, .. log.Patterns], Readings = [.. late, .. late] });
        Assert.Equal(FitVerdict.Poor, fit.Verdict);
        Assert.True(fit.HeldOutErrorDb > fit.Nodes[0].HeldOut.SpreadDb);
    }

    [Fact]
    public void Elements_that_switched_together_are_a_group_and_idle_ones_stay_idle()
    {
        var room = OneFrequency(new SoundedRoom(1, 1, 4, 0, ElementStates.Ideal(1)));
        int[] groups = [-1, 0, 0, 1, 2, 2, 2, 3, 4, 5, 6, 7, 0, 1, -1, 7];
        var patterns = Coverage.Draw(60, groups, 2, [], seed: 1);
        var fit = Fit(Log(room, [.. patterns], snrDb: 60, hasPhase: false));
        Assert.Equal(groups, fit.Groups);
        var plan = new Planner(fit.File.Channels, fit.File.Surface).Solve(
            new PlanOptions(WeightScheme.All),
            TestContext.Current.CancellationToken
        );
        var best = Coverage
            .Draw(256, groups, 2, [], seed: 1)
            .MaxBy(pattern => room.Truth.Effective(room.States, pattern)[0].Magnitude);
        Assert.Equal(best, plan.States);
    }

    [Theory]
    [InlineData(false, 100)]
    [InlineData(false, 0.01)]
    [InlineData(true, 100)]
    [InlineData(true, -1)]
    public void Outliers_are_named_and_the_rest_is_fitted_as_if_they_had_never_been(bool hasPhase, double factor)
    {
        var room = OneFrequency(new SoundedRoom(1, 1, 4, 0, ElementStates.Ideal(1)));
        var log = Log(room, room.Patterns(100, "log"), snrDb: 30, hasPhase);
        int[] rows = [.. Enumerable.Range(0, 100).OrderBy(row => log.Readings[row][0].Magnitude).Skip(70).Take(3).Order()];
        Array.ForEach(rows, row => log.Readings[row][0] *= factor);
        var fit = Fit(log);
        Assert.Equal(
            rows.Select(row => $"pattern {row}").Order(),
            fit.Nodes[0].Log.LeftOut.Select(omission => omission.Place).Order()
        );
        Assert.Equal(FitVerdict.Good, fit.Verdict);
        Assert.InRange(room.MagnitudeErrorDb(fit.File.Channels), -80, -30);
    }

    [Theory]
    [InlineData(false, 25)]
    [InlineData(false, 90)]
    [InlineData(true, 90)]
    public void A_true_null_is_no_outlier(bool hasPhase, double snrDb)
    {
        var room = OneFrequency(new SoundedRoom(1, 1, 4, 0, ElementStates.Ideal(1)));
        var patterns = room.Patterns(100, "log");
        var cancelling = room.Truth.Direct[0] - room.Truth.Effective(room.States, patterns[40])[0];
        room = room with { Truth = new ChannelSet(1, 1, [cancelling], room.Truth.Cascade) };
        var log = Log(room, patterns, snrDb, hasPhase);
        log.Readings[40][0] = 1e-6 * log.Readings[0][0];
        Assert.Empty(Fit(log).Nodes[0].Log.LeftOut);
    }

    [Fact]
    public void Gaussian_noise_is_taken_for_an_outlier_in_about_one_log_of_a_thousand()
    {
        // At that rate, 6 or more of 500 logs have a chance of 1 in 70,000.
        var room = OneFrequency(new SoundedRoom(1, 1, 3, 0, ElementStates.Ideal(1)));
        var patterns = room.Patterns(40, "log");
        Complex[] levels = [1, -1];
        var design = new PatternDesign(patterns, levels);
        var cancellation = TestContext.Current.CancellationToken;
        bool RaisesAlarm(int seed)
        {
            var log = Log(room, patterns, snrDb: 10, hasPhase: true, seed);
            var link = LinkFit.OfComplex(design, [.. log.Readings.Select(row => row[0])], cancellation);
            return new OutlierScreen(log, patterns, [levels], usesPhase: true, 0, cancellation).Find([link]).Outliers.Count > 0;
        }

        Assert.InRange(Enumerable.Range(0, 500).Count(RaisesAlarm), 0, 5);
    }

    private static SoundedRoom OneFrequency(SoundedRoom room) =>
        room with
        {
            Truth = new ChannelSet(1, 1, [room.Truth.Direct[24]], room.Truth.CascadeOf(24).ToArray()),
        };

    private static PatternLog Log(SoundedRoom room, byte[][] patterns, double snrDb, bool hasPhase, int seed = 1)
    {
        var random = new SeededRandom(seed, "noise");
        var clean = Array.ConvertAll(patterns, pattern => room.Truth.Effective(room.States, pattern));
        var noiseRms = Math.Sqrt(clean.Average(row => Units.Energy(row) / row.Length)) / Units.AmplitudeFromDb(snrDb);
        Complex Reading(Complex channel) =>
            channel + (noiseRms * random.NextComplexGaussian()) is var noisy && hasPhase ? noisy : noisy.Magnitude;
        double[] frequenciesHz = [.. clean[0].Select((_, j) => 5.5e9 + (j * 78125))];
        return new PatternLog(
            "log",
            patterns,
            frequenciesHz,
            Array.ConvertAll(clean, row => Array.ConvertAll(row, Reading)),
            hasPhase,
            ""
        );
    }

    private static RoomFit Fit(PatternLog log, string profile = "ideal") =>
        RoomFit.Of([log], ElementProfile.Load(profile), seed: 0, Observer.Silent, TestContext.Current.CancellationToken);
}
