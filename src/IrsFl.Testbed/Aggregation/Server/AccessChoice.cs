using IrsFl.Testbed.Link;
using IrsFl.Testbed.Modem;
using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Aggregation.Server;

/// <summary>What earlier rounds say of the passes that the next will need.</summary>
/// <param name="Cancellation">The gradients' energy over their mean's. The more they cancel, the more each node's error counts.</param>
/// <param name="Passes">What a group that sent together needed lately; 0 if none has yet.</param>
internal sealed record AccessHistory(double Cancellation = 1, double Passes = 0)
{
    private const double NewsWeight = 0.15;

    // So that sending together is tried again now and then.
    private const double FadeInTurns = 0.99;

    /// <summary>The history after a round; its passes are 0 if the nodes took turns.</summary>
    public AccessHistory After(double cancellation, double passesTogether)
    {
        var passes = passesTogether > 0 ? double.Lerp(Passes, passesTogether, Passes > 0 ? NewsWeight : 1) : FadeInTurns * Passes;
        return new AccessHistory(double.IsFinite(cancellation) ? cancellation : Cancellation, passes);
    }
}

/// <summary>Whether the nodes send together or take turns, and why.</summary>
/// <param name="Access">Together or turns.</param>
/// <param name="Reason">For people.</param>
/// <param name="Passes">What each group is expected to need together; infinite where they cannot send together.</param>
/// <param name="TurnsAirTimeS">The air time of taking turns, without the sounding that both need.</param>
internal sealed record AccessChoice(Access Access, string Reason, double Passes, double TurnsAirTimeS)
{
    public const int LeastBurstSymbols = 128;
    private const double MostSlipSamples = 2;

    // The forecast rests on a rough measure of the phase noise, and may be high by this factor's inverse.
    private const double ForecastLeeway = 0.7;

    // A node that sends alone has its phase followed through the burst.
    private const int LongerTurns = 4;

    /// <summary>Chooses for so many nodes with gradients of this length, on a link that has been sounded.</summary>
    public static AccessChoice For(
        RadioLink link,
        AggregationSettings settings,
        int nodeCount,
        int length,
        double noisePower,
        AccessHistory history
    )
    {
        int[] slots = [.. link.Tracks.Select(track => PilotedBurst.SlotSymbols(track, noisePower))];
        var turnsS = nodeCount * AirTimeS(link, settings, Access.Turns, length, (int)Math.Ceiling(slots.Average()));
        if (!link.Radios.IsTimed || (link.TransmitterCount == 1 && settings.Access != Access.Together))
        {
            var why = link.Radios.IsTimed
                ? "there is only one transmitter"
                : "the radios have no timestamps, so their bursts cannot be made to meet";
            return new AccessChoice(Access.Turns, why, double.PositiveInfinity, turnsS);
        }

        var forecast = PassesToTarget(LeftByPass(link), Units.PowerFromDb(settings.TargetNmseDb) / history.Cancellation);
        var passes = history.Passes > 0 ? Math.Max(history.Passes, ForecastLeeway * forecast) : forecast;
        var groupCount = (nodeCount + link.TransmitterCount - 1) / link.TransmitterCount;
        var togetherS = groupCount * passes * AirTimeS(link, settings, Access.Together, length, slots.Sum());
        var phases = Invariant(
            $"phases can be predicted to {double.RadiansToDegrees(Math.Sqrt(PhaseErrorVariance(link))):F0} degrees over the lead time"
        );
        var costs = Invariant(
            $"together takes about {passes:F1} passes and {togetherS * 1e3:F1} ms of air time, turns {turnsS * 1e3:F1} ms"
        );
        if (settings.Access != Access.Best)
        {
            return new AccessChoice(settings.Access, $"as aggregation.access says ({phases}; {costs})", passes, turnsS);
        }

        if (passes > settings.MaxPasses)
        {
            return new AccessChoice(
                Access.Turns,
                $"{phases}, so together would need more than aggregation.max_passes",
                passes,
                turnsS
            );
        }

        var isWorthTrying = history.Passes == 0 && togetherS >= turnsS && ForecastLeeway * togetherS < turnsS;
        var access = togetherS < turnsS || isWorthTrying ? Access.Together : Access.Turns;
        return new AccessChoice(
            access,
            $"{phases}; {costs}{(isWorthTrying ? ", which is close enough to try" : "")}",
            passes,
            turnsS
        );
    }

    /// <summary>The longest body. Within it, neither the phase nor the sample clock may stray far from a straight line.</summary>
    public static int BurstSymbols(RadioLink link, AggregationSettings settings, Access access)
    {
        // Pinned at both ends, a random walk keeps a sixth of its variance. That may be a tenth of the target.
        var wanderS = 0.6 * Units.PowerFromDb(settings.TargetNmseDb) / link.Tracks.Max(track => track.Phase.Noise.WanderPerS);
        var byWander = Math.Max(LeastBurstSymbols, wanderS / link.SymbolS) * (access == Access.Turns ? LongerTurns : 1);
        var slipPerSymbol =
            link.Tracks.Max(track => Math.Abs(track.At(track.DelayTicks).DelayPerSample)) * link.Grid.SymbolSamples;
        return (int)Math.Clamp(Math.Min(byWander, MostSlipSamples / slipPerSymbol), 1, settings.MaxBurstSymbols);
    }

    /// <summary>
    /// The share of what is owed that a pass leaves. The weight takes out the receiver's half of the phase error, and of the
    /// nodes' own about as much as two of them have, since those that owe most count most.
    /// </summary>
    public static double LeftByPass(RadioLink link) =>
        (1 - Math.Exp(-PhaseErrorVariance(link) / 2)) * Math.Pow(1 - (1.0 / link.TransmitterCount), 2);

    private static double PhaseErrorVariance(RadioLink link) =>
        link.Tracks.Average(track => track.Phase.Noise.SteadyVariance(link.GrownLeadTimeS));

    // Passes are whole, which adds a half on average.
    private static double PassesToTarget(double left, double target) =>
        left <= target ? 1 : Math.Min(999, (Math.Log(target) / Math.Log(Math.Min(left, 0.999))) + 0.5);

    private static double AirTimeS(RadioLink link, AggregationSettings settings, Access access, int length, int slotSymbols)
    {
        var dataSymbols = (int)Math.Ceiling((double)length / (UsableBand.EntriesPerCell * link.Grid.SubcarrierCount));
        var perBurst = DataBlock.DataSymbolsIn(BurstSymbols(link, settings, access));
        double BurstS(int symbols) => symbols == 0 ? 0 : link.DurationS(DataBlock.SymbolsFor(symbols) + (2 * slotSymbols));
        return (dataSymbols / perBurst * BurstS(perBurst)) + BurstS(dataSymbols % perBurst);
    }
}
