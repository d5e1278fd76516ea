using System.Numerics;
using IrsFl.Testbed.Aggregation.Server;
using IrsFl.Testbed.Benches;
using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Link;
using IrsFl.Testbed.Planning;
using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Diagnostics;

/// <summary>What a run can expect of a bench that has been sounded: the lead time that holds, the access and the NMSE.</summary>
internal sealed class Forecast(BenchControl control, BenchSettings bench, Action<Finding> report, CancellationToken cancellation)
{
    private const int BurstsThatMustHold = 10;

    // The built-in model's.
    private const int GradientLength = 7840;
    private const double PoorNmseDb = -10;
    private const double JitterLeftInTurns = 0.25;
    private static readonly double[] LeadTimesS = [0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5];
    private readonly RadioLink _link = control.Link;

    /// <summary>Only a phase that must be predicted over the lead time gains from a short one.</summary>
    public void ExamineLeadTime()
    {
        if (!_link.Radios.IsTimed)
        {
            return;
        }

        var setS = _link.Lead.SetS;
        var shortestS = LeadTimesS.FirstOrDefault(Holds, double.NaN);
        _link.Lead.SetS = setS;
        _link.Lead.Growth = 1;
        var text = Invariant(
            $"{shortestS * 1e3:G3} ms is the shortest that held for {BurstsThatMustHold} bursts; the bench has {setS * 1e3:G3} ms"
        );
        var advice = Invariant($"radio.lead_time_s = {2 * shortestS:G3}");
        report(
            shortestS switch
            {
                double.NaN => new Finding(
                    Verdict.Fail,
                    "lead time",
                    "not even 500 ms holds. Lower the sample rate, or the computer's load."
                ),
                _ when shortestS > setS => new Finding(Verdict.Warn, "lead time", $"{text}. Set {advice}."),
                _ when 2 * shortestS < setS && setS > _link.Lead.LatencyS && !_link.Radios.SharesClock => new Finding(
                    Verdict.Pass,
                    "lead time",
                    $"{text}; {advice} would save passes"
                ),
                _ => new Finding(Verdict.Pass, "lead time", text),
            }
        );
    }

    /// <summary>For independent gradients of equal power, before the surface is planned.</summary>
    public void Predict(double[] snrs)
    {
        var (settings, nodeCount) = (bench.Aggregation, bench.Nodes.Count);
        if (!_link.Radios.IsTimed && settings.Access == Access.Together && _link.Slips.Failure is null)
        {
            report(
                new Finding(
                    Verdict.Fail,
                    "access",
                    "radios without timestamps send together only with radio.continuous. Set that, or aggregation.access = \"best\"."
                )
            );
            return;
        }

        var scheme = AggregatorFactory.SchemeOf(bench);
        var choice = AccessChoice.For(control, settings, scheme, nodeCount, GradientLength, new AccessHistory());
        var isTogether = choice.Access == Access.Together;
        var cannotConverge = isTogether && choice.Passes > scheme.PassLimit(settings);
        var remedy = cannotConverge ? ". Shorten radio.lead_time_s, or set aggregation.access = \"best\"." : "";
        report(
            new Finding(
                cannotConverge ? Verdict.Warn : Verdict.Pass,
                "access",
                $"{(isTogether ? "together" : "turns")}: {choice.Reason}{remedy}"
            )
        );

        // How many signs an error turns depends on how close the votes are.
        if (scheme.SentAs != Modulation.Analog)
        {
            return;
        }

        // Each burst's noise is set by its weakest sender.
        var arrayGain = ArrayGain(takeTurns: !isTogether);
        var noiseOfNodes = Enumerable.Range(0, nodeCount).Select(node => 1 / (arrayGain * snrs[node % snrs.Length]));
        var noise = noiseOfNodes.Chunk(isTogether ? snrs.Length : 1).Sum(group => group.Max()) / nodeCount * settings.NoiseFactor;
        // The phase of a node that sends alone is followed symbol by symbol, which leaves little of its jitter.
        var jitter =
            snrs.Select((_, index) => control.Csi.PhaseNoiseOf(index).Jitter).Average() * (isTogether ? 1 : JitterLeftInTurns);
        var left = isTogether ? AccessChoice.LeftByPass(_link) : 0;
        // Passes end as soon as the target is met, so on average a little below it.
        var misalignment = Math.Max(
            Math.Pow(left, scheme.PassLimit(settings)),
            Math.Min(left, Units.PowerFromDb(settings.TargetNmseDb) / 2)
        );
        var nmseDb = Units.ToDb(noise + jitter + misalignment);
        var added = settings.AddedNoiseDb is { } addedDb ? Invariant($" with {addedDb:G4} dB added") : "";
        report(
            new Finding(
                nmseDb > PoorNmseDb && added == "" ? Verdict.Warn : Verdict.Pass,
                "expected NMSE",
                Invariant(
                    $"about {nmseDb:F0} dB, of which noise{added} {Units.ToDb(noise):F0} dB. A planned surface lowers the noise; gradients that cancel raise it all."
                )
            )
        );
    }

    // What combining the antennas gives the weakest transmitter, under the pattern in place.
    private double ArrayGain(bool takeTurns)
    {
        var (channels, count) = (control.Csi.Channels, _link.TransmitterCount);
        var beamformer = new Beamformer(channels, control.Csi.AntennaNoisePowers, alike =>
            CombinerSearch.Run(alike, count, _link.AntennaCount, new PlanOptions(WeightScheme.All))
        );
        double Weakest(Complex[] all) => all.Chunk(all.Length / count).Min(own => Units.MeanPower(own));
        return _link.AntennaCount == 1 ? 1 : Weakest(beamformer.CombineChannels(channels, takeTurns)) / Weakest(channels);
    }

    private bool Holds(double leadTimeS)
    {
        _link.Lead.SetS = leadTimeS;
        for (var burst = 0; burst < BurstsThatMustHold; burst++)
        {
            _link.Lead.Growth = 1;
            try
            {
                control.Csi.Sound("doctor", 0, cancellation);
            }
            catch (DeviceFaultException fault) when (fault.IsTransient)
            {
                if (fault.Fault is DeviceFault.Late or DeviceFault.Underflow or DeviceFault.Unacknowledged)
                {
                    return false;
                }
            }
        }

        return true;
    }
}
