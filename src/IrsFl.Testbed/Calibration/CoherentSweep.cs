using IrsFl.Testbed.Link;
using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Calibration;

/// <summary>The Hadamard sweep, for phases that last from one pattern to the next. A reference pattern in between shows their drift.</summary>
internal sealed class CoherentSweep(
    BenchControl control,
    SweepDesign design,
    CalibrationSettings settings,
    PatternSounder sounder
)
{
    private const int MinReferences = 16;
    private const int TrialSoundings = 16;
    private const int FewestPatternsPerReference = 4;

    // A short trial may miss some of the wander, and sees little of a CFO's drift.
    private const double LongestBetweenReferencesS = 0.35;

    /// <summary>Drift is read from the reference, so no node may be in a fade there.</summary>
    public static byte[] ChooseReference(byte[][] candidates, Sounding[] soundings)
    {
        double[] typical =
        [
            .. soundings[0]
                .Transmitters.Select((_, index) => soundings.Average(sounding => sounding.Transmitters[index].MeanPower)),
        ];
        double Weakest(Sounding sounding) =>
            sounding.Transmitters.Zip(typical, (sounded, power) => sounded.MeanPower / power).Min();
        return candidates.Zip(soundings).MaxBy(pair => Weakest(pair.Second)).First;
    }

    /// <summary>Watches the reference for a while, which also lets the tracks settle.</summary>
    public DriftTrack Watch(byte[] reference)
    {
        var soundings = sounder.Measure([.. Enumerable.Repeat(reference, TrialSoundings)], _ => true, Observer.Silent);
        return new DriftTrack(soundings, control.Link, control.Link.Tracks.Select(track => track.CfoHz));
    }

    /// <summary>Whether phases that behave like this can be interpolated between references.</summary>
    public bool CanFollow(DriftTrack trial) => trial.CanFollow((Every(trial) + 1) * sounder.PatternS);

    /// <summary>References lie too far apart to tell the CFOs, so those come from the trial.</summary>
    public SweepResult Run(byte[] reference, DriftTrack trial, byte[][] checks)
    {
        byte[][] patterns =
        [
            .. Enumerable.Range(0, design.PatternCount).Select(design.Pattern),
            .. checks,
            new byte[reference.Length],
        ];
        var every = Every(trial);
        byte[][] sequence = [.. patterns.Chunk(every).SelectMany(run => run.Append(reference))];
        bool IsReference(int index) => index % (every + 1) == every || index == sequence.Length - 1;
        var soundings = sounder.Measure(sequence, IsReference, control.Observer);
        Sounding[] measured = [.. soundings.Where((_, index) => !IsReference(index))];
        List<Sounding> references = [trial.Last, .. soundings.Where((_, index) => IsReference(index))];
        if (measured.Max(sounding => sounding.Ticks) > references.Max(sounding => sounding.Ticks))
        {
            // A pattern was repeated after the last reference.
            references.AddRange(sounder.Measure([reference], _ => true, Observer.Silent));
        }

        var drift = new DriftTrack(references, control.Link, trial.CfosHz);
        var fitted = measured[..design.PatternCount];
        var model = design.Fit(
            [.. fitted.Select(sounding => drift.Correct(sounding, settings.DriftCorrection))],
            control.Link.TransmitterCount,
            control.Link.AntennaCount
        );
        return new SweepResult(SweepKind.Coherent, model, fitted, design.PatternCount, drift)
        {
            Checks =
            [
                .. checks.Zip(measured[design.PatternCount..], (pattern, sounding) =>
                    new MeasuredPattern(pattern, drift.Correct(sounding))
                ),
            ],
            StateZero = measured[^1].Unbiased(drift.Correct(measured[^1]), design.Predict(model, patterns[^1])),
        };
    }

    private int Every(DriftTrack trial)
    {
        var inTime = (int)(LongestBetweenReferencesS / sounder.PatternS) - 1;
        var affordable = Math.Max(FewestPatternsPerReference, Math.Min(inTime, trial.PatternsPerReference(sounder.PatternS)));
        return Math.Clamp(
            (design.PatternCount + settings.CheckPatterns) / MinReferences,
            1,
            settings.ReferenceEvery ?? affordable
        );
    }
}
