using MathNet.Numerics.Statistics;

namespace IrsFl.Testbed.Link;

/// <summary>When a scan's steps came, in payload symbols.</summary>
internal readonly record struct StepTiming(double FirstSymbol, double SymbolsPerStep)
{
    public double SymbolOf(int step) => FirstSymbol + (step * SymbolsPerStep);
}

/// <summary>
/// Finds the steps of a board that switches on its own clock, from how much the pilots change. Their rhythm gives the board's
/// rate and the steps' place to within whole steps; the lead-in, and the calm before and after, tell which step is the first.
/// </summary>
internal sealed class StepFinder
{
    /// <summary>How far the board's clock may differ from the radios'.</summary>
    public const double ClockTolerance = 0.01;

    // By so many steps that switch, or do not, as they should, the best count must lead the next.
    private const double LeastLead = 2.5;
    private const double SureSwitchShare = 0.7;
    private const double CoarseSymbols = 2;
    private const double FineSymbols = 0.25;
    private readonly int _lagSymbols;
    private readonly bool[] _switches;
    private readonly double[] _cumulative;

    /// <param name="changes">Each symbol's distance from an earlier one.</param>
    /// <param name="lagSymbols">How much earlier. A switch so shows in that many symbols after it.</param>
    /// <param name="switches">Whether each step changes the pattern; of the first that is not known.</param>
    public StepFinder(double[] changes, int lagSymbols, bool[] switches)
    {
        _lagSymbols = lagSymbols;
        _switches = switches;
        // Capped at what a typical switch does, so that an interferer's packet counts for little.
        var switchingShare = (double)switches.Count(does => does) * lagSymbols / changes.Length;
        var cap = changes.Quantile(1 - (switchingShare / 2));
        var calm = changes.Quantile((1 - switchingShare) / 2);
        _cumulative = new double[changes.Length + 1];
        for (var symbol = lagSymbols; symbol < changes.Length; symbol++)
        {
            _cumulative[symbol + 1] = _cumulative[symbol] + Math.Min(changes[symbol], cap) - calm;
        }
    }

    private int SymbolCount => _cumulative.Length - 1;

    /// <summary>Null if the steps do not stand out from the noise.</summary>
    /// <param name="nominalSymbolsPerStep">The dwell, if the board's clock were the radios'.</param>
    public StepTiming? Find(double nominalSymbolsPerStep)
    {
        // A rhythm is placed by a beat in the middle, so that an error in its rate moves both ends alike.
        var beatsToEnd = SymbolCount / nominalSymbolsPerStep / 2;
        var nominal = new StepTiming(SymbolCount / 2.0, nominalSymbolsPerStep);
        var coarse = BestNear(
            nominal,
            nominalSymbolsPerStep / 2,
            ClockTolerance * nominalSymbolsPerStep,
            CoarseSymbols,
            beatsToEnd
        );
        var rateRange = Math.Min(ClockTolerance * nominalSymbolsPerStep, CoarseSymbols / beatsToEnd);
        var fine = BestNear(coarse, CoarseSymbols, rateRange, FineSymbols, beatsToEnd);
        var beats = FromTheStart(fine);
        return FirstStep(beats) is { } first ? beats with { FirstSymbol = beats.SymbolOf(first) } : null;
    }

    private static StepTiming FromTheStart(StepTiming rhythm) =>
        rhythm with
        {
            FirstSymbol = rhythm.FirstSymbol % rhythm.SymbolsPerStep,
        };

    private StepTiming BestNear(
        StepTiming centre,
        double placeRange,
        double rateRange,
        double resolutionSymbols,
        double beatsToEnd
    )
    {
        var placeSteps = (int)Math.Ceiling(placeRange / resolutionSymbols);
        var rateSteps = (int)Math.Ceiling(rateRange * beatsToEnd / resolutionSymbols);
        var candidates =
            from rate in Enumerable.Range(-rateSteps, (2 * rateSteps) + 1)
            from place in Enumerable.Range(-placeSteps, (2 * placeSteps) + 1)
            select new StepTiming(
                centre.FirstSymbol + (place * resolutionSymbols),
                centre.SymbolsPerStep + (rateRange * rate / rateSteps)
            );
        return candidates.MaxBy(rhythm => Strengths(FromTheStart(rhythm)).Sum());
    }

    // How much the pilots changed at each beat.
    private double[] Strengths(StepTiming beats)
    {
        var strengths = new double[(int)((SymbolCount - _lagSymbols - 1 - beats.FirstSymbol) / beats.SymbolsPerStep) + 1];
        for (var beat = 0; beat < strengths.Length; beat++)
        {
            var symbol = beats.SymbolOf(beat);
            strengths[beat] = CumulativeAt(symbol + _lagSymbols) - CumulativeAt(symbol);
        }

        return strengths;
    }

    private double CumulativeAt(double symbol)
    {
        var whole = (int)symbol;
        return _cumulative[whole] + ((symbol - whole) * (_cumulative[whole + 1] - _cumulative[whole]));
    }

    private int? FirstStep(StepTiming beats)
    {
        var strengths = Strengths(beats);
        var typical = strengths.OrderDescending().Take(_switches.Count(does => does)).Median();
        var between = Strengths(FromTheStart(beats with { FirstSymbol = beats.FirstSymbol + (beats.SymbolsPerStep / 2) }));
        if (strengths.Length < _switches.Length || !(typical > 4 * between.Select(Math.Abs).Median()))
        {
            return null;
        }

        // From -1/2 for a beat at which nothing switched to 1/2 for one at which something surely did.
        double[] votes = [.. strengths.Select(strength => Math.Clamp(strength / (SureSwitchShare * typical), 0, 1) - 0.5)];
        double Agreement(int first)
        {
            var sum = 0.0;
            foreach (var (beat, vote) in votes.Index())
            {
                var isSwitch = _switches.ElementAtOrDefault(beat - first);
                sum += beat == first ? 0 : vote * (isSwitch ? 1 : -1);
            }

            return sum;
        }

        var ranked = Enumerable
            .Range(0, votes.Length - _switches.Length + 1)
            .Select(first => (First: first, Agreement: Agreement(first)))
            .OrderByDescending(candidate => candidate.Agreement)
            .ToArray();
        return ranked is [var best, var next, ..] && best.Agreement - next.Agreement >= LeastLead ? ranked[0].First : null;
    }
}
