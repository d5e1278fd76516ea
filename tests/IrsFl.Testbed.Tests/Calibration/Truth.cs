using System.Numerics;
using IrsFl.Testbed.Planning;

namespace IrsFl.Testbed.Tests.Calibration;

/// <summary>Models and plans, scored on the simulator's true channels of the moment.</summary>
internal static class Truth
{
    // How far two plans for the same room of 256 elements lie apart, as a standard deviation over 30 rooms.
    private const double PlanScatterDb = 0.1;

    /// <summary>For the mean of so many rooms' losses: five standard errors, since the search's luck has long tails.</summary>
    public static double PlanToleranceDb(int roomCount) => 5 * PlanScatterDb / Math.Sqrt(roomCount);

    /// <summary>How much worse a plan from the model is than one from the truth, on the truth.</summary>
    public static double PlanLossDb(this Lab lab, ChannelSet model, ChannelSet truth) =>
        lab.CostDb(truth, lab.PlanOn(model).States!) - lab.PlanOn(truth).ObjectiveDb;

    /// <summary>The model's error on random patterns, with one phase and delay free for each node.</summary>
    public static double ModelErrorDb(this Lab lab, ChannelSet model)
    {
        var random = new SeededRandom(9, "patterns");
        byte[] RandomPattern() => [.. Enumerable.Range(0, model.ElementCount).Select(_ => (byte)random.NextIndex(2))];
        byte[][] patterns = [.. Enumerable.Range(0, 20).Select(_ => RandomPattern())];
        var strong = PlanOn(lab, model).States!;
        var truth = lab.TrueChannelsLike(model.Effective(lab.States, strong), [.. strong]);
        Complex[][] fits = [.. patterns.Select(pattern => model.Effective(lab.States, pattern))];
        Complex[][] trues = [.. patterns.Select(pattern => truth.Effective(lab.States, pattern))];
        double Error(int node)
        {
            Complex[] Of(Complex[][] all) =>
                [.. all.SelectMany(each => each.Skip(model.SubcarrierCount * node).Take(model.SubcarrierCount))];
            var (fit, real) = (Of(fits), Of(trues));
            return (Units.Energy(fit) + Units.Energy(real) - (2 * Units.InnerProduct(fit, real).Magnitude)) / Units.Energy(real);
        }

        return Units.ToDb(Enumerable.Range(0, model.NodeCount).Average(Error));
    }

    /// <summary>The worst node's cost under a pattern.</summary>
    public static double CostDb(this Lab lab, ChannelSet truth, IReadOnlyList<byte> pattern) =>
        Units.ToDb(WeightRule.Costs(truth.Effective(lab.States, pattern), null, truth.NodeCount).Max());

    public static Plan PlanOn(this Lab lab, ChannelSet channels) =>
        new Planner(channels, new Surface { States = lab.States }).Solve(new PlanOptions(WeightScheme.All), Lab.Cancel);
}
