namespace IrsFl.Testbed.Aggregation.Schemes;

/// <summary>
/// What a scheme gives up with weights that are not the shares, as powers or energies of independent gradients. No pass removes it.
/// </summary>
/// <param name="Common">The error from all nodes arriving weaker alike. It shrinks with the mean if gradients cancel.</param>
/// <param name="Own">The error from each node's own departure from that.</param>
/// <param name="Lost">By how much the sum under the weights is weaker than that under the shares.</param>
internal readonly record struct Bias(double Common, double Own, double Lost)
{
    public static Bias operator +(Bias left, Bias right) =>
        new(left.Common + right.Common, left.Own + right.Own, left.Lost + right.Lost);

    public Bias Times(double cellCount) => new(Common * cellCount, Own * cellCount, Lost * cellCount);
}
