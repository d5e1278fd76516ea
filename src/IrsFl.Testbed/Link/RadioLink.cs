using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Link.Slips;
using IrsFl.Testbed.Link.Slots;
using IrsFl.Testbed.Modem;
using IrsFl.Testbed.Settings;
using IrsFl.Testbed.Signalling;

namespace IrsFl.Testbed.Link;

/// <summary>The server's end of the link: its radios, its lead time, and what is known of the transmitters.</summary>
internal sealed class RadioLink
{
    private readonly InterferenceCheck _interference;
    private readonly TransmitLevels _levels;

    public RadioLink(
        IRadioBank radios,
        INodes network,
        RadioSettings radio,
        NodeSettings nodes,
        ReceiverSettings receiver,
        CancellationToken cancellation
    )
    {
        Radios = new RadioSet(radios, network, radio, receiver, cancellation);
        Lead = new LeadTime(radio.LeadTimeOrDefaultS, radios.Receiver, () => StreamLatencyS() + network.TransitS);
        Slips = new SlipWatch(this);
        Grid = new OfdmGrid(radio.FftSize, radio.PrefixSamples, radio.Subcarriers);
        Chirps = new Chirps(Grid);
        NominalAmplitude = Units.AmplitudeFromDb(-radio.BackoffDb);
        ExpectedDelays =
        [
            .. Enumerable
                .Range(0, TransmitterCount)
                .Select(index => radio.TimingOffsetSamples + nodes.DelaySamples.ElementAtOrDefault(index)),
        ];
        HasGainControl = nodes.GainControl;
        _interference = new InterferenceCheck(Grid);
        _levels = new TransmitLevels(TransmitterCount);
        Checks = new SlotChecks(this, _levels, _interference);
    }

    public RadioSet Radios { get; }

    public LeadTime Lead { get; }

    public SlipWatch Slips { get; }

    public SlotChecks Checks { get; }

    public OfdmGrid Grid { get; }

    public Chirps Chirps { get; }

    /// <summary>The transmit channels (T).</summary>
    public int TransmitterCount => Radios.RadioOf.Length;

    /// <summary>The receive antennas (M).</summary>
    public int AntennaCount => Radios.ReceiveChannels.Length;

    /// <summary>N x M: the cells of one received symbol, and so the entries of a transmitter's CSI.</summary>
    public int CellsPerSymbol => Grid.SubcarrierCount * AntennaCount;

    /// <summary>How many transmitters can share a slot.</summary>
    public int MostSenders => Radios.IsTimed ? TransmitterCount : 1;

    public double SampleRateHz => Radios.ReceiverTuning.SampleRateHz;

    public double SymbolS => Grid.SymbolSamples / SampleRateHz;

    public long LeadTicks => TicksIn(Lead.TimeS) + TurnOnSamples;

    /// <summary>
    /// The zeros that every transmission begins with, so that the slowest transmitter has turned on by its pilots.
    /// </summary>
    public int TurnOnSamples { get; set; }

    /// <summary>The least silence between two bursts of one radio.</summary>
    public int GapSamples => Radios.GapSamples + TurnOnSamples;

    /// <summary>Whether loud transmitters may be turned down.</summary>
    public bool HasGainControl { get; }

    /// <summary>The rms, in full scale, of a node at its mean power limit. Payloads are written in this unit.</summary>
    public double NominalAmplitude { get; }

    /// <summary>Each transmitter's delay as the bench file gives it, around which acquisition looks.</summary>
    public int[] ExpectedDelays { get; }

    /// <summary>One for each transmitter; empty before acquisition. <see cref="CsiTracker"/> keeps them.</summary>
    public TransmitterTrack[] Tracks { get; set; } = [];

    /// <summary>Those of the nodes that have not left.</summary>
    public IEnumerable<TransmitterTrack> PresentTracks => Tracks.Where((_, transmitter) => Radios.IsPresent(transmitter));

    /// <summary>How far a reading of the receiver's clock may be behind the air.</summary>
    public double ClockAgeS => RadioSet.ClockAgeS + Math.Min(Lead.LatencyS, Radios.ReceiverStream?.LongestLatencyS ?? 0);

    /// <summary>What slots are charged to.</summary>
    public AirAccount Account { get; set; } = new(new SideChannel());

    /// <summary>The pattern that recordings name.</summary>
    public string? PatternHex { get; set; }

    public IBurstRecorder? Recorder { get; set; }

    /// <summary>When a slot that is granted now would start.</summary>
    public long NextStartTicks => Radios.NowTicks + LeadTicks;

    public LinkState State =>
        new([.. Tracks], _levels.State, _interference.RecentFloors, Lead.Growth)
        {
            Gains = Radios.Gains,
            TurnOnSamples = TurnOnSamples,
            Streams = Slips.State,
        };

    public void Restore(LinkState state, CancellationToken cancellation)
    {
        if (HasGainControl && state.Gains is { } gains && gains.Fits(TransmitterCount))
        {
            ChangeGains(gains, cancellation);
        }

        Slips.Restore(state.Streams);
        Tracks = state.Tracks.Length == TransmitterCount ? [.. state.Tracks] : [];
        _levels.State = state.Levels;
        _interference.RecentFloors = state.RecentFloors;
        Lead.Growth = state.LeadGrowth;
        TurnOnSamples = state.TurnOnSamples;
    }

    /// <summary>Sets the gains, and drops what was known of the levels. False if they stay as they were.</summary>
    public bool ChangeGains(GainChanges gains, CancellationToken cancellation)
    {
        var hasChanged = Radios.ChangeGains(gains, cancellation);
        if (hasChanged)
        {
            _levels.State = [];
            _interference.RecentFloors = [];
        }

        return hasChanged;
    }

    /// <summary>Lets every new kind of burst start at the level at which the loudest probe did not clip.</summary>
    public void NoteProbeLevel(double level) => _levels.Set("probe", level);

    public int TransmitterOf(int node) => node % TransmitterCount;

    public TransmitterTrack TrackOf(int node) => Tracks[TransmitterOf(node)];

    public long TicksIn(double seconds) => (long)(seconds * SampleRateHz);

    /// <summary>On the receiver's clock.</summary>
    public double SecondsSince(long ticks) => (Radios.NowTicks - ticks) / SampleRateHz;

    /// <summary>The share of the nominal amplitude that the receiver bears for bursts of this kind.</summary>
    public double LevelOf(string purpose) => _levels.Of(purpose);

    /// <summary>Does work, such as a calibration, whose bursts and time are no part of the current account.</summary>
    public T OffAccount<T>(Func<T> work)
    {
        var (account, beforeTicks) = (Account, Radios.ElapsedTicks);
        Account = new AirAccount(new SideChannel());
        try
        {
            var result = work();
            account.StartTicks += Radios.ElapsedTicks - beforeTicks;
            return result;
        }
        finally
        {
            Account = account;
        }
    }

    /// <summary>One try of one slot, with the air to itself. Null if its burst had to be searched for and was not found.</summary>
    /// <exception cref="DeviceFaultException">A radio failed, or the receiver clipped.</exception>
    public ReceivedBurst? Exchange(SlotPlan plan, CancellationToken cancellation)
    {
        using var queue = SlotQueue.For(this, cancellation);
        for (var regrant = new Regrant(); ;)
        {
            Slips.Recover(cancellation, isTracked: plan.MarginSamples == 0);
            var flight = Checks.NewFlight(plan, regrant);
            queue.Add(flight, 0);
            Checks.Land(queue, queue.WaitForEnd(), PatternHex);
            if (Checks.Check(flight, isLast: true) is not { } again)
            {
                return Checks.BurstOf(flight);
            }

            regrant = again;
            if (plan.FixedStartTicks is not null)
            {
                throw new DeviceFaultException(DeviceFault.Late, "The nodes could not send as granted, and the moment has passed.");
            }
        }
    }

    private double StreamLatencyS() =>
        Radios.MaySlip
            ? Tracks.Zip(ExpectedDelays, (track, expected) => track.LatencySamples + expected).Append(0).Max() / SampleRateHz
            : 0;
}
