using IrsFl.Testbed.Calibration;
using IrsFl.Testbed.Link;
using IrsFl.Testbed.Settings;
using MathNet.Numerics.Statistics;

namespace IrsFl.Testbed.Diagnostics;

/// <summary>The doctor's checks that need the air: each node's time, frequency and phase, clipping, and the surface's effect.</summary>
internal sealed class AirChecks(BenchControl control, RadioSettings radio, Action<Finding> report, CancellationToken cancellation)
{
    private const int StabilitySoundings = 48;
    private const int SurfacePatterns = 6;
    private const double HighPeakDbfs = -6;
    private const double LeastSurfaceEffectDb = 10;
    private readonly RadioLink _link = control.Link;

    /// <summary>False if the nodes are too far off for the later checks.</summary>
    public bool Examine()
    {
        var probes = Enumerable
            .Range(0, _link.NodeCount)
            .Select(node => control.Attempt("The probe", () => NodeProbe.Take(_link, node, cancellation), cancellation))
            .ToArray();
        var typicalDelay = (int)
            probes.Where(probe => probe.IsHeard).Select(probe => (double)probe.DelaySamples).DefaultIfEmpty().Median();
        Array.ForEach(probes, probe => ExamineNode(probe, typicalDelay));
        if (probes.Any(probe => probe.Finding(_link.Grid) is not null))
        {
            report(
                new Finding(Verdict.Warn, "phase and surface", "not checked. Mend the nodes above, and run the doctor again.")
            );
            return false;
        }

        Sounding[] soundings = [.. Enumerable.Range(0, StabilitySoundings).Select(_ => Sound())];
        ExamineLevels(soundings.Max(sounding => sounding.PeakDbfs));
        var drift = new DriftTrack(soundings, _link);
        for (var node = 0; node < _link.NodeCount; node++)
        {
            // What the phase does between a sounding and its data.
            var (jitterDeg, wander) = drift.Stability(node);
            var errorDeg = Math.Sqrt((2 * jitterDeg * jitterDeg) + (wander * wander * _link.LeadTimeS));
            var verdict = (double.DegreesToRadians(errorDeg) / control.ToleranceRadians) switch
            {
                < 0.4 => Verdict.Pass,
                < 1 => Verdict.Warn,
                _ => Verdict.Fail,
            };
            var driftHz = drift.PhasesRadians[node][^1] / Math.Tau / (drift.TimesS[^1] - drift.TimesS[0]);
            report(
                new Finding(
                    verdict,
                    Invariant($"node {node} phase"),
                    Invariant(
                        $"jitter {jitterDeg:F1} deg, wander {wander:F1} deg per root second, drift {driftHz:0.00;-0.00;0.00} Hz"
                    )
                        + (
                            verdict == Verdict.Pass
                                ? ""
                                : ". Check its 10 MHz reference, let it warm up, fix cables and antennas, and shorten radio.lead_time_s."
                        )
                )
            );
        }

        if (control.Board is not null)
        {
            ExamineSurface(Change(soundings[^2], soundings[^1]));
        }

        return true;
    }

    private Sounding Sound() => control.Attempt("The sounding", () => control.Sound("doctor", cancellation), cancellation);

    private void ExamineNode(NodeProbe probe, int typicalDelay)
    {
        var name = Invariant($"node {probe.Node}");
        if (!probe.IsHeard)
        {
            report(new Finding(Verdict.Fail, $"{name} time", "not heard. Check its antenna, its gain and the PPS."));
            return;
        }

        var remedy = (probe with { DelaySamples = probe.DelaySamples - typicalDelay }).IsOnTime(_link.Grid)
            ? Invariant($"Set radio.timing_offset_samples = {radio.TimingOffsetSamples + typicalDelay}.")
            : Invariant($"Check its PPS, or add {probe.DelaySamples - typicalDelay} to its entry of nodes.delay_samples.");
        var isOnTime = probe.IsOnTime(_link.Grid);
        report(
            new Finding(
                isOnTime ? Verdict.Pass : Verdict.Fail,
                $"{name} time",
                Invariant($"arrives at sample {probe.DelaySamples:+0;-0;0}") + (isOnTime ? "" : $". {remedy}")
            )
        );
        report(
            new Finding(
                probe.HasCarrierOffset ? Verdict.Fail : Verdict.Pass,
                $"{name} carrier",
                Invariant($"offset {probe.CarrierOffsetHz:0;-0;0} +/- {Math.Ceiling(2 * probe.OffsetErrorHz)} Hz")
                    + (
                        probe.HasCarrierOffset
                            ? ". Its bursts cannot add up with the others'. Put it on the shared 10 MHz reference."
                            : ""
                    )
            )
        );
    }

    private void ExamineLevels(double peakDbfs) =>
        report(
            _link.Level < 1
                ? new Finding(
                    Verdict.Fail,
                    "clipping",
                    Invariant(
                        $"the receiver clipped. Lower receiver.gain_db by {Math.Ceiling(peakDbfs - HighPeakDbfs - (2 * Units.ToDb(_link.Level)))} dB."
                    )
                )
            : peakDbfs > HighPeakDbfs
                ? new Finding(
                    Verdict.Warn,
                    "clipping",
                    Invariant($"peaks reach {peakDbfs:F1} dBFS before the surface adds its gain. Lower receiver.gain_db.")
                )
            : new Finding(Verdict.Pass, "clipping", Invariant($"peaks reach {peakDbfs:F1} dBFS"))
        );

    private void ExamineSurface(double changeAtRest)
    {
        var random = new SeededRandom(0, "doctor");
        var soundings = Enumerable
            .Range(0, SurfacePatterns)
            .Select(_ =>
            {
                byte[] pattern =
                [
                    .. Enumerable
                        .Range(0, control.Board!.ElementCount)
                        .Select(_ => (byte)random.NextIndex(control.Board.StateCount)),
                ];
                return control.Attempt(
                    "The sounding",
                    () =>
                    {
                        control.Show(pattern, cancellation);
                        return control.Sound("doctor", cancellation);
                    },
                    cancellation
                );
            })
            .ToArray();
        var change = soundings.Zip(soundings.Skip(1), Change).Average();
        var hasEffect = Units.ToDb(change / changeAtRest) > LeastSurfaceEffectDb;
        report(
            new Finding(
                hasEffect ? Verdict.Pass : Verdict.Fail,
                "surface",
                Invariant(
                    $"a new pattern changes the channels by {Units.ToDb(change):F1} dB, against {Units.ToDb(changeAtRest):F1} dB at rest"
                )
                    + (
                        hasEffect
                            ? ""
                            : ". Check the board's supply, that the antennas face it, and that the carrier is in its band."
                    )
            )
        );
    }

    // Each node's own phase is left out: it drifts whatever the surface does.
    private double Change(Sounding before, Sounding after) =>
        1
        - (
            2
            * Enumerable.Range(0, _link.NodeCount).Sum(node => Units.InnerProduct(before.Of(node), after.Of(node)).Magnitude)
            / (Units.Energy(before.Channels) + Units.Energy(after.Channels))
        );
}
