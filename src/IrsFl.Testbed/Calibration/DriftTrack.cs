using System.Numerics;
using IrsFl.Testbed.Link;
using IrsFl.Testbed.Modem;
using MathNet.Numerics.Interpolation;
using MathNet.Numerics.Statistics;

namespace IrsFl.Testbed.Calibration;

/// <summary>
/// Each transmitter's phase and delay over time, from soundings of one and the same pattern. What the transmitters undid is added
/// back, so these are the oscillators' own; the phases are less the steady turn of the CFO.
/// </summary>
internal sealed class DriftTrack
{
    private const int LongLag = 4;

    // References are brought closer together to keep the error between them down to this.
    private const double WantedErrorDeg = 2;

    // Beyond this error between references, a blind sweep gives the better model.
    private const double MostErrorDeg = 4;
    private readonly RadioLink _link;
    private readonly Sounding[] _references;
    private readonly Sounding _first;
    private readonly double[] _radiansPerSample;
    private readonly LinearSpline[] _phases;
    private readonly LinearSpline[] _delays;

    /// <param name="soundings">The references, in any order.</param>
    /// <param name="link">What they were sounded on.</param>
    /// <param name="cfosHz">Each transmitter's CFO, to within half a turn from one reference to the next.</param>
    public DriftTrack(IEnumerable<Sounding> soundings, RadioLink link, IEnumerable<double> cfosHz)
    {
        Sounding[] references = [.. soundings.OrderBy(sounding => sounding.Ticks)];
        _references = references;
        _link = link;
        _first = references[0];
        _radiansPerSample = [.. cfosHz.Select(cfoHz => Math.Tau * cfoHz / link.SampleRateHz)];
        TimesS = [.. references.Select(SecondsOf)];
        PhasesRadians = new double[link.TransmitterCount][];
        _phases = new LinearSpline[link.TransmitterCount];
        _delays = new LinearSpline[link.TransmitterCount];
        for (var transmitter = 0; transmitter < link.TransmitterCount; transmitter++)
        {
            var (phases, delays) = (new double[references.Length], new double[references.Length]);
            for (var i = 1; i < phases.Length; i++)
            {
                var fit = Compare(
                    references[i].Transmitters[transmitter].Channel,
                    _first.Transmitters[transmitter].Channel,
                    link.Grid
                );
                var (undoneRadians, undoneSamples) = Undone(references[i], transmitter);
                phases[i] = phases[i - 1] + Math.IEEERemainder(undoneRadians + fit.Sum.Phase - phases[i - 1], Math.Tau);
                delays[i] = undoneSamples + fit.DelaySamples;
            }

            PhasesRadians[transmitter] = phases;
            _phases[transmitter] = LinearSpline.InterpolateSorted(TimesS, phases);
            _delays[transmitter] = LinearSpline.InterpolateSorted(TimesS, delays);
        }
    }

    /// <summary>From the first reference on.</summary>
    public double[] TimesS { get; }

    public double[][] PhasesRadians { get; }

    /// <summary>Each transmitter's mean CFO over the references.</summary>
    public IEnumerable<double> CfosHz =>
        _radiansPerSample.Zip(PhasesRadians, (perSample, phases) =>
            ((perSample * _link.SampleRateHz) + (phases[^1] / TimesS[^1])) / Math.Tau
        );

    public Sounding Last => _references[^1];

    /// <summary>How fast the reference's magnitudes changed, which is the room's doing.</summary>
    public double RoomChangePerS => RoomChange.PerSecond(_references, _link.SampleRateHz);

    // A random walk that is pinned at both ends strays from the line between them by a sixth of its variance.
    private double SquaredErrorDegPerS =>
        Enumerable.Range(0, _phases.Length).Average(index => Math.Pow(Stability(index).WanderDegPerRootS, 2)) / 6;

    /// <summary>Whether phases that behave like this can be interpolated between references that lie so far apart.</summary>
    public bool CanFollow(double betweenReferencesS) => Math.Sqrt(SquaredErrorDegPerS * betweenReferencesS) < MostErrorDeg;

    /// <summary>How many patterns of this length may lie between references before the wander matters.</summary>
    public int PatternsPerReference(double patternS) =>
        (int)Math.Min(short.MaxValue, WantedErrorDeg * WantedErrorDeg / (SquaredErrorDegPerS * patternS)) - 1;

    /// <summary>The phase and delay by which one channel differs from another.</summary>
    public static DelayFit Compare(ReadOnlySpan<Complex> channel, ReadOnlySpan<Complex> reference, OfdmGrid grid)
    {
        var products = new Complex[channel.Length];
        for (var j = 0; j < products.Length; j++)
        {
            products[j] = channel[j] * Complex.Conjugate(reference[j]);
        }

        return DelayFit.Of(products, grid, grid.PrefixSamples / 2.0);
    }

    /// <summary>A sounding's T x N x M channels as they would have been at the first reference.</summary>
    /// <param name="sounding">Any sounding between the first reference and the last.</param>
    /// <param name="followsPhase">When false, only the CFO and the delay are taken out.</param>
    public Complex[] Correct(Sounding sounding, bool followsPhase = true)
    {
        var (channels, width) = (sounding.Channels, _link.CellsPerSymbol);
        for (var transmitter = 0; transmitter < _phases.Length; transmitter++)
        {
            var (undoneRadians, undoneSamples) = Undone(sounding, transmitter);
            var radians = followsPhase ? _phases[transmitter].Interpolate(SecondsOf(sounding)) : 0;
            var delaySamples = _delays[transmitter].Interpolate(SecondsOf(sounding));
            DelayFit.Delay(
                channels.AsSpan(transmitter * width, width),
                _link.Grid,
                undoneSamples - delaySamples,
                Units.Phasor(undoneRadians - radians)
            );
        }

        return channels;
    }

    /// <summary>
    /// Splits the phase's mean squared second difference, six times the jitter's plus twice the wander's over the lag, by two lags.
    /// Second differences do not see what is left of the CFO.
    /// </summary>
    public (double JitterDeg, double WanderDegPerRootS) Stability(int transmitter)
    {
        var phases = PhasesRadians[transmitter];
        var stepS = TimesS.Zip(TimesS.Skip(1), (before, after) => after - before).Median();
        double MeanSquare(int lag)
        {
            // Not across the pause between two trains or scans.
            bool IsUnbroken(int i) => TimesS[i + (2 * lag)] - TimesS[i] < 1.5 * 2 * lag * stepS;
            double ShareOfTime(int i) => (TimesS[i + lag] - TimesS[i]) / (TimesS[i + (2 * lag)] - TimesS[i]);
            double OffTheLine(int i) => double.Lerp(phases[i], phases[i + (2 * lag)], ShareOfTime(i)) - phases[i + lag];
            int[] all = [.. Enumerable.Range(0, Math.Max(0, phases.Length - (2 * lag)))];
            var firsts = all.Any(IsUnbroken) ? all.Where(IsUnbroken) : all;
            return firsts.Select(i => Math.Pow(2 * OffTheLine(i), 2)).DefaultIfEmpty().Average();
        }

        var longLag = Math.Clamp(phases.Length / 4, 1, LongLag);
        var near = MeanSquare(1);
        var wander = longLag > 1 ? Math.Max(0, MeanSquare(longLag) - near) / (2 * stepS * (longLag - 1)) : near / (2 * stepS);
        // Where jitter is a small part, the pilots' halves show it well enough, and the short lag has the most to say of the wander.
        var halvesJitter = _references.Select(sounding => sounding.Transmitters[transmitter].TurnRadians).Variance() / 4;
        if (6 * halvesJitter < near / 4)
        {
            wander = (near - (6 * halvesJitter)) / (2 * stepS);
        }

        var jitter = Math.Max(0, near - (2 * wander * stepS)) / 6;
        return (double.RadiansToDegrees(Math.Sqrt(jitter)), double.RadiansToDegrees(Math.Sqrt(wander)));
    }

    private double SecondsOf(Sounding sounding) => (sounding.Ticks - _first.Ticks) / _link.SampleRateHz;

    // What the transmitter undid in this sounding beyond what it did in the first, and beyond its CFO.
    private (double Radians, double DelaySamples) Undone(Sounding sounding, int transmitter)
    {
        var (now, first) = (sounding.Transmitters[transmitter].Alignment, _first.Transmitters[transmitter].Alignment);
        return (
            now.Radians - first.Radians - (_radiansPerSample[transmitter] * (now.Ticks - first.Ticks)),
            now.DelaySamples - first.DelaySamples - (now.ClockOffsetTicks - first.ClockOffsetTicks)
        );
    }
}
