namespace IrsFl.Testbed.Aggregation.Server;

/// <summary>
/// Notices an error that stays far above what the noise predicts. The link may then have learnt something wrong, and should
/// forget it. The radios' own distortion looks the same and stays, so each time it waits longer.
/// </summary>
/// <param name="PoorRounds">In a row.</param>
/// <param name="GoodRounds">In a row.</param>
/// <param name="RoundLimit">The poor rounds after which the link forgets.</param>
internal sealed record ErrorWatch(int PoorRounds = 0, int GoodRounds = 0, int RoundLimit = ErrorWatch.FirstLimit)
{
    private const int FirstLimit = 3;
    private const int LimitGrowth = 8;
    private const double AboveNoiseDb = 10;

    // Passes end near the target, on either side of it.
    private const double AboveTargetDb = 3;

    public bool ShouldForget => PoorRounds >= RoundLimit;

    /// <summary>How far the last poor round's error was above the noise.</summary>
    public double ExcessDb { get; init; }

    /// <summary>The watch after a round with this estimated NMSE, which is so far above what the noise explains.</summary>
    public ErrorWatch After(double estimatedDb, double excessDb, double targetDb) =>
        excessDb > AboveNoiseDb && estimatedDb > targetDb + AboveTargetDb
            ? new(PoorRounds + 1, 0, RoundLimit) { ExcessDb = excessDb }
            : new(0, GoodRounds + 1, GoodRounds >= RoundLimit ? FirstLimit : RoundLimit);

    public ErrorWatch AfterForgetting() => new(0, 0, LimitGrowth * RoundLimit);
}
