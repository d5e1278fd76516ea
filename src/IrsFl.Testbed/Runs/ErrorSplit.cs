namespace IrsFl.Testbed.Runs;

internal enum ErrorCause
{
    Noise,
    Misalignment,
    CsiError,
    Rest,
}

/// <summary>One cause's part of a run's NMSE.</summary>
/// <param name="Cause">The rest is what was measured less the server's estimates of the other three.</param>
/// <param name="NmseDb">The NMSE that it alone would give; minus infinity for a rest of which the estimates leave nothing.</param>
/// <param name="Share">Of all parts.</param>
internal sealed record ErrorPart(ErrorCause Cause, double NmseDb, double Share);

internal static class ErrorSplit
{
    /// <summary>The parts over the rounds that have them; none for a run without radios, a vote, or a caller's own scheme.</summary>
    public static ErrorPart[] Of(IEnumerable<RoundRecord> rounds)
    {
        RoundRecord[] split =
        [
            .. rounds.Where(round => round.Access is not null && double.IsFinite(round.KnownNmseDb + round[RoundColumn.NoiseDb])),
        ];
        if (split is [])
        {
            return [];
        }

        double Mean(RoundColumn column) => split.Average(round => Ratio(round[column]));
        double[] estimated = [Mean(RoundColumn.NoiseDb), Mean(RoundColumn.MisalignmentDb), Mean(RoundColumn.CsiErrorDb)];
        double[] parts = [.. estimated, Math.Max(0, split.Average(round => Ratio(round.KnownNmseDb)) - estimated.Sum())];
        return
        [
            .. Enum.GetValues<ErrorCause>().Zip(parts, (cause, part) => new ErrorPart(cause, Units.ToDb(part), part / parts.Sum())),
        ];
    }

    // A part that was nothing has no figure in dB.
    private static double Ratio(double decibels) => double.IsFinite(decibels) ? Units.PowerFromDb(decibels) : 0;
}
