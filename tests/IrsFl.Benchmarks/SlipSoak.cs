using IrsFl.TestSupport;

namespace IrsFl.Benchmarks;

/// <summary>10,000 small rounds on streams that slip, against as many on streams that do not.</summary>
internal static class SlipSoak
{
    private const int RoundCount = 10_000;
    private const int Length = 2_000;

    /// <summary>False if a slip reached a mean.</summary>
    public static bool Run(string[] settings)
    {
        var rounds = SlipTrial.Run(RoundCount, Length, settings);
        var steady = SlipTrial.Run(RoundCount, Length, [.. settings, "simulation.slip_every_s=1e9"]);
        var slips = rounds.SelectMany(round => round.Slips).CountBy(slip => slip.Radio).OrderBy(radio => radio.Key);
        var costsS = SlipTrial.CostsS(rounds);
        Rounds.Print($"in {rounds.Sum(round => round.ClockTimeS):F0} s, slips were found: {string.Join(", ", slips)}");
        Rounds.Print($"  without slips, {steady.Sum(round => round.Slips.Length)} were found");
        Rounds.Print($"a slip cost {costsS.Average():F3} s in the mean, and {costsS.Max():F3} s at most");
        Rounds.Print($"  {costsS.Count(costS => costS >= 0.2)} of {costsS.Length} rounds with slips paid 0.2 s or more for each");
        Rounds.Print(
            $"the worst NMSE is {rounds.Max(round => round.NmseDb):F1} dB, and {steady.Max(round => round.NmseDb):F1} dB without slips"
        );
        Rounds.Print(
            $"other faults: {rounds.Sum(round => round.Warnings.Length)}, and {steady.Sum(round => round.Warnings.Length)} without slips"
        );

        // Passes end at -20 dB. A tenth of a burst without one of its four nodes would leave -16 dB.
        return rounds.All(round => round.NmseDb < -18);
    }
}
