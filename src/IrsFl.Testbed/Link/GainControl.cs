namespace IrsFl.Testbed.Link;

/// <summary>How far the radios' gains have been moved from those of the bench file.</summary>
/// <param name="TransmitDb">For each transmitter, 0 or less.</param>
/// <param name="ReceiveDb">0 or more.</param>
internal sealed record GainChanges(double[] TransmitDb, double ReceiveDb)
{
    // No radio's gain spans more.
    private const double MostDb = 200;

    /// <summary>Whether these could have been chosen for so many transmitters.</summary>
    public bool Fits(int transmitterCount) =>
        TransmitDb.Length == transmitterCount && TransmitDb.All(db => db is <= 0 and >= -MostDb) && ReceiveDb is >= 0 and <= MostDb;

    public static GainChanges None(int transmitterCount) => new(new double[transmitterCount], 0);
}

/// <summary>
/// Turns down transmitters that arrive far above the rest. A radio's phase noise and LO leakage lie only 30 to 40 dB below its
/// signal, and would bury the weak nodes' pilots. A receiver whose gain was set low for the loud nodes is then turned up.
/// </summary>
internal static class GainControl
{
    // A loud node is brought down to the higher of these two. It then never limits the sum, and its flaws lie under the noise.
    private const double AboveWeakestDb = 10;
    private const double AboveNoiseDb = 25;

    // Fades move a node by less than this, and are left to the planner.
    private const double ToleranceDb = 10;

    // Gain scales are not true decibels, so a change is measured and corrected.
    private const double SettledDb = 3;
    private const int MostChanges = 4;

    // The rounding noise of a 12-bit converter, which is what a capture of zeros may hide.
    private const double ConverterNoiseDbfs = -74;

    // The receiver is turned up until the converter adds little to the noise, but leaves room for a planned surface and for peaks.
    private const double WantedNoiseDbfs = -57;
    private const double HighestSignalDbfs = -27;

    /// <summary>
    /// Whether a node is far too loud in these probes, or one that was turned down has become the weakest by far.
    /// </summary>
    public static bool IsNeeded(Probe[] probes, GainChanges now)
    {
        var levels = new Levels([probes]);
        var leastUntouchedDbfs = levels.SignalDbfs.Where((_, index) => now.TransmitDb[index] == 0).DefaultIfEmpty(0).Min();
        bool IsTooLow(double dbfs, int index) => now.TransmitDb[index] < 0 && dbfs < leastUntouchedDbfs - ToleranceDb;
        return levels.SignalDbfs.Max() > levels.CeilingDbfs(levels.SignalDbfs) + ToleranceDb
            || levels.SignalDbfs.Where(IsTooLow).Any();
    }

    /// <summary>Measures and changes the gains until they fit. False if they already did.</summary>
    /// <param name="link">Whose gains are changed.</param>
    /// <param name="survey">Probes every transmitter, once or under several patterns.</param>
    /// <param name="cancellation">Stops the clocks' alignment.</param>
    public static bool Settle(RadioLink link, Func<Probe[][]> survey, CancellationToken cancellation)
    {
        for (var changeCount = 0; changeCount < MostChanges; changeCount++)
        {
            var (now, wanted) = (link.Radios.Gains, Choose(new Levels(survey()), link.Radios.Gains));
            var furthestDb = now.TransmitDb.Zip(wanted.TransmitDb, (before, after) => Math.Abs(after - before)).Max();
            if (
                changeCount == 0
                    ? furthestDb <= ToleranceDb
                    : Math.Max(furthestDb, Math.Abs(wanted.ReceiveDb - now.ReceiveDb)) <= SettledDb
            )
            {
                return changeCount > 0;
            }

            link.ChangeGains(wanted, cancellation);
        }

        return true;
    }

    /// <summary>What has been changed, for people; null for nothing.</summary>
    public static string? Describe(RadioSet radios)
    {
        string OfNode(double changeDb, int node) =>
            Invariant($"node {node} is turned down by {-changeDb:F0} dB")
            + (
                radios.DigitalBackOffsDb[node] > SettledDb
                    ? Invariant(
                        $" ({radios.DigitalBackOffsDb[node]:F0} dB of that in its samples, since its gain goes no lower; an attenuator would be cleaner)"
                    )
                    : ""
            );
        string[] parts =
        [
            .. radios.Gains.TransmitDb.Index().Where(pair => pair.Item < 0).Select(pair => OfNode(pair.Item, pair.Index)),
            .. radios.Gains.ReceiveDb > 0
                ? [Invariant($"the receiver is turned up by {radios.Gains.ReceiveDb:F0} dB")]
                : Array.Empty<string>(),
        ];
        return parts is [] ? null : string.Join(", ", parts);
    }

    private static GainChanges Choose(Levels levels, GainChanges now)
    {
        double[] fullDbfs = [.. levels.SignalDbfs.Zip(now.TransmitDb, (dbfs, changeDb) => dbfs - changeDb)];
        var ceilingDbfs = levels.CeilingDbfs(fullDbfs);
        double[] transmitDb = [.. fullDbfs.Select(dbfs => dbfs > ceilingDbfs + SettledDb ? Math.Round(ceilingDbfs - dbfs) : 0)];
        var roomDb = Math.Min(HighestSignalDbfs - ceilingDbfs, WantedNoiseDbfs - levels.NoiseDbfs);
        return new GainChanges(transmitDb, transmitDb.Min() < 0 ? Math.Max(0, Math.Round(now.ReceiveDb + roomDb)) : 0);
    }

    /// <summary>What arrived, as a mean over the patterns.</summary>
    private sealed class Levels(Probe[][] survey)
    {
        /// <summary>Minus infinity for a transmitter that was never heard.</summary>
        public double[] SignalDbfs { get; } =
        [.. survey[0].Select((_, index) => Units.ToDb(survey.Average(probes => probes[index].SignalPower)))];

        public double NoiseDbfs { get; } =
            Math.Max(ConverterNoiseDbfs, Units.ToDb(survey.SelectMany(probes => probes).Min(probe => probe.NoisePower)));

        // A node that is not heard may be lost in the converter's steps. Over a noise that shows, it is missing, and does not count.
        public double CeilingDbfs(double[] signalDbfs)
        {
            var counted = NoiseDbfs > ConverterNoiseDbfs ? signalDbfs.Where(double.IsFinite) : signalDbfs;
            return Math.Max(counted.DefaultIfEmpty(0).Min() + AboveWeakestDb, NoiseDbfs + AboveNoiseDb);
        }
    }
}
