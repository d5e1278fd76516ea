namespace IrsFl.Testbed.Aggregation.Signalling;

/// <summary>The mean and the variance (delta) of a gradient's entries.</summary>
internal sealed record GradientReport(double Mean, double Variance) : IReport
{
    public int ValueCount => 2;
}

/// <summary>What a node has made of the groups of its entries.</summary>
/// <param name="Powers">Each group's mean power in a cell (beta).</param>
/// <param name="Offsets">What was taken off each group; null when that is the gradient's mean for all.</param>
internal sealed record GroupReport(double[] Powers, double[]? Offsets) : IReport
{
    public int ValueCount => Powers.Length + (Offsets?.Length ?? 0);
}

/// <summary>A node's peak levels (PAPR), as the factors, at most 1, that keep its samples within the converter.</summary>
/// <param name="DataHeadroom">The backoff that its data needs.</param>
/// <param name="PilotHeadroom">The backoff that it has given its pilots.</param>
internal sealed record PeakReport(double DataHeadroom, double PilotHeadroom) : IReport
{
    public int ValueCount => 2;
}
