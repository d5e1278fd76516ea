using IrsFl.Testbed.Calibration.Fitting.Logs;

namespace IrsFl.Testbed.Calibration.Fitting;

internal enum FitVerdict
{
    Good,

    /// <summary>There are patterns enough in principle, but the held-out ones are predicted badly.</summary>
    Poor,

    /// <summary>Other models explain the log as well as this one.</summary>
    Undetermined,
}

/// <summary>One log's fit, and what it is worth.</summary>
/// <param name="Log">The log.</param>
/// <param name="UsesPhase">False for a fit to magnitudes alone, which a log with phases may also get.</param>
/// <param name="Links">The fit at each frequency, to all patterns.</param>
/// <param name="HeldOut">Of fits that had not seen the patterns that they predict.</param>
/// <param name="Own">Of the fit itself, on the patterns that it was made from.</param>
internal sealed record NodeFit(PatternLog Log, bool UsesPhase, LinkFit[] Links, FitScore HeldOut, FitScore Own)
{
    private const double MostUnexplained = 0.25;
    private const double ConvincingUnexplained = 0.05;

    /// <summary>The different patterns in the log.</summary>
    public required int DistinctCount { get; init; }

    /// <summary>The different patterns that the groups can show.</summary>
    public required int PossibleCount { get; init; }

    /// <summary>How many groups' paths the patterns tell apart.</summary>
    public required int Rank { get; init; }

    /// <summary>The rms scatter of one pattern's readings; NaN without repeats.</summary>
    public required double RepeatScatterDb { get; init; }

    public int GroupCount => Links[0].Paths.Length;

    /// <summary>Where every possible pattern was measured there is no other to predict, and the fit's own error counts.</summary>
    public double Unexplained => DistinctCount == PossibleCount ? Own.Unexplained : HeldOut.Unexplained;

    public FitVerdict Verdict =>
        Rank < GroupCount || !HasPatternsEnough ? FitVerdict.Undetermined
        : Unexplained <= MostUnexplained ? FitVerdict.Good
        : FitVerdict.Poor;

    /// <summary>New random patterns that would determine the model or, for a poor fit, may mend it.</summary>
    public int PatternsNeeded
    {
        get
        {
            var advised = UsesPhase ? GroupCount + (GroupCount / 4) + 16 : BlindFit.PatternCount(GroupCount);
            var needed = Verdict switch
            {
                FitVerdict.Good => 0,
                FitVerdict.Poor => (2 * advised) - DistinctCount,
                _ => Math.Max(advised - DistinctCount, advised * (GroupCount - Rank) / GroupCount),
            };
            return Math.Clamp(needed, 0, PossibleCount - DistinctCount);
        }
    }

    // Powers have twice as many unknowns as complex readings have, and false solutions up to about twice that again.
    private bool HasPatternsEnough =>
        UsesPhase
        || DistinctCount >= Math.Min(4 * GroupCount, PossibleCount)
        || (DistinctCount >= 3 * GroupCount && Unexplained <= ConvincingUnexplained);
}
