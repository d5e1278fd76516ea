using IrsFl.Testbed.Calibration;
using IrsFl.Testbed.Link;
using IrsFl.Testbed.Link.Probing;
using IrsFl.Testbed.Settings;
using MathNet.Numerics.Statistics;

namespace IrsFl.Testbed.Diagnostics;

/// <summary>
/// The doctor's checks that need the air: each node's time, carrier, phase and SNR, the levels, and the surface's effect.
/// </summary>
internal sealed class AirChecks(BenchControl control, BenchSettings bench, Action<Finding> report, CancellationToken cancellation)
{
    private const int SurveyPatterns = 16;
    private const int TimedSoundings = 128;
    private const int UntimedSoundings = 16;
    private const double LeastSurfaceEffectDb = 10;

    // Unlike USRPs on one reference drift apart by about a hertz, since their synthesisers have unlike steps.
    private const double LockedCfoHz = 20;
    private const double LockedWanderDegPerRootS = 30;
    private readonly RadioLink _link = control.Link;

    /// <summary>False if a node is missing, so that the later checks were left out.</summary>
    public bool Examine() => control.WithFallback(ExamineAll);

    private bool ExamineAll()
    {
        if (_link.Slips.Warning is { } fallback)
        {
            report(new Finding(Verdict.Warn, "streams", $"{fallback} The checks start again, in turns."));
        }

        control.AcquireWithRetries(cancellation);
        var probes = control.Csi.Probes;
        // Before any node is blamed, since streams that cannot be held tear the probes too.
        if (_link.Radios.MaySlip)
        {
            report(StreamChecks.Examine(control, cancellation));
        }

        var typicalDelay = probes.Where(probe => probe.IsHeard).Select(probe => probe.DelaySamples).DefaultIfEmpty().Median();
        Array.ForEach(probes, probe => ExamineTime(probe, typicalDelay));
        if (!probes.All(probe => probe.IsHeard))
        {
            var remedy = probes.Any(probe => probe.IsHeard)
                ? "Mend the nodes above"
                : "No node is heard, so check the receiver's antennas and ports first";
            report(new Finding(Verdict.Warn, "phase and surface", $"not checked. {remedy}, and run the doctor again."));
            return false;
        }

        ExamineGainsAndTurnOn();
        var random = new SeededRandom(0, "doctor");
        byte[] RandomPattern() =>
            [
                .. Enumerable
                    .Range(0, control.Board?.ElementCount ?? 0)
                    .Select(_ => (byte)random.NextIndex(control.Board!.StateCount)),
            ];
        byte[][] patterns = [.. Enumerable.Range(0, SurveyPatterns).Select(_ => RandomPattern())];
        var sounder = new PatternSounder(control, cancellation);
        var survey = sounder.Survey(patterns);
        var steady = CoherentSweep.ChooseReference(patterns, survey);
        var atRest = sounder.Measure(
            [.. Enumerable.Repeat(steady, _link.Radios.IsTimed ? TimedSoundings : UntimedSoundings)],
            _ => true,
            Observer.Silent
        );
        foreach (var (transmitter, track) in _link.Tracks.Index())
        {
            ExamineOscillator(transmitter, track);
        }

        var levels = new LevelChecks(_link, bench, survey, report);
        levels.Examine();
        if (control.Board is not null)
        {
            ExamineSurface(survey, atRest);
        }

        var forecast = new Forecast(control, bench, report, cancellation);
        forecast.ExamineLeadTime();
        forecast.Predict(levels.Snrs);
        return true;
    }

    private void ExamineTime(Probe probe, double typicalDelay)
    {
        var check = Invariant($"node {probe.Transmitter} time");
        var delayMs = probe.DelaySamples / _link.SampleRateHz * 1e3;
        if (probe.Finding() is { } finding)
        {
            var remedy = double.IsNaN(probe.GarbledStretch)
                ? "Check its antenna and its gain."
                : "Choose a radio.sample_rate_hz that every radio really has.";
            report(new Finding(Verdict.Fail, check, $"{finding}. {remedy}"));
        }
        else if (!_link.Radios.IsTimed)
        {
            report(
                new Finding(Verdict.Pass, check, Invariant($"has no timestamps; its burst came {delayMs:F1} ms after its start"))
            );
        }
        else if (!_link.Radios.SharesClock)
        {
            var clock = _link.Radios.MaySlip ? "is timed by a count of samples" : "has its own clock";
            report(new Finding(Verdict.Pass, check, Invariant($"{clock}; found {delayMs:+0.000;-0.000} ms from where it reads")));
        }
        else
        {
            var isApart = Math.Abs(probe.DelaySamples - typicalDelay) > _link.Grid.SymbolSamples;
            var advice = isApart ? ", far from the others. That is tracked; if the radios are alike, check its PPS." : "";
            report(
                new Finding(
                    isApart ? Verdict.Warn : Verdict.Pass,
                    check,
                    Invariant($"arrives at sample {probe.DelaySamples:+0.0;-0.0}{advice}")
                )
            );
        }
    }

    private void ExamineGainsAndTurnOn()
    {
        if (GainControl.Describe(_link.Radios) is { } changes)
        {
            var advice = "Every run will do the same, unless the bench file's own gains do it.";
            report(new Finding(Verdict.Warn, "gain control", $"{changes}. {advice}"));
        }

        if (_link.TurnOnSamples > 0)
        {
            var turnOnUs = _link.TurnOnSamples / _link.SampleRateHz * 1e6;
            report(
                new Finding(Verdict.Pass, "turn-on", Invariant($"slow, so each transmission begins with {turnOnUs:F0} us of zeros"))
            );
        }
    }

    private void ExamineOscillator(int transmitter, TransmitterTrack track)
    {
        var ppm = track.CfoHz / track.CarrierHz * 1e6;
        var isOffReference = _link.Radios.SharesClock && Math.Abs(track.CfoHz) > LockedCfoHz;
        report(
            new Finding(
                isOffReference ? Verdict.Warn : Verdict.Pass,
                Invariant($"node {transmitter} carrier"),
                Invariant($"CFO {track.CfoHz:0.0;-0.0;0.0} Hz ({ppm:0.000;-0.000;0.000} ppm)")
                    + (isOffReference ? ". That is tracked, but it cannot be on the shared 10 MHz reference: check the cable." : "")
            )
        );

        var noise = control.Csi.PhaseNoiseOf(transmitter);
        var isRestless = _link.Radios.SharesClock && noise.WanderDegPerRootS > LockedWanderDegPerRootS;
        var walks = Invariant($", wander {noise.WanderDegPerRootS:F1} deg and drift {noise.DriftHzPerRootS:F2} Hz per root second");
        report(
            new Finding(
                isRestless ? Verdict.Warn : Verdict.Pass,
                Invariant($"node {transmitter} phase"),
                Invariant($"jitter {noise.JitterDeg:F1} deg")
                    + (_link.Radios.IsTimed ? walks : "")
                    + (isRestless ? ". That is much for a shared reference: let it warm up, and fix cables and antennas." : "")
            )
        );
    }

    private void ExamineSurface(Sounding[] survey, Sounding[] atRest)
    {
        var change = survey.Zip(survey.Skip(1), Change).Average();
        var changeAtRest = atRest.TakeLast(SurveyPatterns).Zip(atRest.TakeLast(SurveyPatterns - 1), Change).Average();
        var text = Invariant(
            $"a new pattern changes the channels by {Units.ToDb(change):F1} dB, against {Units.ToDb(changeAtRest):F1} dB at rest"
        );
        if (SurfaceShare.Warning(SurfaceShare.Of(survey, control.Board!.ElementCount).Cast<double?>()) is { } leakage)
        {
            report(new Finding(Verdict.Warn, "leakage", leakage));
        }

        if (Units.ToDb(change / changeAtRest) > LeastSurfaceEffectDb)
        {
            report(new Finding(Verdict.Pass, "surface", text));
        }
        else if (Units.ToDb(changeAtRest) > -2 * LeastSurfaceEffectDb)
        {
            report(
                new Finding(Verdict.Warn, "surface", $"{text}. The links are too weak or restless to tell; mend the SNR first.")
            );
        }
        else
        {
            report(
                new Finding(
                    Verdict.Fail,
                    "surface",
                    $"{text}. Check the board's supply, that the antennas face it, that the carrier is in its band, and for leakage."
                )
            );
        }
    }

    // Each node's own phase and delay are left out: they drift whatever the surface does.
    private double Change(Sounding before, Sounding after)
    {
        var alike = before.Transmitters.Zip(after.Transmitters, (first, second) =>
            DriftTrack.Compare(first.Channel, second.Channel, _link.Grid).Sum.Magnitude
        );
        return 1 - (2 * alike.Sum() / (Units.Energy(before.Channels) + Units.Energy(after.Channels)));
    }
}
