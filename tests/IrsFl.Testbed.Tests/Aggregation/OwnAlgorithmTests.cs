using IrsFl.Testbed.Aggregation;
using IrsFl.Testbed.Aggregation.Schemes;
using IrsFl.Testbed.Benches;
using IrsFl.Testbed.Experiments;
using IrsFl.Testbed.Planning;

namespace IrsFl.Testbed.Tests.Aggregation;

public sealed class OwnAlgorithmTests
{
    private static readonly double[][] Gradients = Lab.Gradients(3, 20_000);

    [Theory]
    [InlineData("lab")]
    [InlineData("paper")]
    public void A_scheme_is_asked_once_a_round_and_told_what_predicts_the_noise(string name)
    {
        var asked = new List<RoundInfo>();
        double[] shares = [0.75, 0, 0.25];
        var scheme = new OwnScheme(round =>
        {
            asked.Add(round);
            return shares;
        });
        using var aggregator = Open(name, scheme, null);
        var result = aggregator.Aggregate(Gradients, [1, 1, 2], Lab.Cancel);

        var told = Assert.Single(asked);
        Assert.Equal([0.25, 0.25, 0.5], told.FairShares);
        Assert.Equal(shares, result.Shares);
        var intended = Lab.Mean(Gradients, shares);
        Assert.InRange(Lab.NmseDb(result.Mean, intended), -80, -15);
        var variance = told.NoisePerEntry * shares.Zip(told.Costs, (share, cost) => share * share * cost).Max();
        Assert.Equal(Units.ToDb(variance / intended.Average(value => value * value)), result.PredictedNmseDb, 1.0);
    }

    [Theory]
    [InlineData(new[] { 0.5, 0.5 }, "there are 2 for 3 nodes")]
    [InlineData(new[] { 1.5, -0.5, 0 }, "node 1 is -0.5")]
    [InlineData(new[] { 1, 0, double.NaN }, "node 2 is NaN")]
    [InlineData(new[] { 1.0, 1, 1 }, "sum to 3")]
    public void Impossible_shares_are_refused_and_the_round_does_not_count(double[] shares, string cause)
    {
        using var aggregator = Open("paper", new OwnScheme(_ => shares), null);
        Refusal.Says(() => aggregator.Aggregate(Gradients, null, Lab.Cancel), nameof(OwnScheme), cause);
        Refusal.Says(() => Send(aggregator, new RoundChoices(shares)), "The shares", cause);
        Assert.Equal(0, aggregator.RoundsDone);
    }

    [Theory]
    [InlineData("lab")]
    [InlineData("paper")]
    public void A_planner_that_calls_ours_gives_our_result(string name)
    {
        var planner = new OwnPlanner(problem =>
        {
            var plan = new Planner(problem.Channels, problem.Surface).Solve(problem.Options);
            return plan.States is null ? SurfaceSetting.FromPhases(plan.Phases) : SurfaceSetting.FromStates(plan.States);
        });
        using var own = Open(name, null, planner);
        using var ours = Open(name, null, null);
        Assert.Equal(Send(ours, RoundChoices.None).Mean, Send(own, RoundChoices.None).Mean);
        Assert.Equal(ours.Uplink.LastPlanned!.Plan.ObjectiveDb, own.Uplink.LastPlanned!.Plan.ObjectiveDb, 1e-9);
    }

    [Fact]
    public void A_setting_that_does_not_fit_the_surface_is_refused()
    {
        using var paper = Open("paper", null, new OwnPlanner(_ => SurfaceSetting.FromStates(new byte[20])));
        Refusal.Says(() => Send(paper, RoundChoices.None), nameof(OwnPlanner), "takes phases");

        using var lab = Open("lab", null, null, "calibration.group_columns=2");
        void Refuses(SurfaceSetting setting, string cause) => Refusal.Says(() => Send(lab, new(Setting: setting)), cause);
        Refuses(SurfaceSetting.FromStates(new byte[31]), "31 elements, and the surface has 32");
        Refuses(SurfaceSetting.FromStates([2, .. new byte[31]]), "element 0 has state 2");
        Refuses(SurfaceSetting.FromPhases(new double[32]), "takes states");
        Assert.InRange(Send(lab, RoundChoices.None).NmseDb, -60, -15);

        var splitsGroup = new OwnPlanner(_ => SurfaceSetting.FromStates([1, .. new byte[31]]));
        using var grouped = Open("lab", null, splitsGroup, "calibration.group_columns=2");
        Refusal.Says(() => Send(grouped, RoundChoices.None), "element 1 differs");
    }

    [Fact]
    public void Fixed_shares_and_a_fixed_pattern_hold_for_one_round()
    {
        using var lab = new Lab([.. Lab.Small, "nodes.count=3", "aggregation.scheme=auto"]);
        byte[] pattern = [.. Enumerable.Range(0, 32).Select(element => (byte)(element % 2))];
        var result = Send(lab.Aggregator, new RoundChoices([0, 0.5, 0.5], SurfaceSetting.FromStates(pattern)));
        Assert.Equal(pattern, lab.Simulator.Board.ReadPattern(Lab.Cancel));
        Assert.InRange(Lab.NmseDb(result.Mean, Lab.Mean(Gradients, [0, 0.5, 0.5])), -60, -10);
        Assert.Equal([0, 0, 0], lab.Aggregator.State.Deficits);

        Assert.InRange(lab.Send(Gradients).Shares[0], 0.3, 0.37);
        Assert.NotEqual(pattern, lab.Simulator.Board.ReadPattern(Lab.Cancel));
    }

    private static AggregationResult Send(Aggregator aggregator, RoundChoices choices) =>
        aggregator.RunRound(new GradientBatch(Gradients, null, 3), choices, Lab.Cancel);

    private static Aggregator Open(string name, IScheme? scheme, ISurfacePlanner? planner, params string[] more)
    {
        var bench = Bench.Load(name, ["nodes.count=3", .. name == "lab" ? Lab.Small : ["simulation.snr_db=120"], .. more]);
        var factory = new AggregatorFactory(bench) { Scheme = scheme, Planner = planner, OwnsDevices = true };
        return factory.Create(bench.Connect(), Lab.Cancel);
    }

    private sealed class OwnScheme(Func<RoundInfo, double[]> choose) : IScheme
    {
        public IReadOnlyList<double> ChooseShares(RoundInfo round) => choose(round);
    }

    private sealed class OwnPlanner(Func<SurfaceProblem, SurfaceSetting> plan) : ISurfacePlanner
    {
        public SurfaceSetting Plan(SurfaceProblem problem, CancellationToken cancellation) => plan(problem);
    }
}
