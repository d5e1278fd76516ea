namespace IrsFl.Testbed.Aggregation.Schemes;

/// <summary>
/// What a scheme gives up with weights w that are not the shares p, as powers or energies of independent gradients. No pass removes
/// it. Sums are over nodes and subcarriers, with the signal powers beta.
/// </summary>
/// <param name="Common">
/// (1 - s)² sum(beta p²), where s p is the multiple of the shares that is nearest to w. It shrinks with the mean if
/// gradients cancel.
/// </param>
/// <param name="Own">The rest of the error, sum(beta (w - s p)²).</param>
/// <param name="Lost">sum(beta p²) - sum(beta w²): by how much the sum under the weights is the weaker.</param>
internal readonly record struct Bias(double Common, double Own, double Lost)
{
    public static Bias operator +(Bias left, Bias right) =>
        new(left.Common + right.Common, left.Own + right.Own, left.Lost + right.Lost);

    public Bias Times(double cellCount) => new(Common * cellCount, Own * cellCount, Lost * cellCount);
}
