namespace IrsFl.Testbed.Aggregation.Signalling;

/// <summary>The mean and the variance (delta) of a gradient's entries.</summary>
internal sealed record GradientReport(double Mean, double Variance) : IReport
{
    public int ValueCount => 2;
}

/// <summary>What a node has made of the groups of its entries.</summary>
/// <param name="Powers">Each group's mean power in a cell (beta); one for all where groups are not placed.</param>
/// <param name="Offsets">What was taken off each group; null when that is the gradient's mean for all.</param>
internal sealed record GroupReport(double[] Powers, double[]? Offsets) : IReport
{
    public int ValueCount => Powers.Length + (Offsets?.Length ?? 0);
}

/// <summary>What a node still owes of a segment.</summary>
/// <param name="Power">Its mean power in a cell.</param>
/// <param name="TransmitPower">The mean power of sending it through the node's precoder, with a receive factor of 1.</param>
internal readonly record struct OwedReport(double Power, double TransmitPower) : IReport
{
    public int ValueCount => 2;
}

/// <summary>A node's peak levels (PAPR) in all of a round's bursts, from which the link sets the back-off.</summary>
internal sealed record PeakReports(int ValueCount) : IReport;
