using IrsFl.Testbed.Sweeps;

namespace IrsFl.Testbed.Tests.Sweeps;

public sealed class StatisticsTests
{
    [Fact]
    public void The_margin_is_Students_t_from_the_tables()
    {
        var estimate = Estimate.Of([1, 2, 3, 4, 5, double.NaN]);
        Assert.Equal((3, 5), (estimate.Mean, estimate.Count));
        Assert.Equal(2.7764 * Math.Sqrt(2.5 / 5), estimate.Margin, 1e-4);
    }

    [Theory]
    [InlineData(0.05, 0.001, null, "Reproduces")]
    [InlineData(-0.05, 0.001, null, "DoesNotReproduce")]
    [InlineData(0.01, 0.05, null, "Inconclusive")]
    [InlineData(0.05, 0.001, 0.06, "Reproduces")]
    [InlineData(0.05, 0.001, 0.10, "DoesNotReproduce")]
    [InlineData(0.05, 0.05, 0.05, "Inconclusive")]
    public void A_claim_is_judged_by_its_paired_interval(double lead, double scatter, double? expected, string verdict)
    {
        var claim = new PaperClaim("", [new PaperCase("weights")], [new PaperCase("nodes")], expected);
        double[] Accuracies(PaperCase setting) =>
            setting.Scheme == "nodes" ? [0.2, 0.5, 0.8] : [0.2 + lead - scatter, 0.5 + lead, 0.8 + lead + scatter];
        Assert.Equal(verdict, claim.Judge(Accuracies).Verdict.ToString());
    }

    [Fact]
    public void Every_claim_rests_on_runs_that_the_figures_make()
    {
        var made = PaperFigures.AllSettings().Select(settings => new BatchPoint(settings, 1).FileName).ToHashSet();
        Assert.All(PaperClaims.All.SelectMany(claim => claim.Plus.Concat(claim.Minus)), setting =>
            Assert.Contains(new BatchPoint(setting.Settings, 1).FileName, made)
        );
    }
}
