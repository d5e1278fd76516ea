using System.Numerics;
using IrsFl.Testbed.Calibration.Fitting;
using IrsFl.Testbed.Calibration.Fitting.Logs;
using IrsFl.Testbed.Formats;

namespace IrsFl.Testbed.Tests.Calibration;

public sealed class GlitchedLogTests
{
    [Theory]
    [InlineData(1e-5)]
    [InlineData(200)]
    public void A_glitch_that_repeats_is_fitted_and_named(double factor)
    {
        var node = Fit(repeats: 2, row => row is 20 or 21 ? factor : 1);
        Assert.Equal(["pattern 20", "pattern 21"], node.KeptOutliers.Select(outlier => outlier.Place));
        Assert.Empty(node.Log.LeftOut);
    }

    [Fact]
    public void Dropouts_too_many_to_screen_are_named()
    {
        var node = Fit(repeats: 1, row => row % 9 == 0 ? 1e-4 : 1);
        string[] named = [.. node.WorstReadings(), .. node.Log.LeftOut.Select(omission => omission.Place + omission.Detail)];
        Assert.All(Enumerable.Range(0, 8), index => Assert.Contains(named, place => place.Contains($"pattern {9 * index} (")));
    }

    [Fact]
    public void A_clean_log_has_nothing_named()
    {
        var node = Fit(repeats: 2, _ => 1);
        Assert.Empty(node.KeptOutliers);
        Assert.Empty(node.WorstReadings());
    }

    private static NodeFit Fit(int repeats, Func<int, double> factorOfRow)
    {
        var random = new SeededRandom(1, "room");
        Complex[] paths = [.. Enumerable.Range(0, 6).Select(_ => random.NextComplexGaussian())];
        byte[][] patterns =
        [
            .. Enumerable
                .Range(0, 64 * repeats)
                .Select(row => paths.Select((_, bit) => (byte)(((row / repeats) >> bit) & 1)).ToArray()),
        ];
        Complex[] Reading(byte[] pattern, int row)
        {
            var channel = paths.Zip(pattern).Aggregate((Complex)8, (sum, path) => sum + (path.First * (1 - (2 * path.Second))));
            return [(channel + (0.02 * random.NextComplexGaussian())).Magnitude * factorOfRow(row)];
        }

        var log = new PatternLog("log", patterns, null, [.. patterns.Select(Reading)], HasPhase: false, "");
        var cancellation = TestContext.Current.CancellationToken;
        return RoomFit.Of([log], ElementProfile.Load("ideal"), 0, Observer.Silent, cancellation).Nodes[0];
    }
}
