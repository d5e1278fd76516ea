using IrsFl.Testbed.Link;
using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Calibration;

/// <summary>The Hadamard sweep, for phases that last from one pattern to the next. A reference pattern in between shows their drift.</summary>
internal sealed class CoherentSweep(BenchControl control, SweepDesign design, CalibrationSettings settings, PatternSounder sounder)
{
    private const int MinReferences = 16;
    private const int TrialSoundings = 16;

    // Beyond this error between references, a blind sweep gives the better model.
    private const double MostDriftErrorDeg = 4;

    /// <summary>Drift is read from the reference, so no node may be in a fade there.</summary>
    public static byte[] ChooseReference(byte[][] candidates, Sounding[] soundings)
    {
        double[] typical = [.. soundings[0].Transmitters.Select((_, index) => soundings.Average(sounding => sounding.Transmitters[index].MeanPower))];
        double Weakest(Sounding sounding) => sounding.Transmitters.Zip(typical, (sounded, power) => sounded.MeanPower / power).Min();
        return candidates.Zip(soundings).MaxBy(pair => Weakest(pair.Second)).First;
    }

    /// <summary>Watches the reference for a while, which also lets the tracks settle.</summary>
    public DriftTrack Watch(byte[] reference)
    {
        var soundings = sounder.Measure([.. Enumerable.Repeat(reference, TrialSoundings)], _ => true, Observer.Silent);
        return new DriftTrack(soundings, control.Link, control.Link.Tracks.Select(track => track.CfoHz));
    }

    /// <summary>Whether phases that behave like this can be interpolated between references, when a pattern takes so long.</summary>
    public bool CanFollow(DriftTrack trial, double patternS)
    {
        var wander = Enumerable.Range(0, control.Link.TransmitterCount).Average(index => Math.Pow(trial.Stability(index).WanderDegPerRootS, 2));
        // A random walk that is pinned at both ends strays from the line between them by a sixth of its variance.
        return Math.Sqrt(wander * (Every(design.PatternCount) + 1) * patternS / 6) < MostDriftErrorDeg;
    }

    /// <summary>References lie too far apart to tell the CFOs, so those come from the trial.</summary>
    public SweepResult Run(byte[] reference, DriftTrack trial, byte[][] unfitted)
    {
        byte[][] patterns = [.. Enumerable.Range(0, design.PatternCount).Select(design.Pattern), .. unfitted];
        var every = Every(patterns.Length);
        byte[][] sequence = [reference, .. patterns.Chunk(every).SelectMany(run => run.Append(reference))];
        bool IsReference(int index) => index % (every + 1) == 0 || index == sequence.Length - 1;
        var soundings = sounder.Measure(sequence, IsReference, control.Observer);
        var drift = new DriftTrack([.. soundings.Where((_, index) => IsReference(index))], control.Link, trial.CfosHz);
        Sounding[] measured = [.. soundings.Where((_, index) => !IsReference(index))];
        var fitted = measured[..design.PatternCount];
        var model = design.Fit([.. fitted.Select(sounding => drift.Correct(sounding, settings.DriftCorrection))], control.Link.TransmitterCount);
        return new SweepResult(model, fitted, [.. measured[design.PatternCount..].Select(sounding => drift.Correct(sounding))], design.PatternCount, drift);
    }

    private int Every(int patternCount) => Math.Clamp(patternCount / MinReferences, 1, settings.ReferenceEvery);
}
