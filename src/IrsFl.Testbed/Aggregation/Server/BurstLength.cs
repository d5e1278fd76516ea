using IrsFl.Testbed.Link;
using IrsFl.Testbed.Link.Slots;
using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Aggregation.Server;

/// <summary>
/// How long a burst's body may be. Within it, neither the phase nor the sample clock may stray far from a straight line.
/// </summary>
internal static class BurstLength
{
    public const int LeastSymbols = 128;
    private const double MostSlipSamples = 2;

    // A node that sends alone has its phase followed through the burst.
    private const int LongerTurns = 4;

    // The turn that an error of the CFO gives the phase must stay well within what the pilots can tell.
    private const double TurnSigmas = 5;

    // In steps, so that a slowly changing estimate of the wander does not call for a new block each time.
    private const int StepSymbols = 32;

    public static int BodySymbols(BenchControl control, AggregationSettings settings, Access access)
    {
        var link = control.Link;
        // Pinned at both ends, a random walk keeps a sixth of its variance. That may be a tenth of the target.
        var wanderS = 0.6 * Units.PowerFromDb(settings.TargetNmseDb) / link.Tracks.Max(track => track.Phase.Noise.WanderPerS);
        var byWander = Math.Max(LeastSymbols, wanderS / link.SymbolS) * (access == Access.Turns ? LongerTurns : 1);

        var untilTicks = link.Radios.NowTicks + SlotQueue.HorizonTicks(link);
        var radiansPerS = Math.Sqrt(link.Tracks.Max(track => track.Phase.At(untilTicks).RateVariance));
        var byCfo = Math.Max(LeastSymbols, SenderPilots.MostTurnRadians / (TurnSigmas * radiansPerS) / link.SymbolS);

        var slipPerSymbol = link.Tracks.Max(track => Math.Abs(track.At(track.DelayTicks).DelayPerSample)) * link.Grid.SymbolSamples;

        // With one pass, a burst also ends before its CSI does; but one shorter than the wait before it would save little drift.
        var byCsi = Math.Max(control.Csi.LifeS - link.Lead.SetS, link.Lead.SetS) / link.SymbolS;
        var longest = new[]
        {
            byWander,
            byCfo,
            MostSlipSamples / slipPerSymbol,
            settings.MaxPasses == 1 ? byCsi : double.MaxValue,
        }.Min();
        var symbols = (int)Math.Clamp(longest, 1, settings.MaxBurstSymbols);
        return symbols < LeastSymbols || symbols == settings.MaxBurstSymbols ? symbols : symbols / StepSymbols * StepSymbols;
    }
}
