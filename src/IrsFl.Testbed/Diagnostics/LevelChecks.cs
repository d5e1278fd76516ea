using IrsFl.Testbed.Link;
using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Diagnostics;

/// <summary>Judges each node's SNR and the receiver's level from soundings under random patterns, and recommends gains.</summary>
internal sealed class LevelChecks(RadioLink link, BenchSettings bench, Sounding[] survey, Action<Finding> report)
{
    private const double WantedSnrDb = 20;
    private const double FairSnrDb = 8;
    private const double LeastSnrDb = -5;
    private const double HighPeakDbfs = -6;

    // Below this, the noise is within a few steps of a 12-bit converter.
    private const double LowNoiseDbfs = -68;
    private const double WantedNoiseDbfs = -55;

    /// <summary>Each transmitter's, on a subcarrier and as a mean over the antennas, before a plan lifts it.</summary>
    public double[] Snrs { get; } =
    [
        .. Enumerable
            .Range(0, link.TransmitterCount)
            .Select(index => Math.Max(1e-6, survey.Average(sounding => sounding.Snr(index)))),
    ];

    public void Examine()
    {
        foreach (var (transmitter, snr) in Snrs.Index())
        {
            var snrDb = Units.ToDb(snr);
            var verdict = snrDb switch
            {
                >= FairSnrDb => Verdict.Pass,
                >= LeastSnrDb => Verdict.Warn,
                _ => Verdict.Fail,
            };
            var advice = verdict == Verdict.Pass ? "" : $". {GainAdvice()}";
            report(
                new Finding(
                    verdict,
                    Invariant($"node {transmitter} SNR"),
                    Invariant($"{snrDb:F1} dB before the surface is planned{advice}")
                )
            );
        }

        foreach (var antenna in AntennaLevel.Of(link, survey) ?? [])
        {
            var text = antenna.IsDead
                ? AntennaLevel.Warning(antenna.Channel)
                : Invariant($"SNR {antenna.SnrDb:F1} dB over all nodes");
            report(new Finding(antenna.IsDead ? Verdict.Warn : Verdict.Pass, Invariant($"antenna {antenna.Channel}"), text));
        }

        ExamineReceiver();
    }

    private string GainAdvice()
    {
        var neededDb = Math.Ceiling(WantedSnrDb - Units.ToDb(Snrs.Min()));
        var roomDb = Math.Floor((bench.Radio.MaxGainDb - bench.Nodes.HighestGainDb) ?? neededDb);
        var raise = Invariant($"Set nodes.gain_db = {bench.Nodes.GainDb + Math.Min(neededDb, roomDb):G4}");
        var rest = Invariant(
            $"for {neededDb - Math.Max(0, roomDb):F0} dB more, move the antennas closer or raise that limit if you may."
        );
        if (roomDb >= neededDb)
        {
            return $"{raise}.";
        }

        return roomDb > 0
            ? $"{raise}, which is all that radio.max_gain_db allows; {rest}"
            : $"The gain is at radio.max_gain_db; {rest}";
    }

    private void ExamineReceiver()
    {
        // What the peaks would be if the nodes had not backed off from clipping.
        var backedOffDb = -2 * Units.ToDb(Math.Min(link.LevelOf("calibration"), link.LevelOf("probe")));
        var peakDbfs = survey.Max(sounding => sounding.PeakDbfs);
        var noiseDbfs = Units.ToDb(survey.Average(sounding => sounding.NoisePower) / link.Grid.Occupancy) - backedOffDb;
        var text = Invariant($"peaks reach {peakDbfs:F1} dBFS, the noise {noiseDbfs:F0} dBFS");
        string Set(double changeDb) =>
            Invariant($"Set receiver.gain_db = {Math.Floor(bench.Receiver.GainDb + link.Radios.Gains.ReceiveDb + changeDb)}.");
        if (backedOffDb > 0)
        {
            report(
                new Finding(
                    Verdict.Fail,
                    "clipping",
                    $"the receiver clipped. {Set(HighPeakDbfs - Math.Max(0, peakDbfs + backedOffDb))}"
                )
            );
        }
        else if (peakDbfs > HighPeakDbfs)
        {
            report(
                new Finding(Verdict.Warn, "clipping", $"{text}, before the surface adds its gain. {Set(HighPeakDbfs - peakDbfs)}")
            );
        }
        else if (noiseDbfs < LowNoiseDbfs && peakDbfs < 4 * HighPeakDbfs)
        {
            var changeDb = Math.Min(WantedNoiseDbfs - noiseDbfs, (3 * HighPeakDbfs) - peakDbfs);
            report(new Finding(Verdict.Warn, "clipping", $"{text}: the converter's own steps count. {Set(changeDb)}"));
        }
        else
        {
            report(new Finding(Verdict.Pass, "clipping", text));
        }
    }
}
