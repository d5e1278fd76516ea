using IrsFl.Testbed.Aggregation.Schemes;
using IrsFl.Testbed.Link;
using IrsFl.Testbed.Link.Slots;
using IrsFl.Testbed.Modem;
using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Aggregation.Server;

/// <summary>What earlier rounds say of the passes that the next will need.</summary>
/// <param name="Cancellation">
/// The gradients' energy over their mean's. The more they cancel, the more each node's error counts.
/// </param>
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
/// <param name="Turns">The forecast for taking turns, without any sounding.</param>
internal sealed record AccessChoice(Access Access, string Reason, double Passes, AccessChoice.Cost Turns)
{
    // The forecast rests on a rough measure of the phase noise, and may be high by this factor's inverse.
    private const double ForecastLeeway = 0.7;

    /// <summary>Chooses for so many nodes with gradients of this length, on a link that has been sounded.</summary>
    public static AccessChoice For(
        BenchControl control,
        AggregationSettings settings,
        IScheme scheme,
        int nodeCount,
        int gradientLength,
        AccessHistory history
    )
    {
        var (link, length) = (control.Link, gradientLength * DataBlock.ValuesPerEntry(scheme.SentAs));
        int[] pilots = [.. link.PresentTracks.Select(track => PilotedBurst.PilotSymbols(control, track))];
        var turn = PassOf(control, settings, Access.Turns, length, (int)Math.Ceiling(pilots.Average()));
        var turns = Cost.Of(link, turn, nodeCount, passes: 1);
        if (!link.Radios.IsTimed || (link.TransmitterCount == 1 && settings.Access != Access.Together))
        {
            var why =
                link.Radios.IsTimed ? "there is only one transmitter"
                : link.Slips.Failure is not null ? "the radios have no timestamps, and their streams could not be held"
                : "the radios have no timestamps, so their bursts cannot be made to meet";
            return new AccessChoice(Access.Turns, why, double.PositiveInfinity, turns);
        }

        if (scheme.IsSentOnce(settings))
        {
            return settings.Access == Access.Turns
                ? new AccessChoice(Access.Turns, "as aggregation.access says", 1, turns)
                : new AccessChoice(Access.Together, "this scheme is one sum in the air, sent once", 1, turns);
        }

        var forecast = PassesToTarget(LeftByPass(link), Units.PowerFromDb(settings.TargetNmseDb) / history.Cancellation);
        var passes = history.Passes > 0 ? Math.Max(history.Passes, ForecastLeeway * forecast) : forecast;
        var groupCount = (nodeCount + link.TransmitterCount - 1) / link.TransmitterCount;
        var together = Cost.Of(link, PassOf(control, settings, Access.Together, length, pilots.Sum()), groupCount, passes);
        var phaseDeg = double.RadiansToDegrees(Math.Sqrt(PhaseErrorVariance(link)));
        var outlook = Invariant(
            $"With phases that can be predicted to {phaseDeg:F0} degrees, together is forecast to take {passes:F1} passes"
        );
        AccessChoice Choose(Access access, string cause, string advice = "") =>
            new(access, $"{cause}. {outlook}{advice}", passes, turns);
        if (settings.Access is Access.Together or Access.Turns)
        {
            return Choose(settings.Access, "as aggregation.access says");
        }

        if (passes > scheme.PassLimit(settings))
        {
            return Choose(Access.Turns, "together would need more than aggregation.max_passes");
        }

        var (airRatio, clockRatio) = (together.AirTimeS / turns.AirTimeS, together.ClockTimeS / turns.ClockTimeS);
        var (ratio, time) = settings.Access == Access.Fastest ? (clockRatio, "clock time") : (airRatio, "air time");
        if (history.Passes == 0 && ratio >= 1 && ForecastLeeway * ratio < 1)
        {
            return Choose(Access.Together, $"its {time} is forecast to be close enough to that of turns to try");
        }

        var isOtherSooner = (ratio < 1) != (clockRatio < 1);
        return Choose(
            ratio < 1 ? Access.Together : Access.Turns,
            Invariant(
                $"that is forecast to take {100 * Math.Min(ratio, 1 / ratio):F0} % of the {time} of {(ratio < 1 ? "turns" : "sending together")}"
            ),
            isOtherSooner
                ? ". On the clock the other access would be sooner, and aggregation.access = \"fastest\" would choose it"
                : ""
        );
    }

    /// <summary>
    /// The share of the residual that a pass leaves. The weight takes out the receiver's half of the phase error, and of the
    /// nodes' own about as much as two of them have, since the largest residuals count most.
    /// </summary>
    public static double LeftByPass(RadioLink link) =>
        (1 - Math.Exp(-PhaseErrorVariance(link) / 2)) * Math.Pow(1 - (1.0 / link.TransmitterCount), 2);

    private static double PhaseErrorVariance(RadioLink link) =>
        link.PresentTracks.Average(track => track.Phase.Noise.SteadyVariance(link.Lead.TimeS));

    // Passes are whole, which adds a half on average.
    private static double PassesToTarget(double left, double target) =>
        left <= target ? 1 : Math.Min(999, (Math.Log(target) / Math.Log(Math.Min(left, 0.999))) + 0.5);

    // One pass of one group.
    private static (int BurstCount, double AirTimeS) PassOf(
        BenchControl control,
        AggregationSettings settings,
        Access access,
        int length,
        int pilotSymbols
    )
    {
        var link = control.Link;
        var dataSymbols = (int)Math.Ceiling((double)length / (UsableBand.EntriesPerCell * link.Grid.SubcarrierCount));
        var perBurst = DataBlock.DataSymbolsIn(BurstLength.BodySymbols(control, settings, access));
        double BurstS(int symbols) =>
            symbols == 0 ? 0 : SlotQueue.AirTicks(link, DataBlock.SymbolsFor(symbols) + (2 * pilotSymbols)) / link.SampleRateHz;
        return (
            (dataSymbols + perBurst - 1) / perBurst,
            (dataSymbols / perBurst * BurstS(perBurst)) + BurstS(dataSymbols % perBurst)
        );
    }

    internal readonly record struct Cost(double AirTimeS, double ClockTimeS)
    {
        // A pass must wait for the one before it, and other segments fill that wait until the last of them is open.
        public static Cost Of(RadioLink link, (int BurstCount, double AirTimeS) pass, int groupCount, double passes)
        {
            var (burstCount, airTimeS) = (pass.BurstCount * groupCount * passes, pass.AirTimeS * groupCount * passes);
            var waitS = link.Radios.Queue is null
                ? burstCount * link.Lead.TimeS
                : ((1 + (groupCount * (passes - 1))) * link.Lead.TimeS) + (burstCount * link.GapSamples / link.SampleRateHz);
            return new Cost(airTimeS, airTimeS + waitS);
        }
    }
}
