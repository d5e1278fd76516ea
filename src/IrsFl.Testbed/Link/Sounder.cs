using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Link;

/// <summary>What a sounder carries from one sounding to the next.</summary>
/// <param name="Pattern">The pattern under which the tracks' CSI was measured.</param>
/// <param name="SymbolCount">The pilots that the weakest transmitter needed.</param>
internal sealed record SounderState(byte[]? Pattern, int SymbolCount);

/// <summary>Takes soundings, as long as the weakest link needs them, and feeds them to the tracks.</summary>
internal sealed class Sounder(BenchControl control, CalibrationSettings settings)
{
    /// <summary>The most soundings in a row for tracks that are unsettled.</summary>
    public const int MostSettlingSoundings = 3;

    private const double SettledPhaseDeg = 6;

    /// <summary>Of the CSI that precoders are made from.</summary>
    private const double WantedCsiSnrDb = 15;

    private readonly RadioLink _link = control.Link;

    public SounderState State { get; set; } = new(null, 0);

    /// <summary>The longest pilots. A phase that runs free would not last through more.</summary>
    public int MostSymbols => Math.Max(settings.PilotSymbols, _link.Radios.SharesClock ? 2048 : 512);

    /// <summary>The pilots with which a channel that was sounded like this would have this SNR.</summary>
    public int SymbolsNeeded(double meanPower, double errorPower, int symbolCount, double wantedSnrDb)
    {
        var snr = Math.Max(meanPower - errorPower, 1e-300) / errorPower;
        return (int)Math.Clamp(symbolCount * Units.PowerFromDb(wantedSnrDb) / snr, settings.PilotSymbols, MostSymbols);
    }

    /// <summary>The length of a sounding of all transmitters at once, with at least so many symbols.</summary>
    public int SymbolsFor(int minSymbols) =>
        Sounding.SymbolsFor(_link.TransmitterCount, Math.Max(minSymbols, settings.PilotSymbols));

    /// <summary>A sounding that the tracks do not learn from, so that they run on undisturbed by its pattern.</summary>
    public Sounding Peek(string purpose, int minSymbols, CancellationToken cancellation)
    {
        control.Acquisition.Ensure(cancellation);
        return Sounding.Take(_link, Math.Max(minSymbols, settings.PilotSymbols), purpose, cancellation);
    }

    public Sounding Sound(string purpose, int minSymbols, CancellationToken cancellation)
    {
        var sounding = Peek(purpose, minSymbols, cancellation);
        Learn(sounding, control.Pattern);
        return sounding;
    }

    /// <summary>Feeds the tracks a sounding under this pattern, which must be later than the last that they were fed.</summary>
    public void Learn(Sounding sounding, byte[]? pattern)
    {
        var change = ExpectedChange(State.Pattern, pattern);
        foreach (var (transmitter, sounded) in sounding.Transmitters.Index())
        {
            _link.Tracks[transmitter] = SoundingUpdate.Apply(
                _link.Tracks[transmitter],
                sounded,
                sounding.SymbolCount * _link.SymbolS,
                change,
                _link
            );
        }

        State = State with { Pattern = pattern };
    }

    /// <summary>Sounds, with longer pilots until these transmitters are clear. One that the longest do not show is missing.</summary>
    /// <exception cref="Devices.DeviceFaultException">One of them was not heard.</exception>
    public Sounding SoundClearly(IReadOnlyCollection<int> needed, CancellationToken cancellation)
    {
        var sounding = SoundLongEnough(needed, cancellation);
        var unheard = needed.Where(transmitter => !sounding.Transmitters[transmitter].IsHeard).ToArray();
        return unheard is [] ? sounding : throw NotHeard(unheard[0]);
    }

    /// <summary>Sounds, with longer pilots until these transmitters are clear or the pilots are at their longest.</summary>
    public Sounding SoundLongEnough(IReadOnlyCollection<int> needed, CancellationToken cancellation)
    {
        for (var symbolCount = State.SymbolCount; ;)
        {
            var sounding = Sound("sounding", symbolCount, cancellation);
            var wanted = 0;
            foreach (var sounded in needed.Select(transmitter => sounding.Transmitters[transmitter]))
            {
                var forSnr = SymbolsNeeded(sounded.MeanPower, sounded.ErrorPower, sounding.SymbolCount, WantedCsiSnrDb);
                wanted = Math.Max(wanted, sounded.IsHeard ? forSnr : MostSymbols);
            }

            var areHeard = needed.All(transmitter => sounding.Transmitters[transmitter].IsHeard);
            if (sounding.SymbolCount >= MostSymbols || (areHeard && wanted <= 2 * sounding.SymbolCount))
            {
                State = State with { SymbolCount = wanted };
                return sounding;
            }

            symbolCount = Math.Min(wanted, 8 * sounding.SymbolCount);
        }
    }

    /// <summary>Whether a pause or a new acquisition has left this CFO so uncertain that another sounding pays.</summary>
    public bool IsUnsettled(TransmitterTrack track)
    {
        var usualVariance = track.Phase.Noise.SteadyVariance(_link.GrownLeadTimeS);
        var settledVariance = Math.Pow(double.DegreesToRadians(SettledPhaseDeg), 2);
        return track.Phase.At(_link.NextStartTicks).ValueVariance > Math.Max(settledVariance, 2 * usualVariance);
    }

    public static Devices.DeviceFaultException NotHeard(int transmitter) =>
        Capture.Failed(Invariant($"The pilots of node {transmitter} were not heard, even at their longest."));

    // The elements that switched may all pull one way, or any way.
    private static double ExpectedChange(byte[]? before, byte[]? now)
    {
        if (before?.Length != now?.Length)
        {
            return 1;
        }

        var switched = now is null or [] ? 0 : (double)now.Zip(before!).Count(pair => pair.First != pair.Second) / now.Length;
        return (4 * switched * switched) + (switched / 4);
    }
}
