using System.Numerics;
using System.Text.Json.Serialization;
using IrsFl.Testbed.Link.Probing;
using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Link;

/// <summary>How far the tracks can be relied on, from worst to best.</summary>
internal enum CsiState
{
    /// <summary>The transmitters' time and carrier must be acquired.</summary>
    Lost,

    /// <summary>They are tracked, but the channels must be sounded.</summary>
    Stale,

    /// <summary>The CSI holds for the pattern on the board, and every burst's pilots keep it so.</summary>
    Fresh,
}

/// <summary>What a piece of work needs the CSI for.</summary>
/// <param name="Pattern">The pattern under which it is sent.</param>
/// <param name="Senders">The transmitters that may send.</param>
internal sealed record CsiDemand(byte[] Pattern, int[] Senders)
{
    /// <summary>Whether a sender that the pattern holds in a fade is left out. Otherwise it is a fault.</summary>
    public bool MayFade { get; init; }
}

/// <summary>What is kept of the soundings, beside the tracks.</summary>
/// <param name="Pattern">The pattern under which the tracks' CSI was measured.</param>
/// <param name="SymbolCount">The pilots that the weakest transmitter needed.</param>
internal sealed record CsiMemory(byte[]? Pattern, int SymbolCount)
{
    public bool IsFresh { get; init; }

    /// <summary>The transmitters for which the last sounding was as long as they need.</summary>
    public int[] Sounded { get; init; } = [];

    /// <summary>Those that it did not show.</summary>
    public int[] Unheard { get; init; } = [];

    /// <summary>In one received cell; 0 before the first sounding.</summary>
    public double NoisePower { get; init; }

    /// <summary>The same on each of several antennas, in the last sounding.</summary>
    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingNull)]
    public double[]? AntennaNoisePowers { get; init; }
}

/// <summary>
/// The one owner of the transmitters' tracks and CSI. It decides when to acquire and to sound, and learns from all pilots.
/// </summary>
internal sealed class CsiTracker(BenchControl control, CalibrationSettings calibration, AggregationSettings aggregation)
{
    private const int MostSettlingSoundings = 3;
    private const double SettledPhaseDeg = 6;

    // Of the CSI that precoders are made from.
    private const double WantedCsiSnrDb = 15;

    // After a pause this long, anything may have moved.
    private const double LongestPauseS = 1;

    // Gradients that cancel raise an error of the CSI by about 6 dB, and it should still hardly add to the target.
    private const double HarmlessBelowTargetDb = 15;

    // What a sounding must gain. Between slots in flight it must gain more, since it leaves the air idle for two lead times.
    private const double GainBeforeWorkDb = 0.5;
    private const double GainInFlightDb = 3;
    private readonly RadioLink _link = control.Link;
    private readonly Acquisition _acquisition = new(control);

    // Transmitters that were not heard under some pattern, and that acquisition then found under another.
    private readonly HashSet<int> _faded = [];
    private CsiMemory _memory = new(null, 0);
    private bool _isRestored;
    private bool _isForgetting;

    public CsiState State { get; private set; }

    public CsiMemory Memory => _memory with { IsFresh = State == CsiState.Fresh };

    /// <summary>Each transmitter's probe in the last acquisition.</summary>
    public Probe[] Probes => _acquisition.Probes;

    public double NoisePower => _memory.NoisePower;

    /// <summary>The noise on each antenna. Until a sounding shows it, all are alike.</summary>
    public double[] AntennaNoisePowers => _memory.AntennaNoisePowers ?? [.. Enumerable.Repeat(1.0, _link.AntennaCount)];

    /// <summary>The receive channels whose antennas were dead when the CSI was last made fresh.</summary>
    public int[] DeadAntennas { get; private set; } = [];

    /// <summary>T x N x M.</summary>
    public Complex[] Channels => [.. _link.Tracks.SelectMany(track => track.Csi.ToArray())];

    /// <summary>The longest pilots. A phase that runs free would not last through more.</summary>
    public int MostSymbols => Math.Max(calibration.PilotSymbols, _link.Radios.SharesClock ? 2048 : 512);

    /// <summary>How long the CSI lasts without any pilots. With one pass, that is until the wander has used up its budget.</summary>
    public double LifeS =>
        aggregation.MaxPasses != 1
            ? LongestPauseS
            : Math.Min(
                LongestPauseS,
                Math.Pow(aggregation.DriftBudgetDeg / _link.PresentTracks.Average(track => track.Phase.Noise.WanderDegPerRootS), 2)
            );

    public static Devices.DeviceFaultException NotHeard(int transmitter) =>
        Capture.Failed(Invariant($"The pilots of node {transmitter} were not heard, even at their longest."), transmitter);

    public bool IsHeard(int transmitter) => !_memory.Unheard.Contains(transmitter);

    /// <summary>
    /// Without timestamps no phase lasts from burst to burst, so only the jitter shows, and a probe shows it best.
    /// </summary>
    public PhaseNoise PhaseNoiseOf(int transmitter) =>
        _link.Radios.IsTimed ? _link.Tracks[transmitter].Phase.Noise : new PhaseNoise(Probes[transmitter].PhaseVariance, 0, 0);

    /// <summary>Lowers the state to this, unless it is lower already.</summary>
    public void Degrade(CsiState state) => State = state < State ? state : State;

    /// <summary>Drops all that was learnt of the transmitters, so that they are acquired as if for the first time.</summary>
    public void Forget()
    {
        (_isForgetting, _memory, State) = (true, new CsiMemory(null, 0), CsiState.Lost);
        _faded.Clear();
    }

    public void Restore(CsiMemory memory)
    {
        _memory = memory;
        _isRestored = true;
        State = memory.IsFresh ? CsiState.Fresh : CsiState.Stale;
    }

    /// <summary>The pilots with which a channel that was sounded like this would have this SNR.</summary>
    public int SymbolsNeeded(double meanPower, double errorPower, int symbolCount, double wantedSnrDb)
    {
        var snr = Math.Max(meanPower - errorPower, 1e-300) / errorPower;
        return (int)Math.Clamp(symbolCount * Units.PowerFromDb(wantedSnrDb) / snr, calibration.PilotSymbols, MostSymbols);
    }

    /// <summary>The length of a sounding of all transmitters at once, with at least so many symbols.</summary>
    public int SymbolsFor(int minSymbols) => Sounding.SymbolsFor(_link.MostSenders, Math.Max(minSymbols, calibration.PilotSymbols));

    /// <summary>Acquires the transmitters, unless they are tracked.</summary>
    public void Acquire(CancellationToken cancellation)
    {
        _link.Tracks = _isRestored && !_acquisition.HaveRunOn ? [] : _link.Tracks;
        _isRestored = false;
        if (State == CsiState.Lost || _link.Tracks is [] || _acquisition.IsOverdue)
        {
            State = CsiState.Lost;
            // The first acquisition sets the bench up, as a calibration does.
            _link.Tracks = _link.Tracks is []
                ? _link.OffAccount(() => _acquisition.Run([], cancellation))
                : _acquisition.Run(_isForgetting ? [] : _link.Tracks, cancellation);
            _isForgetting = false;
            // Long pilots fail at a CFO error that a probe cannot see. Short ones let the tracks learn it first.
            _memory = _memory with { SymbolCount = 0 };
            State = CsiState.Stale;
        }
    }

    /// <summary>
    /// Makes the CSI fresh for this demand, by whatever that takes: setting the board, acquiring, sounding or nothing.
    /// </summary>
    /// <exception cref="Devices.DeviceFaultException">A device failed, or a sender was not heard.</exception>
    public void Refresh(CsiDemand demand, CancellationToken cancellation)
    {
        Acquire(cancellation);
        control.Show(demand.Pattern, cancellation);
        var isMissing = demand.Senders.Except(_memory.Sounded).Any() || (!demand.MayFade && !demand.Senders.All(IsHeard));
        if (State != CsiState.Fresh || isMissing || HasPaused() || demand.Senders.Where(IsHeard).Any(HasAged))
        {
            Sound(demand, cancellation);
        }

        NameDeadAntennas();
    }

    /// <summary>
    /// After a pause or a new acquisition the CFOs are uncertain, and a sounding settles them for less than a pass would.
    /// </summary>
    public void Settle(CsiDemand demand, IEnumerable<int> senders, CancellationToken cancellation)
    {
        Refresh(demand, cancellation);
        for (var tried = 0; tried < MostSettlingSoundings && senders.Where(IsHeard).Any(IsUnsettled); tried++)
        {
            Sound(demand, cancellation);
        }
    }

    /// <summary>One sounding that the tracks do not learn from, so that they run on undisturbed by its pattern.</summary>
    public Sounding Peek(string purpose, int minSymbols, CancellationToken cancellation)
    {
        Acquire(cancellation);
        return Sounding.Take(_link, SymbolsFor(minSymbols), purpose, cancellation);
    }

    /// <summary>One sounding under the board's pattern, whatever it shows.</summary>
    public Sounding Sound(string purpose, int minSymbols, CancellationToken cancellation)
    {
        var sounding = Peek(purpose, minSymbols, cancellation);
        Learn(sounding, control.Pattern);
        return sounding;
    }

    /// <summary>
    /// Feeds the tracks a sounding under this pattern, which must be later than the last pilots that they were fed.
    /// </summary>
    public void Learn(Sounding sounding, byte[]? pattern)
    {
        Degrade(CsiState.Stale);
        var (change, durationS) = (ExpectedChange(_memory.Pattern, pattern), sounding.SymbolCount * _link.SymbolS);
        _link.Tracks =
        [
            .. _link.Tracks.Zip(sounding.Transmitters, (track, sounded) =>
                SoundingUpdate.Apply(track, sounded, durationS, change, _link)
            ),
        ];
        _memory = _memory with
        {
            Pattern = pattern,
            NoisePower = sounding.NoisePower,
            AntennaNoisePowers = _link.AntennaCount > 1 ? sounding.AntennaNoisePowers : null,
        };
    }

    /// <summary>
    /// Takes the tracks as a data burst's pilots have left them. If a sounding would now do much better, one is due.
    /// </summary>
    public void Learn(IEnumerable<(int Transmitter, TransmitterTrack Track)> tracks, double noisePower)
    {
        _memory = _memory with { NoisePower = noisePower };
        foreach (var (transmitter, track) in tracks)
        {
            _link.Tracks[transmitter] = track;
            if (HasAged(transmitter, track.Phase.Ticks, GainInFlightDb))
            {
                Degrade(CsiState.Stale);
            }
        }
    }

    /// <summary>For a caller that acquires each transmitter by itself.</summary>
    public void Adopt(TransmitterTrack[] tracks)
    {
        _link.Tracks = tracks;
        State = CsiState.Stale;
    }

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

    private void NameDeadAntennas()
    {
        var antennas = _link.AntennaCount > 1 ? AntennaLevel.Of(_link, AntennaNoisePowers) : [];
        int[] dead = [.. antennas.Where(antenna => antenna.IsDead).Select(antenna => antenna.Channel)];
        foreach (var channel in dead.Except(DeadAntennas))
        {
            control.Observer.Log.Warning("{Warning:l}", AntennaLevel.Warning(channel));
        }

        DeadAntennas = dead;
    }

    // Any transmitter counts, so that a scheme does not go on judging a node that it leaves out by old CSI. Pilots that have only
    // just come cannot be bettered.
    private bool HasPaused() =>
        _link.SecondsSince(_link.PresentTracks.Min(track => Math.Max(track.Phase.Ticks, track.Ageing.CsiTicks)))
        > Math.Max(LifeS - _link.Lead.TimeS, _link.Lead.TimeS);

    private bool HasAged(int transmitter) => HasAged(transmitter, _link.Radios.NowTicks, GainBeforeWorkDb);

    // Whether the error that the next burst will meet does harm, and a sounding would lower it by so much. Where nodes
    // only ever send alone it never does, since each burst is equalised by its own pilots.
    private bool HasAged(int transmitter, long nowTicks, double leastGainDb)
    {
        var (track, leadS) = (_link.Tracks[transmitter], _link.Lead.TimeS);
        var ageing = track.Ageing;
        var errorPower = track.CsiErrorPower + (ageing.PowerPerS * (leadS + ((nowTicks - ageing.CsiTicks) / _link.SampleRateHz)));
        return _link.MostSenders > 1
            && errorPower > Units.PowerFromDb(aggregation.TargetNmseDb - HarmlessBelowTargetDb) * track.CsiPower
            && errorPower > Units.PowerFromDb(leastGainDb) * (ageing.SoundedErrorPower + (ageing.PowerPerS * leadS));
    }

    private bool IsUnsettled(int transmitter)
    {
        var phase = _link.Tracks[transmitter].Phase;
        var settledVariance = Math.Pow(double.DegreesToRadians(SettledPhaseDeg), 2);
        return _link.Radios.IsTimed
            && phase.At(_link.NextStartTicks).ValueVariance
                > Math.Max(settledVariance, 2 * phase.Noise.SteadyVariance(_link.Lead.TimeS));
    }

    private void Sound(CsiDemand demand, CancellationToken cancellation)
    {
        Degrade(CsiState.Stale);
        SoundLongEnough(demand.Senders, cancellation);
        _faded.RemoveWhere(IsHeard);
        int[] unheard =
        [
            .. demand.Senders.Where(transmitter => !IsHeard(transmitter) && !(demand.MayFade && _faded.Contains(transmitter))),
        ];
        if (unheard is not [])
        {
            RequireFaded(demand.MayFade ? unheard : throw NotHeard(unheard[0]), cancellation);
            SoundLongEnough(demand.Senders, cancellation);
        }

        State = CsiState.Fresh;
    }

    // With longer pilots, until these transmitters are clear or the pilots are at their longest.
    private void SoundLongEnough(int[] needed, CancellationToken cancellation)
    {
        for (var symbolCount = _memory.SymbolCount; ;)
        {
            var sounding = Sound("sounding", symbolCount, cancellation);
            var wanted = 0;
            foreach (var sounded in needed.Select(transmitter => sounding.Transmitters[transmitter]))
            {
                var forSnr = SymbolsNeeded(sounded.MeanPower, sounded.ErrorPower, sounding.SymbolCount, WantedCsiSnrDb);
                wanted = Math.Max(wanted, sounded.IsHeard ? forSnr : MostSymbols);
            }

            int[] unheard = [.. Enumerable.Range(0, _link.TransmitterCount).Where(index => !sounding.Transmitters[index].IsHeard)];
            if (sounding.SymbolCount >= MostSymbols || (!needed.Intersect(unheard).Any() && wanted <= 2 * sounding.SymbolCount))
            {
                _memory = _memory with { SymbolCount = wanted, Sounded = needed, Unheard = unheard };
                return;
            }

            symbolCount = Math.Min(wanted, 8 * sounding.SymbolCount);
        }
    }

    // A fade is the pattern's doing and no fault. Acquisition tries other patterns, and so tells it from a missing transmitter.
    private void RequireFaded(int[] unheard, CancellationToken cancellation)
    {
        Degrade(CsiState.Lost);
        Acquire(cancellation);
        foreach (var transmitter in unheard)
        {
            _faded.Add(Probes[transmitter].IsHeard ? transmitter : throw NotHeard(transmitter));
        }
    }
}
