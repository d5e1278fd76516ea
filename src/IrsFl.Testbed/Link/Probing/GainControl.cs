namespace IrsFl.Testbed.Link.Probing;

/// <summary>
/// Turns down transmitters that arrive far above the rest. A radio's phase noise and LO leakage lie only 30 to 40 dB below its
/// signal, and would bury the weak nodes' pilots. A receiver whose gain was set low for the loud nodes is then turned up.
/// </summary>
internal static class GainControl
{
    // A loud node is brought down to the higher of these two. It then never limits the sum, and its flaws lie under the noise.
    private const double AboveWeakestDb = 6;
    private const double AboveNoiseDb = 25;

    // Fades move a node by less than this, and are left to the planner.
    private const double ToleranceDb = 14;

    // Gain scales are not true decibels, so a change is measured and corrected.
    private const double SettledDb = 3;
    private const int MostChanges = 6;
    private const double BlindStepDb = 20;

    // The rounding noise of a 12-bit converter, which is what a capture of zeros may hide.
    private const double ConverterNoiseDbfs = -74;

    // The receiver is turned up until the converter adds little to the noise, but leaves room for a planned surface and for peaks.
    private const double WantedNoiseDbfs = -57;
    private const double HighestSignalDbfs = -27;

    /// <summary>
    /// Whether a node is far too loud in these probes, or one that was turned down has become the weakest by far.
    /// </summary>
    /// <param name="probes">One for each transmitter.</param>
    /// <param name="now">The gains at which they were sent.</param>
    /// <param name="known">
    /// The tracks, if there are any. A node is then too loud only if it has become louder, and not while another is in a fade.
    /// </param>
    public static bool IsNeeded(Probe[] probes, GainChanges now, TransmitterTrack[] known)
    {
        var levels = new Levels([probes]);
        var ceilingDbfs = levels.CeilingDbfs(levels.SignalDbfs);
        bool IsTooLoud(double dbfs, int index) =>
            dbfs > ceilingDbfs + ToleranceDb && (known is [] || dbfs > Units.ToDb(known[index].CsiPower) + ToleranceDb);
        var weakestUntouchedDbfs = levels.SignalDbfs.Where((_, index) => now.TransmitDb[index] == 0).DefaultIfEmpty(0).Min();
        bool IsTooLow(double dbfs, int index) =>
            now.TransmitDb[index] < 0 && probes[index].IsHeard && dbfs < weakestUntouchedDbfs - ToleranceDb;
        return levels.IdleCarriersClip || levels.SignalDbfs.Where(IsTooLoud).Any() || levels.SignalDbfs.Where(IsTooLow).Any();
    }

    /// <summary>Measures and changes the gains until they fit. False if they already did.</summary>
    /// <param name="link">Whose gains are changed.</param>
    /// <param name="survey">Probes every transmitter a few times.</param>
    /// <param name="cancellation">Stops the clocks' alignment.</param>
    public static bool Settle(RadioLink link, Func<Probe[][]> survey, CancellationToken cancellation)
    {
        for (var changeCount = 0; changeCount < MostChanges; changeCount++)
        {
            var now = link.Radios.Gains;
            var wanted = Choose(new Levels(survey()), now);
            var furthestDb = now
                .TransmitDb.Append(now.ReceiveDb)
                .Zip(wanted.TransmitDb.Append(wanted.ReceiveDb), (before, after) => Math.Abs(after - before))
                .Max();
            if (furthestDb <= SettledDb || !link.ChangeGains(wanted, cancellation))
            {
                return changeCount > 0;
            }
        }

        return true;
    }

    /// <summary>What has been changed, for people; null for nothing.</summary>
    public static string? Describe(RadioSet radios)
    {
        List<string> parts = [];
        foreach (var (node, changeDb) in radios.Gains.TransmitDb.Index().Where(pair => pair.Item < 0))
        {
            var digitalDb = radios.DigitalBackOffsDb[node];
            var digital = Invariant(
                $" ({digitalDb:F0} dB of that in its samples, since its gain goes no lower: use an attenuator)"
            );
            parts.Add(Invariant($"node {node} is turned down by {-changeDb:F0} dB") + (digitalDb > SettledDb ? digital : ""));
        }

        if (radios.Gains.ReceiveDb > 0)
        {
            parts.Add(Invariant($"the receiver is turned up by {radios.Gains.ReceiveDb:F0} dB"));
        }

        return parts is [] ? null : string.Join(", ", parts);
    }

    private static GainChanges Choose(Levels levels, GainChanges now)
    {
        // Nobody can tell whose they are, so all go down, and the weak nodes come back at the next change.
        if (levels.IdleCarriersClip && now.TransmitDb.Max() == 0)
        {
            return now with { TransmitDb = Array.ConvertAll(now.TransmitDb, changeDb => changeDb - BlindStepDb) };
        }

        double[] fullDbfs = [.. levels.SignalDbfs.Zip(now.TransmitDb, (dbfs, changeDb) => dbfs - changeDb)];
        var ceilingDbfs = levels.CeilingDbfs(fullDbfs);
        if (now.TransmitDb.Min() == 0 && fullDbfs.Max() <= ceilingDbfs + ToleranceDb)
        {
            return now;
        }

        // A node that is not heard keeps its gain.
        double ChangeOf(double dbfs, double beforeDb) =>
            double.IsInfinity(dbfs) ? beforeDb
            : dbfs > ceilingDbfs + SettledDb ? Math.Round(ceilingDbfs - dbfs)
            : 0;
        double[] transmitDb = [.. fullDbfs.Zip(now.TransmitDb, ChangeOf)];
        var roomDb = Math.Min(HighestSignalDbfs - ceilingDbfs, WantedNoiseDbfs - levels.NoiseDbfs);
        return new GainChanges(transmitDb, transmitDb.Min() < 0 ? Math.Max(0, Math.Round(now.ReceiveDb + roomDb)) : 0);
    }

    /// <summary>What arrived, as a mean over the probes of each transmitter.</summary>
    private sealed class Levels(Probe[][] survey)
    {
        /// <summary>Minus infinity for a transmitter that was never heard.</summary>
        public double[] SignalDbfs { get; } =
        [.. survey[0].Select((_, index) => Units.ToDb(survey.Average(probes => probes[index].SignalPower)))];

        public double NoiseDbfs { get; } =
            Math.Max(ConverterNoiseDbfs, Units.ToDb(survey.SelectMany(probes => probes).Min(probe => probe.NoisePower)));

        public bool IdleCarriersClip { get; } =
            survey.Any(probes => probes.Any(probe => probe is { IsClipped: true, HasTones: true }));

        // An unheard node is missing, and does not count, unless the converter's steps or the others' idle LOs may hide it.
        public double CeilingDbfs(double[] signalDbfs)
        {
            var mayHide = NoiseDbfs <= ConverterNoiseDbfs || survey[0].All(probe => probe.HasTones);
            var counted = mayHide ? signalDbfs : signalDbfs.Where(double.IsFinite);
            return Math.Max(counted.DefaultIfEmpty(0).Min() + AboveWeakestDb, NoiseDbfs + AboveNoiseDb);
        }
    }
}
