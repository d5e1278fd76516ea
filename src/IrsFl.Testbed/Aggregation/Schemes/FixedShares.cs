namespace IrsFl.Testbed.Aggregation.Schemes;

/// <summary>
/// The caller's shares for one round. Gradients are packed and precoded as under the usual scheme, whose state is left alone.
/// </summary>
internal sealed class FixedShares(double[] shares, IScheme usual) : IScheme
{
    public bool AssignsSubcarriers => usual.AssignsSubcarriers;

    public bool RemovesGroupMeans => usual.RemovesGroupMeans;

    public IPrecodingScheme? Precoder => usual.Precoder;

    public IReadOnlyList<double> ChooseShares(RoundInfo round) => shares;

    public double[] WantedShares(double[] fairShares, double[]? chosen) => shares;
}
