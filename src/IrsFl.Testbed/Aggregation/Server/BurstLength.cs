using IrsFl.Testbed.Link;
using IrsFl.Testbed.Link.Slots;
using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Aggregation.Server;

/// <summary>
/// How long a burst's body may be. Within it, neither the phase nor the sample clock may stray far from a straight line, and
/// the channel must hold.
/// </summary>
internal static class BurstLength
{
    public const int LeastSymbols = 128;
    private const double MostSlipSamples = 2;

    // A node that sends alone has its phase followed through the burst.
    private const int LongerTurns = 4;

    // The turn that an error of the CFO gives the phase must stay well within what the pilots can tell.
    private const double TurnSigmas = 5;

    // What the ageing of the CSI may add to the target, or to the noise if that is higher.
    private const double AgeingShare = 0.003;

    // In steps, so that a slowly changing estimate of the wander does not call for a new block each time.
    private const int StepSymbols = 32;

    public static int BodySymbols(BenchControl control, AggregationSettings settings, Access access)
    {
        var (link, tracks) = (control.Link, control.Link.PresentTracks.ToArray());
        // Pinned at both ends, a random walk keeps a sixth of its variance. That may be a tenth of the target.
        var wanderS = 0.6 * Units.PowerFromDb(settings.TargetNmseDb) / tracks.Max(track => track.Phase.Noise.WanderPerS);
        var byWander = Math.Max(LeastSymbols, wanderS / link.SymbolS) * (access == Access.Turns ? LongerTurns : 1);

        var untilTicks = link.Radios.NowTicks + SlotQueue.HorizonTicks(link);
        var radiansPerS = Math.Sqrt(tracks.Max(track => track.Phase.At(untilTicks).RateVariance));
        var byCfo = Math.Max(LeastSymbols, SenderPilots.MostTurnRadians / (TurnSigmas * radiansPerS) / link.SymbolS);

        var slipPerSymbol = tracks.Max(track => Math.Abs(track.At(track.DelayTicks).DelayPerSample)) * link.Grid.SymbolSamples;

        // With one pass, a burst also ends before its CSI does; but one shorter than the wait before it would save little drift.
        var byCsi = Math.Max(control.Csi.LifeS - link.Lead.SetS, link.Lead.SetS) / link.SymbolS;
        var longest = new[]
        {
            byWander,
            byCfo,
            Math.Max(LeastSymbols, tracks.Min(track => SteadyS(track, control, settings)) / link.SymbolS),
            MostSlipSamples / slipPerSymbol,
            settings.MaxPasses == 1 ? byCsi : double.MaxValue,
        }.Min();
        var symbols = (int)Math.Clamp(longest, 1, settings.MaxBurstSymbols);
        return symbols < LeastSymbols || symbols == settings.MaxBurstSymbols ? symbols : symbols / StepSymbols * StepSymbols;
    }

    // A burst is precoded by the pilots of the last but one, so its CSI is two bursts older than a sounding's would be.
    private static double SteadyS(TransmitterTrack track, BenchControl control, AggregationSettings settings)
    {
        var targetPower = Units.PowerFromDb(settings.TargetNmseDb) * track.CsiPower;
        return track.IsFading ? 0 : AgeingShare * Math.Max(targetPower, control.Csi.NoisePower) / (2 * track.Ageing.PowerPerS);
    }
}
