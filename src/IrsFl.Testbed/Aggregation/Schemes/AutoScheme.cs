using IrsFl.Testbed.Planning;
using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Aggregation.Schemes;

/// <summary>Weights that catch up, subcarrier assignment and group means. Each can be switched off; the weights are then the paper's.</summary>
internal sealed class AutoScheme(AggregationSettings settings, int nodeCount, int roundCount) : IScheme
{
    private readonly PaperScheme _paper = settings.CatchUp
        ? new AllScheme(nodeCount)
        : new WeightsScheme(settings.Total, nodeCount);

    public bool AssignsSubcarriers => settings.AssignSubcarriers;

    public bool RemovesGroupMeans => settings.GroupMeans;

    public bool Alternates => settings.CatchUp || settings.AssignSubcarriers;

    public double[] Deficits { get; } = new double[nodeCount];

    public IReadOnlyList<double> ChooseShares(RoundInfo round) => Weigh(round).Shares;

    public ShareChoice Weigh(RoundInfo round) =>
        settings.CatchUp ? CatchUp.Choose(round, Deficits, roundCount) : _paper.Weigh(round);

    public WeightRule PlannerRule(int nodeCount) => _paper.PlannerRule(nodeCount);

    public double[] WantedShares(double[] fairShares, double[]? chosen) => settings.CatchUp ? chosen ?? fairShares : fairShares;

    public void Settle(double[] fairShares, double[] shares)
    {
        if (!settings.CatchUp)
        {
            return;
        }

        for (var node = 0; node < Deficits.Length; node++)
        {
            Deficits[node] += fairShares[node] - shares[node];
        }
    }
}
