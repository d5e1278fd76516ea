namespace IrsFl.Testbed.Aggregation.Schemes;

/// <summary>The error-free baseline: fair shares, and no air.</summary>
internal sealed class IdealScheme : IScheme
{
    public bool UsesAir => false;

    public IReadOnlyList<double> ChooseShares(RoundInfo round) => round.FairShares;
}
