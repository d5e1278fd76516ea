namespace IrsFl.Testbed.Devices;

internal enum ScanStepKind
{
    Reference,
    Contrast,
    Row,
}

/// <summary>What one step of a scan shows. Only a step of the kind Row has a row.</summary>
internal readonly record struct ScanStep(ScanStepKind Kind, int Row = -1);

/// <summary>
/// What a board steps through by itself (firmware-protocol/README.md): a lead-in of the reference and its contrast, the reference,
/// and then Hadamard rows, with the reference again after every few and after the last.
/// </summary>
/// <param name="Rows">The Hadamard rows.</param>
/// <param name="Reference">Any pattern. One that every node is heard well with shows the radios' phase best.</param>
/// <param name="DwellS">The time from one step to the next. A board takes it in whole microseconds.</param>
internal sealed record PatternScan(PaleyPatterns Rows, byte[] Reference, double DwellS)
{
    public const int LongestLeadIn = 32;
    private const uint Barker13 = 0b1_0101_1001_1111;

    public int FirstRow { get; init; }

    /// <summary>By default all, which suits only a first row of 0.</summary>
    public int RowCount { get; init; } = Rows.RowCount;

    public int RowsPerReference { get; init; } = 1;

    public int LeadInSteps { get; init; } = 13;

    /// <summary>Step i of the lead-in shows the contrast if bit i is set. The default correlates well with no shift of itself.</summary>
    public uint LeadInCode { get; init; } = Barker13;

    public int StepCount => LeadInSteps + 1 + RowCount + 1 + ((RowCount - 1) / RowsPerReference);

    /// <summary>From the first step to the end of the last one's dwell.</summary>
    public double DurationS => StepCount * DwellS;

    /// <summary>A confirmed scan had no step later than this, so a receiver skips this much of each dwell, and the settling time.</summary>
    public double ToleratedLatenessS => DwellS / 20;

    public ScanStep StepAt(int index)
    {
        if (index < LeadInSteps)
        {
            return new ScanStep(((LeadInCode >> index) & 1) == 1 ? ScanStepKind.Contrast : ScanStepKind.Reference);
        }

        // A block is the reference and the rows that follow it.
        var (block, place) = Math.DivRem(index - LeadInSteps, Math.Min(RowsPerReference, RowCount) + 1);
        return place == 0 || index == StepCount - 1
            ? new ScanStep(ScanStepKind.Reference)
            : new ScanStep(ScanStepKind.Row, FirstRow + (block * RowsPerReference) + place - 1);
    }

    public byte[] PatternAt(int index) =>
        StepAt(index) switch
        {
            { Kind: ScanStepKind.Row, Row: var row } => Rows.Pattern(row),
            { Kind: ScanStepKind.Contrast } => [.. Reference.Select(state => state == Rows.Plus ? Rows.Minus : Rows.Plus)],
            _ => [.. Reference],
        };

    /// <summary>Whether such a board can run this scan.</summary>
    public bool Suits(IrsDescription board, ScanLimits limits) =>
        Rows.Groups.Length == board.ElementCount
        && Math.Max(Rows.Plus, Rows.Minus) < board.StateCount
        && FirstRow >= 0
        && RowCount >= 1
        && FirstRow + RowCount <= Rows.RowCount
        && RowsPerReference >= 1
        && LeadInSteps is >= 0 and <= LongestLeadIn
        && DwellS >= limits.ShortestDwellS
        && DwellS <= ScanLimits.LongestDwellS;
}
