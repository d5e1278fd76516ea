using IrsFl.Testbed.Calibration.Fitting.Logs;

namespace IrsFl.Testbed.Calibration.Fitting;

internal enum FitVerdict
{
    Good,

    /// <summary>There are patterns enough in principle, but held-out ones are predicted badly, or none can be spared.</summary>
    Poor,

    /// <summary>Other models explain the log as well as this one.</summary>
    Undetermined,
}

/// <summary>The first reason not to trust a fit.</summary>
internal enum FitFlaw
{
    None,
    RankDeficient,
    TooFewPowers,
    NoneToSpare,
    PredictsBadly,
    AmplifiesNoise,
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

    // Lower, since a rehearsal is scored without noise, and can be half of the true figure.
    private const double MostRehearsedUnexplained = 0.15;

    // Random patterns at 20 dB of SNR give about 2.
    private const double LargeErrorDb = 3;
    private const int MostNamed = 10;

    /// <summary>Outliers that were fitted all the same: by the user's wish, or because a repeat confirms them.</summary>
    public IReadOnlyList<Omission> KeptOutliers { get; init; } = [];

    /// <summary>The different patterns in the log.</summary>
    public required int DistinctCount { get; init; }

    /// <summary>The different patterns that the groups can show.</summary>
    public required int PossibleCount { get; init; }

    /// <summary>How many groups' paths the patterns tell apart.</summary>
    public required int Rank { get; init; }

    /// <summary>The rms scatter of one pattern's readings; NaN without repeats.</summary>
    public required double RepeatScatterDb { get; init; }

    /// <summary>The random patterns that would tell as much as the log's do.</summary>
    public required double EquivalentCount { get; init; }

    /// <summary>What a fit to these patterns misses on random ones, by <see cref="Rehearsal"/>.</summary>
    public required double RehearsedUnexplained { get; init; }

    public int GroupCount => Links[0].Paths.Length;

    public double Unexplained => HeldOut.Unexplained;

    public FitFlaw Flaw =>
        this switch
        {
            _ when Rank < GroupCount => FitFlaw.RankDeficient,
            { UsesPhase: false, HasPowersEnough: false } => FitFlaw.TooFewPowers,
            _ when DistinctCount == GroupCount + 1 => FitFlaw.NoneToSpare,
            { Unexplained: not <= MostUnexplained } => FitFlaw.PredictsBadly,
            { RehearsedUnexplained: > MostRehearsedUnexplained } => FitFlaw.AmplifiesNoise,
            _ => FitFlaw.None,
        };

    public FitVerdict Verdict =>
        Flaw switch
        {
            FitFlaw.None => FitVerdict.Good,
            FitFlaw.NoneToSpare or FitFlaw.PredictsBadly => FitVerdict.Poor,
            _ => FitVerdict.Undetermined,
        };

    /// <summary>New random patterns that would determine the model or, for a poor fit, may mend it.</summary>
    public int PatternsNeeded
    {
        get
        {
            var advised = UsesPhase ? GroupCount + (GroupCount / 4) + 16 : BlindFit.PatternCount(GroupCount);

            // The equivalent count is an estimate, so only a clear shortfall is believed. Like patterns put the channel at like
            // phases, so their powers do nothing against false solutions.
            var useful = DistinctCount;
            if (EquivalentCount < 0.7 * DistinctCount)
            {
                useful = UsesPhase ? (int)EquivalentCount : 0;
            }

            var needed = Flaw switch
            {
                FitFlaw.None => 0,
                FitFlaw.RankDeficient => Math.Max(advised - useful, advised * (GroupCount - Rank) / GroupCount),
                FitFlaw.PredictsBadly => (2 * advised) - useful,
                FitFlaw.AmplifiesNoise => Math.Max(advised - useful, advised / 2),
                _ => advised - useful,
            };
            return Math.Clamp(needed, 0, PossibleCount - DistinctCount);
        }
    }

    /// <summary>The places of the readings that are predicted worst, if the errors are large and the patterns enough.</summary>
    public string[] WorstReadings()
    {
        var isLarge = Verdict == FitVerdict.Poor || HeldOut.ErrorDb > LargeErrorDb;
        if (!isLarge || Flaw is FitFlaw.RankDeficient or FitFlaw.TooFewPowers or FitFlaw.NoneToSpare || HeldOut.Predictions is [])
        {
            return [];
        }

        // A dropout stands out in dB, and a spike in amplitude.
        double InDb(Prediction point) => Math.Abs(HeldOut.ErrorDbOf(point));
        static double InAmplitude(Prediction point) => (point.Measured - point.Predicted).Magnitude;
        var (mostDb, mostAmplitude) = (HeldOut.Predictions.Max(InDb), HeldOut.Predictions.Max(InAmplitude));
        double Share(Prediction point) => Math.Max(InDb(point) / mostDb, InAmplitude(point) / mostAmplitude);
        return
        [
            .. HeldOut
                .Predictions.Where(point => Share(point) > 0.7)
                .OrderByDescending(Share)
                .DistinctBy(point => point.Row)
                .Take(MostNamed)
                .Select(point =>
                    Invariant($"{Log.PlaceOf(point.Row, point.Frequency)} ({-HeldOut.ErrorDbOf(point):+0.0;-0.0} dB)")
                ),
        ];
    }

    // Powers give one number where a path has two, and false solutions last up to about twice as many patterns again.
    private bool HasPowersEnough =>
        DistinctCount >= 4 * GroupCount || (DistinctCount >= 3 * GroupCount && Unexplained <= ConvincingUnexplained);
}
