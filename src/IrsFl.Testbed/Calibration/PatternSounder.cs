using IrsFl.Testbed.Link;

namespace IrsFl.Testbed.Calibration;

/// <summary>Shows one pattern after another and sounds each, with pilots long enough for the weakest transmitter.</summary>
internal sealed class PatternSounder(BenchControl control, CancellationToken cancellation)
{
    private const double WantedSnrDb = 15;

    // A fit averages over hundreds of patterns, and each of them pays for longer pilots.
    private const int MostSweepSymbols = 512;

    public int SymbolCount { get; private set; }

    /// <summary>Soundings so far.</summary>
    public int PatternCount { get; private set; }

    /// <summary>Sounds a few unrelated patterns, which shows how long the pilots must be.</summary>
    /// <exception cref="Devices.DeviceFaultException">A transmitter was heard under none of them.</exception>
    public Sounding[] Survey(byte[][] patterns)
    {
        var transmitters = Enumerable.Range(0, control.Link.TransmitterCount).ToArray();
        while (true)
        {
            var soundings = Measure(patterns, _ => true, Observer.Silent);
            var used = soundings[0].SymbolCount;
            var unheard = transmitters.Where(index => !soundings.Any(sounding => sounding.Transmitters[index].IsHeard)).ToArray();
            if (unheard is [])
            {
                var needed = transmitters.Max(index =>
                    control.Sounder.SymbolsNeeded(
                        soundings.Average(sounding => sounding.Transmitters[index].MeanPower),
                        soundings.Average(sounding => sounding.Transmitters[index].ErrorPower),
                        used,
                        WantedSnrDb
                    )
                );
                SymbolCount = Math.Max(SymbolCount, Math.Min(needed, MostSweepSymbols));
                return soundings;
            }

            SymbolCount = used < control.Sounder.MostSymbols
                ? Math.Min(8 * used, control.Sounder.MostSymbols)
                : throw control.Explain("Calibration failed", Sounder.NotHeard(unheard[0]));
        }
    }

    /// <param name="patterns">What to show, in this order.</param>
    /// <param name="isTracked">Whether the tracks learn from the sounding at an index.</param>
    /// <param name="observer">Who is told of the progress.</param>
    public Sounding[] Measure(byte[][] patterns, Func<int, bool> isTracked, Observer observer)
    {
        var soundings = new Sounding[patterns.Length];
        var repeatsLeft = patterns.Length;
        for (var index = 0; index < patterns.Length; index++)
        {
            var lossesBefore = control.PatternLossCount;
            soundings[index] = control.Attempt("Calibration", () => Sound(patterns[index], isTracked(index)), cancellation);
            observer.Progress("calibrating", index + 1, patterns.Length, "");
            if (control.PatternLossCount != lossesBefore && index > 0 && repeatsLeft-- > 0)
            {
                // The board may have restarted during the pattern before.
                index -= 2;
            }
        }

        PatternCount += patterns.Length;
        return soundings;
    }

    private Sounding Sound(byte[] pattern, bool isTracked)
    {
        Sounding Take() =>
            isTracked ? control.Sounder.Sound("calibration", SymbolCount, cancellation) : control.Sounder.Peek("calibration", SymbolCount, cancellation);
        control.Show(pattern, cancellation);
        var sounding = Take();
        // A missing node is in a fade or missed its burst; only a second look tells which.
        return sounding.Transmitters.All(transmitter => transmitter.IsHeard) ? sounding : Take();
    }
}
